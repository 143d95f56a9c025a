import type pg from 'pg';
import { checkArity, isList } from '../../checks.js';
import { ConnectionError, isServerError, PoolExhaustedError, UsageError } from '../../errors.js';
import { currentContext, inContext } from './context.js';
import { checkPool, findDefaultPool } from './pool.js';
import type { Route } from './route.js';

/** What decides whether a call may go to a replica. */
export interface Access {
  /** It may write, so it goes to the primary, and so do the later reads of a `SQL.preferReplica` around it. */
  readonly writes?: boolean;
  /** A read's `replica` option. */
  readonly replica?: boolean;
}

const RETRY_AFTER_MS = 5000;
/** Connection trouble, shutdown, a refused login, too many connections, a missing database. */
const UNAVAILABLE = /^(?:08|57P|28|53300|3D000)/;
/** A conflict with recovery, or a write that was taken for a read. */
const NOT_HERE = /^(?:40001|40P01|25006)/;

let replicas: pg.Pool[] = [];
let turn = 0;
const downUntil = new WeakMap<pg.Pool, number>();

/** Names the pools of the default pool's read replicas. `SQL.end()` ends them too. */
export function setReplicaPools(pools: readonly pg.Pool[]): void {
  checkArity(arguments, 1, 'SQL.setReplicaPools');
  if (!isList(pools)) throw new UsageError('SQL.setReplicaPools takes an array of pools.');
  replicas = pools.map(checkPool);
}

export function replicaPools(): readonly pg.Pool[] {
  return replicas;
}

/** Sends the reads inside `work` to a replica until it writes; from then on they go to the primary. */
export function preferReplica<T>(work: () => T): T {
  checkArity(arguments, 1, 'SQL.preferReplica');
  return currentContext().replicaScope ? work() : inContext({ replicaScope: { wrote: false } }, work);
}

export function noteWrite(): void {
  const scope = currentContext().replicaScope;
  if (scope) scope.wrote = true;
}

/** The replica to try first for a call, if any. */
export function chooseReplica(route: Route, { writes, replica }: Access): pg.Pool | undefined {
  if (writes) return void noteWrite();
  if (replicas.length === 0 || replica === false || route.connection || route.pool !== findDefaultPool())
    return undefined;
  const scope = currentContext().replicaScope;
  if (scope ? scope.wrote : replica !== true) return undefined;
  const up = replicas.filter((pool) => (downUntil.get(pool) ?? 0) <= performance.now());
  return up.length > 0 ? up[turn++ % up.length] : undefined;
}

/** Whether a read that failed on `replica` should be repeated on the primary. An unavailable replica gets a rest. */
export function failsOver(replica: pg.Pool, error: unknown): boolean {
  const code = (isServerError(error) && error.code) || '';
  if (error instanceof ConnectionError || UNAVAILABLE.test(code)) {
    downUntil.set(replica, performance.now() + RETRY_AFTER_MS);
    return true;
  }
  if (code === '25006') noteWrite();
  return error instanceof PoolExhaustedError || NOT_HERE.test(code);
}
