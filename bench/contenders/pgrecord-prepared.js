import * as pgrecord from './pgrecord.js';

export function open(url) {
  pgrecord.SQL.configure({ prepare: true });
  return pgrecord.open(url);
}
