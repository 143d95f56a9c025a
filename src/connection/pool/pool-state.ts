// What belongs to one pool.
import type pg from 'pg';
import { checkPoolInternals } from '../driver/internals.js';
import { KeepingPool } from '../driver/keeping-pool.js';
import { isClientOf, newClientOf } from '../driver/pool.js';
import { PglitePool } from '../pglite/pool.js';
import { claimDb, type Connection } from '../session/connection.js';
import { checkNotConfined } from './process.js';

const states = new WeakMap<pg.Pool, PoolState>();

/** A call that waits for a connection. */
export interface Waiter {
  readonly fail: (error: Error) => void;
}

export class PoolState {
  /** The route of a call that runs on any connection, without settings. All records of the pool share its origin. */
  readonly route: { readonly origin: { readonly pool: pg.Pool }; readonly pool: pg.Pool; readonly settings: undefined };
  /** The calls that have asked the pool for a connection. */
  readonly waiters = new Set<Waiter>();
  /** The calls of `SQL.background`, in order, that will ask for a connection once nobody else is waiting. */
  readonly background = new Set<Waiter & { start(): void }>();
  /** The connection of the open test. */
  testConnection: Connection | undefined;
  /** If the pool is a replica, it is not tried before this time. */
  downUntil = 0;
  private sampleClient: pg.Client | undefined;

  static of(pool: pg.Pool): PoolState {
    return states.get(pool) ?? new PoolState(pool);
  }

  private constructor(readonly pool: pg.Pool) {
    // Only `createPool` makes these.
    if (!(pool instanceof KeepingPool || pool instanceof PglitePool)) checkNotConfined();
    claimDb(pool);
    checkPoolInternals(pool);
    states.set(pool, this);
    this.route = { origin: { pool }, pool, settings: undefined };
    // The loss of an idle connection must not end the process. The pool has already dropped that connection.
    pool.on('error', () => {});
  }

  /** A client that is never connected, to show what the pool's config and the environment add up to. */
  get sample(): pg.Client {
    return (this.sampleClient ??= newClientOf(this.pool));
  }

  /** Whether the client is one of the pool's, or a standalone one that was connected in the same way. */
  owns(client: pg.ClientBase): boolean {
    return isClientOf(this.pool, client, () => this.sample);
  }
}
