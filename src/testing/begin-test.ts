import type pg from 'pg';
import { checkArity, checkOptions } from '../checks.js';
import { acquire } from '../connection/pool/checkout.js';
import { checkPool, getDefaultPool } from '../connection/pool/pool.js';
import { PoolState } from '../connection/pool/pool-state.js';
import { resolve } from '../connection/route/route.js';
import { UsageError } from '../errors.js';
import { OpenTest } from './open-test.js';

export interface TestOptions {
  /** The default pool unless given. */
  pool?: pg.Pool | undefined;
}

export interface Test {
  /** Undoes all that the test wrote, and gives the pool back to the application. Calling it again does nothing. */
  rollback(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/**
 * Until `rollback()`, every call of pgrecord on the pool, from any async context, runs on one connection in one
 * transaction. The application's own statements and transactions behave as they do without it.
 */
export async function beginTest(options: TestOptions = {}): Promise<Test> {
  checkArity(arguments, 1, 'beginTest');
  checkOptions(options, ['pool'], 'beginTest');
  const pool = checkPool(options.pool ?? getDefaultPool());
  const state = PoolState.of(pool);
  function checkFree(): void {
    if (state.testConnection)
      throw new UsageError(
        'A test is open on this pool already. Await its rollback() first, and run tests one at a time.',
      );
  }
  checkFree();
  if (resolve(pool).block) throw new UsageError('beginTest cannot start inside a block.');
  const connection = await acquire(pool);
  const test = new OpenTest(state, connection);
  try {
    await test.begin();
    checkFree();
  } catch (error) {
    await test.rollback();
    throw error;
  }
  state.testConnection = connection;
  const rollback = (): Promise<void> => test.rollback();
  return { rollback, [Symbol.asyncDispose]: rollback };
}
