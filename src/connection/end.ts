import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { closeSubscriptions } from './listen.js';
import { findDefaultPool, setDefaultPool } from './session/pool.js';
import { replicaPools, setReplicaPools } from './session/replicas.js';

async function drain(pool: pg.Pool): Promise<void> {
  // An ending pool never answers the calls that still wait for a connection, so those go first.
  do await sleep(5);
  while (!pool.ending && (pool.waitingCount > 0 || pool.idleCount < pool.totalCount));
  if (!pool.ending) await pool.end();
}

/** Unsets the default pool and the replica pools, ends them once running calls are done, and closes all subscriptions. */
export async function end(): Promise<void> {
  const pools = new Set([findDefaultPool() ?? [], replicaPools()].flat());
  setDefaultPool(undefined);
  setReplicaPools([]);
  await Promise.all([closeSubscriptions(), ...Array.from(pools, drain)]);
}
