import pg from 'pg';
import { checkArity, kindOf } from '../../checks.js';
import {
  ConnectionError,
  connectionError,
  isServerError,
  NoPoolSetError,
  PoolExhaustedError,
  UsageError,
  withCallerStack,
} from '../../errors.js';
import { isBroken } from '../driver/client.js';
import { isAcquireTimeout, isMissingPassword, leaseOf } from '../driver/pool.js';
import { unlessAborted } from '../driver/waits.js';
import { Connection } from './connection.js';
import { currentContext } from './context.js';

/** Where to run a call: a `pg` pool or client. */
export type Db = pg.Pool | pg.ClientBase;

const ACQUIRE_TIMEOUT_MS = 10_000;

let defaultPool: pg.Pool | undefined;
const guarded = new WeakSet<pg.Pool>();

/** Tells by functions, which no parsed JSON has. */
export function isDb(value: unknown): value is Db {
  const db = value as Partial<pg.Pool> | null | undefined;
  return typeof db?.query === 'function' && typeof db.connect === 'function';
}

export function isPool(db: Db): db is pg.Pool {
  return 'totalCount' in db;
}

/** Keeps the loss of an idle connection from ending the process; the pool has already dropped that connection. */
function guard(pool: pg.Pool): void {
  if (!guarded.has(pool)) guarded.add(pool.on('error', () => {}));
}

export function checkPool(value: unknown): pg.Pool {
  if (!isDb(value) || !isPool(value)) throw new UsageError(`Expected a pg.Pool, got ${kindOf(value)}.`);
  guard(value);
  return value;
}

export function noPoolSet(): NoPoolSetError {
  return new NoPoolSetError('There is no pool to run on. Call SQL.connect or SQL.setDefaultPool, or pass one.');
}

/** Sets the pool for calls that name none; `undefined` unsets it. */
export function setDefaultPool(pool: pg.Pool | undefined): void {
  checkArity(arguments, 1, 'SQL.setDefaultPool');
  defaultPool = pool === undefined || pool === null ? undefined : checkPool(pool);
}

export function findDefaultPool(): pg.Pool | undefined {
  return defaultPool;
}

/** @throws NoPoolSetError */
export function getDefaultPool(): pg.Pool {
  const pool = currentContext().pool ?? defaultPool;
  if (!pool) throw noPoolSet();
  return pool;
}

/** A pool for `urlOrConfig`, else for `DATABASE_URL`, else for the `PG*` variables. */
export function createPool(urlOrConfig: string | pg.PoolConfig = {}): pg.Pool {
  const config: pg.PoolConfig = typeof urlOrConfig === 'string' ? { connectionString: urlOrConfig } : urlOrConfig;
  if (typeof config !== 'object' || !config || config instanceof URL || isDb(config))
    throw new UsageError(`Expected a URL string or a pool config, got ${kindOf(config)}.`);
  const namesServer = (['connectionString', 'host', 'port', 'database', 'user'] as const).some((key) => config[key]);
  const fallback = namesServer ? {} : { connectionString: process.env.DATABASE_URL };
  return checkPool(new pg.Pool({ connectionTimeoutMillis: ACQUIRE_TIMEOUT_MS, ...config, ...fallback }));
}

/** Makes a pool from the argument, else `DATABASE_URL`, else the `PG*` variables, and sets it as the default. */
export function connect(urlOrConfig?: string | pg.PoolConfig): pg.Pool {
  checkArity(arguments, 1, 'SQL.connect');
  return (defaultPool = createPool(urlOrConfig));
}

/** The connections of a pool, and the calls that wait for one. */
export function poolStatus(pool: pg.Pool = getDefaultPool()): { total: number; idle: number; waiting: number } {
  checkArity(arguments, 1, 'SQL.poolStatus');
  checkPool(pool);
  return { total: pool.totalCount, idle: pool.idleCount, waiting: pool.waitingCount };
}

function acquireError(pool: pg.Pool, error: Error): Error {
  if (isServerError(error)) return error;
  if (isMissingPassword(error))
    return new ConnectionError('The server wants a password, and none was given.', { cause: error });
  if (!isAcquireTimeout(error)) return connectionError('Could not connect to PostgreSQL', error);
  const { max, connectionTimeoutMillis } = pool.options;
  return new PoolExhaustedError(
    `The pool is exhausted: all ${max} connections stayed in use for ${connectionTimeoutMillis} ms. ` +
      'Look for unfinished streams and long blocks, or raise the max of the pool.',
  );
}

function checkOut(pool: pg.Pool): Promise<Connection> {
  return new Promise((resolve, reject) => {
    pool.connect((error, client) => {
      if (error || !client) return reject(acquireError(pool, error!));
      const connection = Connection.of(client);
      if (connection.checkout?.pool !== pool) guard(pool);
      connection.checkout = { pool, lease: leaseOf(client), released: false, rolledBack: false };
      if (!connection.inTransaction) return resolve(connection);
      // Other code returned this client in the middle of a transaction, which would swallow our writes.
      release(connection);
      resolve(checkOut(pool));
    });
  });
}

export async function acquire(pool: pg.Pool, signal: AbortSignal | undefined): Promise<Connection> {
  const pending = checkOut(pool);
  try {
    return await (signal ? unlessAborted(pending, signal) : pending);
  } catch (error) {
    pending.then(release, () => {});
    throw withCallerStack(error);
  }
}

/** Returns a connection to its pool, or closes it if its state is in doubt. */
export function release(connection: Connection): void {
  const { client, checkout } = connection;
  checkout!.released = true;
  try {
    const inDoubt = connection.discard || connection.inTransaction || connection.heldCursors > 0 || isBroken(client);
    (checkout!.lease as pg.PoolClient['release'])(inDoubt);
  } catch {
    // A block's callback released the client itself.
  }
}
