import pg from 'pg';
import { pgOperations } from './shared/pg-operations.js';
import { poolConfig } from './shared/pool.js';

export function open(url) {
  return pgOperations(new pg.Pool(poolConfig(url)), (db, name, text, values) => db.query({ name, text, values }));
}
