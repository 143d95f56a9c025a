import pg from 'pg';
import { pgOperations } from '../common/pg-operations.js';
import { poolConfig } from '../../harness/pool.js';

export function open(url) {
  return pgOperations(new pg.Pool(poolConfig(url)), (db, name, text, values) => db.query({ name, text, values }));
}
