// Takes connections from pools, and gives them back.
import type pg from 'pg';
import { ConnectionError, connectionError, isServerError, PoolExhaustedError, withCallerStack } from '../../errors.js';
import { abandon } from '../driver/cancel.js';
import { isBroken, isIdle, isReady } from '../driver/client.js';
import {
  connectTo,
  hasCheckoutHooks,
  isAcquireTimeout,
  isMissingPassword,
  leaseOf,
  notePool,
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

export function checkOut(pool: pg.Pool): Promise<Connection> {
  // A new socket keeps the async context that it was opened in, and would give it to every later callback of `pg`.
  if (currentContext().settings) return inContext({ settings: undefined }, () => checkOut(pool));
  return new Promise((resolve, reject) => {
    connectTo(pool, (error, client) => {
      if (!client) return reject(acquireError(pool, error!));
      let connection: Connection;
      try {
        connection = Connection.of(client);
      } catch (unsupported) {
        client.release(true);
        return reject(unsupported);
      }
      if (connection.checkout?.pool !== pool) notePool(client, pool);
      connection.checkout = { pool, lease: leaseOf(client), released: false, rolledBack: false };
      if (isIdle(client) && !connection.inTransaction) resolve(connection);
      else resolve(isFit(pool, connection).then((fits) => (fits ? connection : checkOut(pool))));
    });
  });
}

export async function acquire(pool: pg.Pool, signal: AbortSignal | undefined): Promise<Connection> {
  const pending = checkOut(pool);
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
    (checkout!.lease as pg.PoolClient['release'])(inDoubt);
  } catch {
    // A block's callback released the client itself.
  }
}
