import pg from 'pg';
import { poolConfig } from '../../harness/pool.js';
import { byHand } from '../statements.js';

export function open(url) {
  const pool = new pg.Pool(poolConfig(url));
  return byHand((name, text) => async (value) => (await pool.query(text, [value])).rows);
}
