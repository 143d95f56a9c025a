import type pg from 'pg';
import { kindOf } from '../../checks.js';
import { TransactionEndedError, UsageError } from '../../errors.js';
import { type Block, rolledBack } from '../context/block.js';
import { type Context, currentContext } from '../context/context.js';
import type { LocalSettings } from '../context/local-settings.js';
import { clientsOf, isIdleIn, releaseCountOf } from '../driver/internals.js';
import { leaseOf } from '../driver/pool.js';
import { checkPool, type Db, defaultIn, findDefaultPool, isDb, isPool, noPoolSet } from '../pool/pool.js';
import { PoolState } from '../pool/pool-state.js';
import { checkNotConfined } from '../pool/process.js';
import { Connection } from '../session/connection.js';

/** Where a record came from, and so where its later calls go. */
export interface Origin {
  readonly pool: pg.Pool | undefined;
  /** A client that was passed explicitly, good for as long as `lease` is its checkout and `block` is open. */
  readonly client?: pg.ClientBase;
  readonly lease?: unknown;
  readonly block?: Block;
}

/** A call that runs on any connection of a pool. */
export interface PoolRoute {
  readonly origin: Origin;
  readonly pool: pg.Pool;
  readonly settings: LocalSettings | undefined;
  readonly connection?: undefined;
  readonly block?: undefined;
}

/** A call that runs on one connection, in `block` if there is one. */
export interface ConnectionRoute {
  readonly origin: Origin;
  readonly connection: Connection;
  readonly block: Block | undefined;
  readonly settings: LocalSettings | undefined;
  /** Finds the route anew, for when the block ends before the call's turn comes. */
  readonly again: () => Route;
  /** The caller has the connection's turn already. */
  readonly held?: boolean;
}

export type Route = PoolRoute | ConnectionRoute;

/** The innermost block around the call that is on this client. */
function blockOn(client: pg.ClientBase, context: Context): Block | undefined {
  let around = context.blocks;
  while (around && around.block.client !== client) around = around.outer;
  return around?.block;
}

/** The origin of whatever is read through `db`. */
export function originOf(db: Db): Origin {
  if (isPool(db)) return PoolState.of(db).route.origin;
  const fallback = findDefaultPool();
  const connection = Connection.of(db);
  const { checkout, top } = connection;
  if (!checkout) checkNotConfined();
  const pool = checkout?.pool ?? top?.pool ?? (fallback && PoolState.of(fallback).owns(db) ? fallback : undefined);
  const lease = leaseOf(db);
  if (pool && !connection.pool && PoolState.of(pool).owns(db)) connection.pool = pool;
  if (lease && lease !== checkout?.lease && lease !== connection.borrowed?.lease)
    connection.borrowed = { lease, releases: releaseCountOf(db) };
  const root = blockOn(db, currentContext())?.root;
  // A standalone client, or one in a transaction that its owner began, has to serve after the block too.
  return { pool, client: db, lease, block: pool && lease && root && !root.foreign ? root : undefined };
}

/** The origin for a record that gets its stored values without a query: the pool of the current context, if any. */
export function originHere(): Origin | undefined {
  const { pool } = currentContext();
  return pool && originOf(pool);
}

function isReleased(client: pg.ClientBase): boolean {
  const lease = leaseOf(client);
  const { checkout, borrowed, pool } = Connection.of(client);
  if (lease === undefined) return false;
  if (checkout?.lease === lease) return !checkout.isHeld;
  if (pool) return isIdleIn(pool, client) || !clientsOf(pool).includes(client);
  return borrowed?.lease === lease && borrowed.releases !== releaseCountOf(client);
}

function connectionRoute(
  connection: Connection,
  block: Block | undefined,
  origin: Origin,
  context: Context,
  again: () => Route,
): Route {
  if (context.copying?.client === connection.client) {
    throw new UsageError(
      'The connection is busy with the COPY that this code feeds. Query first, or use SQL.detached.',
    );
  }
  return { origin, connection, block, settings: context.settings, again };
}

function isBlockOf(pool: pg.Pool, block: Block): boolean {
  const { client } = block;
  if (block.pool) return block.pool === pool;
  const state = PoolState.of(pool);
  if (state.owns(client)) return true;
  const mayBeSame = !leaseOf(client) && state.sample.database === (client as pg.Client).database;
  if (block.state !== 'open' || pool !== findDefaultPool() || !mayBeSame) return false;
  throw new UsageError(
    'This call is inside a block on a standalone client that may or may not reach the database of the default pool. ' +
      'Give the block that pool as well as conn to have the call join it, or use SQL.detached.',
  );
}

/**
 * The route inside a test, which has only one connection. Detached work joins the block that it left, since waiting for
 * that block could deadlock.
 */
function toTest(connection: Connection, route: PoolRoute, context: Context): Route {
  let around = context.left;
  while (around && (around.block.client !== connection.client || around.block.state !== 'open')) around = around.outer;
  return connectionRoute(connection, around?.block, route.origin, context, () => toTest(connection, route, context));
}

function toPool(pool: pg.Pool | undefined, context: Context): Route {
  for (let around = context.blocks; around; around = around.outer) {
    if (pool && !isBlockOf(pool, around.block)) continue;
    const block = around.block.live();
    pool ??= around.block.pool;
    if (!block) continue;
    const connection = Connection.of(block.client);
    const origin = originOf(pool ?? block.client);
    return connectionRoute(connection, block, origin, context, () => toPool(pool, context));
  }
  if (!pool) throw noPoolSet();
  const { route, testConnection } = PoolState.of(pool);
  if (testConnection) return toTest(testConnection, route, context);
  return context.settings ? { origin: route.origin, pool, settings: context.settings } : route;
}

function afterRelease({ pool }: Origin, context: Context): Route {
  if (!pool) throw new UsageError('The client for this call was released. Pass its pool, or finish before releasing.');
  return toPool(pool, context);
}

function toClient(origin: Origin, context: Context): Route {
  const client = origin.client!;
  const connection = Connection.of(client);
  const again = (): Route => toClient(origin, context);
  const around = blockOn(client, context);
  const block = around?.live();
  if (block) return connectionRoute(connection, block, origin, context, again);

  if (around?.root.owned) {
    // Other code has since checked the client out and opened a transaction. We cannot tell if this caller is that code.
    if (leaseOf(client) !== connection.checkout?.lease && connection.inTransaction) {
      throw new TransactionEndedError('The client belongs to a block that has ended. Use SQL.detached for later work.');
    }
    return afterRelease(origin, context);
  }
  if (isReleased(client)) {
    if (connection.checkout?.rolledBack && connection.checkout.lease === leaseOf(client)) throw rolledBack();
    return afterRelease(origin, context);
  }
  return connectionRoute(connection, connection.top, origin, context, again);
}

/** Decides where a call runs, from the pool or client passed to it, its record's origin and the blocks around it. */
export function resolve(db?: Db, origin?: Origin): Route {
  const context = currentContext();
  if (db) return isPool(db) ? toPool(db, context) : toClient(originOf(db), context);
  if (!origin?.client) return toPool(origin?.pool ?? defaultIn(context), context);
  const held = leaseOf(origin.client) === origin.lease && !isReleased(origin.client);
  return held && (origin.block?.state ?? 'open') === 'open' ? toClient(origin, context) : afterRelease(origin, context);
}

export interface TargetOptions {
  /** The pool to run on, in place of the default. */
  pool?: pg.Pool | undefined;
  /** The client to run on. */
  conn?: pg.ClientBase | undefined;
}

export function targetOf({ pool, conn }: TargetOptions): Db | undefined {
  if (pool !== undefined) checkPool(pool);
  if (conn === undefined) return pool;
  if (!isDb(conn) || isPool(conn)) throw new UsageError(`conn must be a pg client, got ${kindOf(conn)}.`);
  return conn;
}
