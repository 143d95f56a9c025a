import { isDeepStrictEqual } from 'node:util';
import type pg from 'pg';
import { checkArity, checkCallback, isPlainObject, kindOf } from '../../checks.js';
import { NoPoolSetError, UsageError } from '../../errors.js';
import { copyValue } from '../../types/copy-value.js';
import { type Context, currentContext, inContext } from '../context/context.js';
import { KeepingPool } from '../driver/keeping-pool.js';
import { socketFactory } from '../driver/socket.js';
import { withUrlParameters } from '../driver/url.js';
import { parsePgliteUrl, PglitePool } from '../pglite/pool.js';
import { PoolState } from './pool-state.js';
import { processState } from './process.js';

/** Where to run a call: a `pg` pool or client. */
export type Db = pg.Pool | pg.ClientBase;

export const ACQUIRE_TIMEOUT_MS = 10_000;

/** Recognizes a pool or client by its methods, so that parsed JSON can never pass for one. */
export function isDb(value: unknown): value is Db {
  const db = value as Partial<pg.Pool> | null | undefined;
  return typeof db?.query === 'function' && typeof db.connect === 'function';
}

export function isPool(db: Db): db is pg.Pool {
  return 'totalCount' in db;
}

export function checkPool(value: unknown): pg.Pool {
  if (!isDb(value) || !isPool(value)) throw new UsageError(`Expected a pg.Pool, got ${kindOf(value)}.`);
  return PoolState.of(value).pool;
}

export function noPoolSet(): NoPoolSetError {
  return new NoPoolSetError('There is no pool to run on. Call SQL.connect or SQL.setDefaultPool, or pass one.');
}

/** Sets the pool for calls that name none; `undefined` unsets it. */
export function setDefaultPool(pool: pg.Pool | undefined): void {
  checkArity(arguments, 1, 'SQL.setDefaultPool');
  processState.defaultPool = pool === undefined || pool === null ? undefined : checkPool(pool);
}

/** Makes `pool` the default for every call inside `work`, and returns what `work` does. */
export function withPool<T>(pool: pg.Pool, work: () => T): T {
  checkArity(arguments, 2, 'SQL.withPool');
  checkCallback(work, 'SQL.withPool');
  return inContext({ pool: checkPool(pool) }, work);
}

/** The default pool, whatever blocks are open. */
export function findDefaultPool(): pg.Pool | undefined {
  return currentContext().pool ?? processState.defaultPool;
}

/** The pool for a call that names none. A block keeps the calls that joined it, whatever happens to the default. */
export function defaultIn(context: Context): pg.Pool | undefined {
  if (context.pool) return context.pool;
  for (let around = context.blocks; around; around = around.outer) {
    const { isOfDefault, state, pool } = around.block;
    if (isOfDefault && state !== 'done') return pool;
  }
  return processState.defaultPool;
}

/** @throws NoPoolSetError */
export function getDefaultPool(): pg.Pool {
  const pool = defaultIn(currentContext());
  if (!pool) throw noPoolSet();
  return pool;
}

/** A pool for `urlOrConfig`, else for `DATABASE_URL`, else for the `PG*` variables. */
export function createPool(urlOrConfig: string | pg.PoolConfig = {}): pg.Pool {
  urlOrConfig = processState.confinedTo ?? urlOrConfig;
  const config: pg.PoolConfig = typeof urlOrConfig === 'string' ? { connectionString: urlOrConfig } : urlOrConfig;
  if (typeof config !== 'object' || !config || config instanceof URL || isDb(config))
    throw new UsageError(`Expected a URL string or a pool config, got ${kindOf(config)}.`);
  const namesServer = (['connectionString', 'host', 'port', 'database', 'user'] as const).some((key) => config[key]);
  const fallback = namesServer ? {} : { connectionString: process.env.DATABASE_URL };
  const whole = { connectionTimeoutMillis: ACQUIRE_TIMEOUT_MS, stream: socketFactory, ...config, ...fallback };
  const isPglite = parsePgliteUrl(whole.connectionString) !== undefined;
  const isInTest = (pool: pg.Pool): boolean => PoolState.of(pool).testConnection !== undefined;
  return checkPool(isPglite ? new PglitePool(whole, isInTest) : new KeepingPool(withUrlParameters(whole)));
}

/**
 * Sets the default pool to one for the argument, else `DATABASE_URL`, else the `PG*` variables, and returns it. The
 * same configuration gives the same pool until that is ended.
 */
export function connect(urlOrConfig: string | pg.PoolConfig = {}): pg.Pool {
  checkArity(arguments, 1, 'SQL.connect');
  const variables = Object.entries(process.env).filter(([name]) => /^(?:PG|DATABASE_URL$)/.test(name));
  const config = typeof urlOrConfig === 'string' ? { connectionString: urlOrConfig } : urlOrConfig;
  const { madePools: made } = processState;
  for (const pool of made.keys()) if (pool.ending) made.delete(pool);
  // `pg` makes the TLS key non-enumerable in the config that it is given, so `tlsOf` copies the key by name.
  const source = [copyValue({ ...config, ssl: config?.ssl && tlsOf(config.ssl) }), Object.fromEntries(variables)];
  const same = isPlainObject(config) && [...made].find(([, other]) => isDeepStrictEqual(source, other));
  const pool = same ? same[0] : createPool(urlOrConfig);
  made.set(pool, source);
  processState.defaultPool = pool;
  return pool;
}

function tlsOf(ssl: NonNullable<pg.PoolConfig['ssl']>): unknown {
  return typeof ssl === 'object' ? { ...ssl, key: ssl.key } : ssl;
}

/** The connections of a pool, and the calls that wait for one. */
export function poolStatus(pool: pg.Pool = getDefaultPool()): { total: number; idle: number; waiting: number } {
  checkArity(arguments, 1, 'SQL.poolStatus');
  const { background } = PoolState.of(checkPool(pool));
  return { total: pool.totalCount, idle: pool.idleCount, waiting: pool.waitingCount + background.size };
}
