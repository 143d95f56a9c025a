// Takes connections from pools, and gives them back.
import type pg from 'pg';
import { connectionError, ConnectionError, isServerError, PoolExhaustedError, withCallerStack } from '../../errors.js';
import { abandon } from '../driver/cancel.js';
import { isBroken, isIdle, isReady } from '../driver/client.js';
import {
  connectLast,
  connectTo,
  hasCheckoutHooks,
  isAcquireTimeout,
  isMissingPassword,
  leaseOf,
  nextIdle,
  notePool,
  takeNextIdle,
  wasUsedBefore,
} from '../driver/pool.js';
import { settlesWithin, unlessAborted, whenReady } from '../driver/waits.js';
import { Connection } from './connection.js';
import { currentContext, inContext } from './context.js';
import { ACQUIRE_TIMEOUT_MS } from './pool.js';

function acquireError(pool: pg.Pool, error: Error): Error {
  if (isServerError(error)) return error;
  if (isMissingPassword(error))
    return new ConnectionError('The server wants a password, and none was given.', { cause: error });
  if (!isAcquireTimeout(error)) return connectionError('Could not connect to PostgreSQL', error);
  const { max, connectionTimeoutMillis } = pool.options;
  return new PoolExhaustedError(
    `The pool is exhausted: all ${max} connections stayed in use for ${connectionTimeoutMillis} ms. ` +
      'Look for unfinished streams and long blocks, or raise the max of the pool.',
  );
}

/** How long a query that nobody awaited may keep a connection from its next use. */
export const STRAGGLER_MS = 1000;

/**
 * A listener of the pool may have started queries on the client, which are waited for. So may its last user, and those
 * may open a transaction that would swallow our writes. Returns whether the connection is fit for use.
 */
async function isFit(pool: pg.Pool, connection: Connection): Promise<boolean> {
  const { client } = connection;
  const idle = whenReady(client);
  const isNew = !wasUsedBefore(client);
  const isOwnWork = isNew || hasCheckoutHooks(pool);
  const limit = isOwnWork ? pool.options.connectionTimeoutMillis || ACQUIRE_TIMEOUT_MS : STRAGGLER_MS;
  if ((await settlesWithin(idle, limit)) && !connection.inTransaction && !isBroken(client)) return true;
  connection.discard = true;
  if (!isReady(client)) abandon(client);
  release(connection);
  if (isNew) throw new ConnectionError('A new connection was left busy or in a transaction by a listener of its pool.');
  return false;
}

function noteCheckout(pool: pg.Pool, connection: Connection): Connection {
  if (connection.checkout?.pool !== pool) notePool(connection.client, pool);
  connection.checkout = { pool, lease: leaseOf(connection.client), released: false, rolledBack: false };
  return connection;
}

/** A connection that is fit for use, if the pool can give one without a wait. */
export function checkOutNow(pool: pg.Pool): Connection | undefined {
  const client = nextIdle(pool);
  const connection = client && Connection.known(client);
  if (!connection || !isIdle(client) || connection.inTransaction) return undefined;
  takeNextIdle(pool);
  return noteCheckout(pool, connection);
}

export function checkOut(pool: pg.Pool, isBackground = currentContext().isBackground): Promise<Connection> {
  const context = currentContext();
  // A new socket keeps the async context that it was opened in, and would give it to every later callback of `pg`.
  if (context.settings || context.isBackground)
    return inContext({ settings: undefined, isBackground: undefined }, () => checkOut(pool, isBackground));
  return new Promise((resolve, reject) => {
    (isBackground ? connectLast : connectTo)(pool, (error, client) => {
      if (!client) return reject(acquireError(pool, error!));
      let connection: Connection;
      try {
        connection = Connection.of(client);
      } catch (unsupported) {
        client.release(true);
        return reject(unsupported);
      }
      noteCheckout(pool, connection);
      if (isIdle(client) && !connection.inTransaction) resolve(connection);
      else resolve(isFit(pool, connection).then((fits) => (fits ? connection : checkOut(pool, isBackground ?? false))));
    });
  });
}

export async function acquire(pool: pg.Pool, signal: AbortSignal | undefined): Promise<Connection> {
  const pending = Promise.resolve(checkOutNow(pool) ?? checkOut(pool));
  try {
    return await (signal ? unlessAborted(pending, signal) : pending);
  } catch (error) {
    pending.then(release, () => {});
    throw withCallerStack(error);
  }
}

/** Returns a connection to its pool, or closes it if its state is in doubt. */
export function release(connection: Connection): void {
  const { client, checkout } = connection;
  checkout!.released = true;
  connection.expectsReadOnly = false;
  connection.settings = undefined;
  try {
    const inDoubt = connection.discard || connection.inTransaction || connection.heldCursors > 0 || isBroken(client);
    const giveBack = checkout!.lease as pg.PoolClient['release'];
    if (inDoubt) giveBack(true);
    else connection.idleTimer.release(checkout!.pool, giveBack);
  } catch {
    // A block's callback released the client itself.
  }
}
