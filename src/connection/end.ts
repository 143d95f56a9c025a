import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkCount, isPlainObject } from '../checks.js';
import { cancelAndSever } from './driver/cancel.js';
import { clientsOf } from './driver/internals.js';
import { PoolState } from './pool/pool-state.js';
import { processState } from './pool/process.js';

async function drain(pool: pg.Pool, deadline: number): Promise<void> {
  const { testConnection, waiters, background } = PoolState.of(pool);
  const isInUse = (): boolean => pool.waitingCount + background.size > 0 || pool.idleCount < pool.totalCount;
  processState.endingPools.add(pool);
  await testConnection?.test!.rollback();
  // An ending pool never answers the calls that still wait for a connection, so those go first.
  do await sleep(5);
  while (!pool.ending && isInUse() && performance.now() < deadline);
  processState.endingPools.delete(pool);
  if (pool.ending) return;
  const ended = pool.end();
  for (const waiter of [...waiters, ...background]) waiter.fail(new Error('SQL.end() timed out'));
  waiters.clear();
  // The pool has closed its idle clients. Whoever has another may never release it, and the pool would wait for that.
  const taken = clientsOf(pool);
  if (taken.length === 0) return await ended;
  for (const client of taken) cancelAndSever({ client: client.on('error', () => {}), pool });
}

/**
 * Unsets the default pool and the replica pools, ends them and all pools of `SQL.connect` once running calls are done,
 * and closes all subscriptions. After `timeout` milliseconds, connections that are still in use are closed.
 */
export function end(options?: { timeout?: number | undefined }): Promise<void>;
/** As a callback, it ignores what it is given. */
export function end(...ignored: unknown[]): Promise<void>;
export async function end(options?: unknown): Promise<void> {
  const isOptions =
    isPlainObject(options) && Object.keys(options).join() === 'timeout' && options.timeout !== undefined;
  const deadline = isOptions ? performance.now() + checkCount(options.timeout, 'timeout') : Infinity;
  const { defaultPool, madePools, replicas, endingPools, closers } = processState;
  const pools = new Set([defaultPool ?? [], [...madePools.keys()], replicas, [...endingPools]].flat());
  madePools.clear();
  processState.defaultPool = undefined;
  processState.replicas = [];
  await Promise.all([
    ...Array.from(closers, (close) => close()),
    ...Array.from(pools, (pool) => drain(pool, deadline)),
  ]);
}
