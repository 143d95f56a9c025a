import type pg from 'pg';
import { checkArity, checkOptions } from '../checks.js';
import { acquire } from '../connection/session/checkout.js';
import { checkPool, getDefaultPool } from '../connection/session/pool.js';
import { resolve } from '../connection/session/route.js';
import { sandboxes } from '../connection/session/sandbox.js';
import { UsageError } from '../errors.js';
import { TestTransaction } from './test-transaction.js';

export interface TestOptions {
  /** The default pool unless given. */
  pool?: pg.Pool;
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
  function checkFree(): void {
    if (sandboxes.has(pool))
      throw new UsageError(
        'A test is open on this pool already. Await its rollback() first, and run tests one at a time.',
      );
  }
  checkFree();
  if (resolve(pool).block) throw new UsageError('beginTest cannot start inside a block.');
  const sandbox = new TestTransaction(pool, await acquire(pool, undefined));
  try {
    await sandbox.begin();
    checkFree();
  } catch (error) {
    await sandbox.rollback();
    throw error;
  }
  sandboxes.set(pool, sandbox);
  const rollback = (): Promise<void> => sandbox.rollback();
  return { rollback, [Symbol.asyncDispose]: rollback };
}
