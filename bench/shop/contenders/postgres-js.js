import postgres from 'postgres';
import { POOL_SIZE } from '../../harness/pool.js';
import { byHand } from '../statements.js';

export function open(url, { prepare = true, isPooled }) {
  // Behind PgBouncer 1.18, queries that it sends on a busy connection are never answered.
  const sql = postgres(url, { max: POOL_SIZE, prepare, ...(isPooled && { max_pipeline: 1 }) });
  return byHand((name, text) => {
    // What a template literal would hand to the tag.
    const strings = text.split('$1');
    Object.freeze(Object.assign(strings, { raw: strings.slice() }));
    return (value) => sql(strings, value);
  });
}
