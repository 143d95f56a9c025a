import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkCount, isPlainObject } from '../checks.js';
import { abandon } from './driver/cancel.js';
import { evict } from './driver/pool.js';
import { closeSubscriptions } from './listen.js';
import { findDefaultPool, setDefaultPool, takeMadePools } from './session/pool.js';
import { replicaPools, setReplicaPools } from './session/replicas.js';
import { sandboxes } from './session/sandbox.js';

/** The pools that a call of `end` is still waiting for, so that a later call can cut that short. */
const draining = new Set<pg.Pool>();

async function drain(pool: pg.Pool, deadline: number): Promise<void> {
  const isInUse = (): boolean => pool.waitingCount > 0 || pool.idleCount < pool.totalCount;
  draining.add(pool);
  await sandboxes.get(pool)?.rollback();
  // An ending pool never answers the calls that still wait for a connection, so those go first.
  do await sleep(5);
  while (!pool.ending && isInUse() && performance.now() < deadline);
  draining.delete(pool);
  if (pool.ending) return;
  const ended = pool.end();
  const taken = evict(pool, new Error('SQL.end() timed out'));
  // Whoever has one of these may never release it, and the pool would wait for that.
  if (taken.length === 0) return await ended;
  for (const client of taken) abandon(client.on('error', () => {}));
}

/**
 * Unsets the default pool and the replica pools, ends them and all pools of `SQL.connect` once running calls are done,
 * and closes all subscriptions. After `timeout` milliseconds, connections that are still in use are closed.
 */
export function end(options?: { timeout?: number }): Promise<void>;
/** As a callback, it ignores what it is given. */
export function end(...ignored: unknown[]): Promise<void>;
export async function end(options?: unknown): Promise<void> {
  const isOptions =
    isPlainObject(options) && Object.keys(options).join() === 'timeout' && options.timeout !== undefined;
  const deadline = isOptions ? performance.now() + checkCount(options.timeout, 'timeout') : Infinity;
  const pools = new Set([findDefaultPool() ?? [], takeMadePools(), replicaPools(), [...draining]].flat());
  setDefaultPool(undefined);
  setReplicaPools([]);
  await Promise.all([closeSubscriptions(), ...Array.from(pools, (pool) => drain(pool, deadline))]);
}
