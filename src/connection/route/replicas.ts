import type pg from 'pg';
import { checkArity, isList } from '../../checks.js';
import { ConnectionError, isServerError, PoolExhaustedError, UsageError } from '../../errors.js';
import { currentContext, inContext } from '../context/context.js';
import { checkPool } from '../pool/pool.js';
import { PoolState } from '../pool/pool-state.js';
import { processState } from '../pool/process.js';
import type { Route } from './route.js';

/** What decides whether a call may go to a replica. */
export interface Access {
  /** The call may write, so it goes to the primary, and so do the later reads of a `SQL.preferReplica` around it. */
  readonly writes?: boolean;
  /** A read's `replica` option. */
  readonly replica?: boolean;
}

const RETRY_AFTER_MS = 5000;
/** Connection trouble, shutdown, a refused login, too many connections, a missing database. */
const UNAVAILABLE = /^(?:08|57P|28|53300|3D000)/;
/** A conflict with recovery, or a write that was taken for a read. */
const NOT_HERE = /^(?:40001|40P01|25006)/;

/** Names the pools of the default pool's read replicas. `SQL.end()` ends them too. */
export function setReplicaPools(pools: readonly pg.Pool[]): void {
  checkArity(arguments, 1, 'SQL.setReplicaPools');
  if (!isList(pools)) throw new UsageError('SQL.setReplicaPools takes an array of pools.');
  processState.replicas = pools.map(checkPool);
}

/** Sends the reads inside `work` to a replica until it writes; from then on they go to the primary. */
export function preferReplica<T>(work: () => T): T {
  checkArity(arguments, 1, 'SQL.preferReplica');
  return currentContext().replicaPreference ? work() : inContext({ replicaPreference: { wrote: false } }, work);
}

export function noteWrite(): void {
  const preference = currentContext().replicaPreference;
  if (preference) preference.wrote = true;
}

/** The replica to try first for a call, if any. */
export function chooseReplica(route: Route, { writes, replica }: Access): pg.Pool | undefined {
  if (writes) return void noteWrite();
  const { replicas, defaultPool } = processState;
  if (replicas.length === 0 || replica === false || route.connection || route.pool !== defaultPool) return undefined;
  const preference = currentContext().replicaPreference;
  if (preference ? preference.wrote : replica !== true) return undefined;
  const up = replicas.filter((pool) => PoolState.of(pool).downUntil <= performance.now());
  return up.length > 0 ? up[processState.replicaReads++ % up.length] : undefined;
}

/** Whether a read that failed on `replica` should be repeated on the primary. An unavailable replica gets a rest. */
export function failsOver(replica: pg.Pool, error: unknown): boolean {
  const code = (isServerError(error) && error.code) || '';
  if (error instanceof ConnectionError || UNAVAILABLE.test(code)) {
    PoolState.of(replica).downUntil = performance.now() + RETRY_AFTER_MS;
    return true;
  }
  if (code === '25006') noteWrite();
  return error instanceof PoolExhaustedError || NOT_HERE.test(code);
}
