import * as pgrecord from './pgrecord.js';

export function open(url) {
  pgrecord.SQL.configure({ batchLookups: true });
  return pgrecord.open(url);
}
