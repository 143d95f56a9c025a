import * as pgrecord from './pgrecord.js';

export function open(url) {
  return pgrecord.open(url, pgrecord.SQL.Model);
}
