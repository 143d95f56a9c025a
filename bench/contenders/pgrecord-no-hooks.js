import * as pgrecord from './pgrecord.js';

/** Offers no transaction, so the process never turns on the promise hooks of AsyncLocalStorage. */
export function open(url) {
  return { findByPk: pgrecord.open(url).findByPk };
}
