// Which reads share a round trip outside a transaction: quick ones that pgrecord wrote in full, while the pool has other
// work under way. On an idle pool, reads go side by side as far as it has connections, except for lookups of one row,
// which cost less than a round trip of their own.
import timers from 'node:timers';
import type pg from 'pg';
import { AbortError, copyError, PoolExhaustedError } from '../../errors.js';
import { MAX_PARAMETERS } from '../../sql/compose.js';
import { currentContext } from '../context/context.js';
import { hasCheckoutHooks } from '../driver/keeping-pool.js';
import { isFull } from '../driver/pool.js';
import { acquire, acquireKept, askPool, exhausted } from '../pool/checkout.js';
import { processState } from '../pool/process.js';
import type { PoolRoute } from '../route/route.js';
import type { Connection } from '../session/connection.js';
import { QuickReads, SHARES } from './quick-reads.js';
import { SharedBatch } from './shared-batch.js';
import type { Statement } from './statement.js';

/** The real one, which the fake timers of an application's tests would replace. */
const { setImmediate } = timers;

/** What a read gets: a connection to itself, or a batch to add itself to. */
export type Seat = Connection | SharedBatch;

interface Member {
  readonly resolve: (seat: Seat | Promise<Seat>) => void;
  readonly joinedAt: number;
}

/** The gatherings of one pool. */
class Gatherings {
  readonly quick = new QuickReads();
  /** The latest that others can join, for each kind of caller; see `gather`. */
  readonly open = new Map<string, Gathering>();
  /** How many have asked for a connection, and sent nothing yet. */
  unsent = 0;

  constructor(readonly pool: pg.Pool) {}

  get hasWorkUnderWay(): boolean {
    const { totalCount, idleCount, waitingCount } = this.pool;
    return totalCount - idleCount + waitingCount > this.unsent;
  }
}

const byPool = new WeakMap<pg.Pool, Gatherings>();

/** Reads with equal settings. More can join until it has a connection and the event loop has nothing else for them. */
class Gathering {
  /** How much of a batch they fill. */
  filled = 0;
  private readonly members: Member[] = [];

  /** @param key Undefined for one read that nothing may join, and that is to be timed. */
  constructor(
    private readonly all: Gatherings,
    private readonly route: PoolRoute,
    private readonly key: string | undefined,
  ) {}

  join(share: number): Promise<Seat> {
    this.filled += share;
    return new Promise((resolve) => this.members.push({ resolve, joinedAt: performance.now() }));
  }

  start(isPoolBusy: boolean): void {
    const { all, key } = this;
    all.unsent++;
    if (key !== undefined) all.open.set(key, this);
    const seatSoon = (connection: Connection): void => {
      if (isPoolBusy && key !== undefined) setImmediate(() => this.seat(connection));
      else process.nextTick(() => this.seat(connection));
    };
    const kept = acquireKept(all.pool);
    if (kept) seatSoon(kept);
    else askPool(all.pool).then(seatSoon, (error: Error) => this.fail(error));
  }

  private close(): void {
    const { all, key } = this;
    all.unsent--;
    if (all.open.get(key!) === this) all.open.delete(key!);
  }

  private seat(connection: Connection): void {
    const { members, key } = this;
    this.close();
    connection.settings = this.route.settings;
    const isAlone = members.length === 1 && key !== undefined;
    const seat = isAlone ? connection : new SharedBatch(connection, members.length, this.all.quick);
    for (const { resolve } of members) resolve(seat);
  }

  /** A read that joined later has some of its own time to wait left. */
  private fail(error: Error): void {
    const { pool } = this.all;
    this.close();
    for (const { resolve, joinedAt } of this.members) {
      const left = Math.floor(joinedAt + pool.options.connectionTimeoutMillis! - performance.now());
      resolve(
        error instanceof PoolExhaustedError && left > 0 ? acquireWithin(pool, left) : Promise.reject(copyError(error)),
      );
    }
  }
}

function acquireWithin(pool: pg.Pool, ms: number): Promise<Connection> {
  return acquire(pool, AbortSignal.timeout(ms)).catch((error: Error) => {
    throw error instanceof AbortError ? exhausted(pool) : error;
  });
}

function sharesReads(pool: pg.Pool): boolean {
  const { batchLookups } = processState.config;
  return batchLookups === 'auto' ? processState.madePools.has(pool) && !hasCheckoutHooks(pool) : batchLookups;
}

/** Has a read wait for others that it can share a batch with. Undefined if it is to take a connection by itself. */
export function gather(route: PoolRoute, statement: Statement<unknown>): Promise<Seat> | undefined {
  const { pool, settings } = route;
  const { sharing, signal, replica, table } = statement;
  const { replicaPreference, isBackground } = currentContext();
  if (!sharing || signal || replica || replicaPreference || !sharesReads(pool)) return undefined;
  if (statement.values!.length > MAX_PARAMETERS) return undefined;
  const all = byPool.get(pool) ?? byPool.set(pool, new Gatherings(pool)).get(pool)!;
  const isPoolBusy = all.hasWorkUnderWay;
  const isQuick = all.quick.has(statement);
  if (all.quick.isView.get(table!) || !(isQuick || (isPoolBusy && all.quick.shouldTime(statement)))) return undefined;
  const key = isQuick ? `${isBackground ? 'background' : ''}${settings?.key ?? ''}` : undefined;
  const share = SHARES[sharing];
  const open = all.open.get(key!);
  if (open && open.filled + share < 1.001 && (isPoolBusy || sharing === 'row' || isFull(pool))) return open.join(share);
  const gathering = new Gathering(all, route, key);
  gathering.start(isPoolBusy);
  return gathering.join(share);
}
