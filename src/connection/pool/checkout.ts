// Takes connections from pools, and gives them back.
import { AsyncResource } from 'node:async_hooks';
import type pg from 'pg';
import {
  connectionError,
  ConnectionError,
  isServerError,
  PgRecordError,
  PoolExhaustedError,
  withCallerStack,
} from '../../errors.js';
import { currentContext, inContext } from '../context/context.js';
import { cancelAndSever } from '../driver/cancel.js';
import { isBroken } from '../driver/client.js';
import { checkWasReleased, releaseCountOf } from '../driver/internals.js';
import { hasCheckoutHooks, KeepingPool } from '../driver/keeping-pool.js';
import { connectTo, isAcquireTimeout, isMissingPassword, leaseOf } from '../driver/pool.js';
import { settlesWithin, unlessAborted } from '../driver/waits.js';
import { PglitePool } from '../pglite/pool.js';
import { Connection } from '../session/connection.js';
import { whenPoolIsFree } from './background.js';
import { ACQUIRE_TIMEOUT_MS } from './pool.js';
import { PoolState } from './pool-state.js';

export function exhausted(pool: pg.Pool): PoolExhaustedError {
  const { max, connectionTimeoutMillis } = pool.options;
  const remedy = pool instanceof PglitePool ? 'as PGlite has only one connection' : 'or raise the max of the pool';
  return new PoolExhaustedError(
    `The pool is exhausted: all ${max} connections stayed in use for ${connectionTimeoutMillis} ms. ` +
      `Look for unfinished streams and long blocks, ${remedy}.`,
  );
}

function acquireError(pool: pg.Pool, error: Error): Error {
  if (isServerError(error) || error instanceof PgRecordError) return error;
  if (isMissingPassword(error))
    return new ConnectionError('The server wants a password, and none was given.', { cause: error });
  return isAcquireTimeout(error) ? exhausted(pool) : connectionError('Could not connect to PostgreSQL', error);
}

/** How long a query that nobody awaited may keep a connection from its next use. */
export const STRAGGLER_MS = 1000;

/**
 * Waits for queries that are still running on a client from the pool, and returns whether it is fit for use. They come
 * from a listener of the pool or from the client's last user, and may open a transaction that would swallow our writes.
 */
async function isFit(pool: pg.Pool, connection: Connection): Promise<boolean> {
  const { client, queue } = connection;
  const isNew = releaseCountOf(client) === 0;
  const isOwnWork = isNew || hasCheckoutHooks(pool);
  const limit = isOwnWork ? pool.options.connectionTimeoutMillis || ACQUIRE_TIMEOUT_MS : STRAGGLER_MS;
  if ((await settlesWithin(queue.whenIdle(), limit)) && !connection.inTransaction && !isBroken(client)) return true;
  connection.discard = true;
  if (!queue.isIdle) cancelAndSever(connection);
  release(connection);
  if (isNew) throw new ConnectionError('A new connection was left busy or in a transaction by a listener of its pool.');
  return false;
}

function adopt(pool: pg.Pool, client: pg.PoolClient): Connection {
  try {
    const connection = Connection.of(client);
    if (connection.checkout) checkWasReleased(client);
    connection.pool = pool;
    connection.checkout = {
      pool,
      lease: leaseOf(client),
      since: performance.now(),
      isHeld: true,
      expectsReadOnly: false,
      rolledBack: false,
    };
    return connection;
  } catch (unsupported) {
    client.release(true);
    throw unsupported;
  }
}

function checkOut(pool: pg.Pool, isBackground: boolean): Promise<Connection> {
  const state = PoolState.of(pool);
  return new Promise((resolve, reject) => {
    const waiter = { fail: (error: Error) => reject(acquireError(pool, error)) };
    function take(error: Error | undefined, client?: pg.PoolClient): void {
      const isWaiting = state.waiters.delete(waiter);
      if (!client) return waiter.fail(error!);
      if (!isWaiting) return client.release();
      try {
        const connection = adopt(pool, client);
        if (connection.queue.isIdle && !connection.inTransaction) resolve(connection);
        else resolve(isFit(pool, connection).then((fits) => (fits ? connection : checkOut(pool, isBackground))));
      } catch (unsupported) {
        reject(unsupported);
      }
    }
    function start(): void {
      state.waiters.add(waiter);
      connectTo(pool, take);
    }
    // A listener of the pool may look at the caller's async context.
    if (isBackground)
      whenPoolIsFree(state, { ...waiter, start: AsyncResource.bind(start), expire: () => reject(exhausted(pool)) });
    else start();
  });
}

/**
 * The context to clear before connecting, since a new socket passes its async context to every later callback of `pg`.
 */
const NEUTRAL = { settings: undefined, isBackground: undefined, pool: undefined };

/** A connection that the pool has kept from an earlier statement, if it has one. */
export function acquireKept(pool: pg.Pool): Connection | undefined {
  const client = pool instanceof KeepingPool ? pool.takeKept() : undefined;
  if (!client) return undefined;
  const connection = Connection.of(client);
  connection.checkout!.isHeld = true;
  if (connection.queue.isIdle && !isInDoubt(connection)) return connection;
  release(connection);
  return undefined;
}

/** Asks the pool for a connection. An error has the stack of no caller. */
export function askPool(pool: pg.Pool): Promise<Connection> {
  const context = currentContext();
  const isBackground = context.isBackground === true;
  const isNeutral = !context.settings && !context.pool && !isBackground;
  return isNeutral ? checkOut(pool, false) : inContext(NEUTRAL, () => checkOut(pool, isBackground));
}

export async function acquire(pool: pg.Pool, signal?: AbortSignal): Promise<Connection> {
  const kept = acquireKept(pool);
  if (kept) return kept;
  const pending = askPool(pool);
  try {
    return await (signal ? unlessAborted(pending, signal) : pending);
  } catch (error) {
    pending.then(
      (connection) => release(connection),
      () => {},
    );
    throw withCallerStack(error);
  }
}

function isInDoubt(connection: Connection): boolean {
  return connection.discard || connection.inTransaction || connection.cursors.held > 0 || isBroken(connection.client);
}

/**
 * Returns a connection to its pool, or closes it if its state is in doubt.
 * @param isUnseen The application has not had the client, so the pool may keep it checked out for the next call.
 */
export function release(connection: Connection, isUnseen = false): void {
  const checkout = connection.checkout!;
  const { pool, lease, since } = checkout;
  checkout.isHeld = checkout.expectsReadOnly = false;
  connection.settings = undefined;
  const inDoubt = isInDoubt(connection);
  if (isUnseen && !inDoubt && pool instanceof KeepingPool && pool.keep(connection.client as pg.PoolClient, since))
    return;
  try {
    (lease as pg.PoolClient['release'])(inDoubt || undefined);
  } catch {
    // A block's callback released the client itself.
  }
}
