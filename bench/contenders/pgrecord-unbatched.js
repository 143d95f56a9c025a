import * as pgrecord from './pgrecord.js';

export function open(url) {
  pgrecord.SQL.configure({ batchLookups: false });
  return pgrecord.open(url);
}
