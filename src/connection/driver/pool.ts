// Helpers that inspect a `pg.Pool` and its clients.
import pg from 'pg';
import { clientClassOf, clientsOf, startupOptions } from './internals.js';

/** Identifies one checkout: a pool gives its client a new `release` each time. Undefined for a standalone client. */
export function leaseOf(client: pg.ClientBase): unknown {
  return (client as { release?: unknown }).release;
}

/** A client of the pool's kind and config that is not one of its own, and is not connected yet. */
export function newClientOf(pool: pg.Pool): pg.Client {
  return new (clientClassOf(pool) ?? pg.Client)(pool.options);
}

/** Takes a client from a pool whose `connect` may have been replaced by one with only a callback or only a promise. */
export function connectTo(pool: pg.Pool, done: (error: Error | undefined, client?: pg.PoolClient) => void): void {
  let isDone = false;
  function once(error: Error | undefined, client?: pg.PoolClient): void {
    if (isDone) return;
    isDone = true;
    done(error, client);
  }
  const promise = (pool.connect.length === 0 ? pool.connect() : pool.connect(once)) as
    Promise<pg.PoolClient> | undefined;
  promise?.then?.((client) => client && once(undefined, client), once);
}

/** The config for a client like the pool's own. The pool hides the password from a spread. */
export function clientConfigOf({ options }: pg.Pool): pg.ClientConfig {
  return { ...options, password: options.password };
}

/** Whether one more call would have to wait until another gives its connection back. */
export function isFull({ waitingCount, idleCount, totalCount, options }: pg.Pool): boolean {
  return waitingCount >= idleCount + options.max - totalCount;
}

function sessionOf(client: pg.ClientBase): string {
  const { host, port, database, user } = client as pg.Client;
  return JSON.stringify([host, port, database, user, startupOptions(client)]);
}

/**
 * Whether the client is one of the pool's, or a standalone one that was connected in the same way.
 * @param sample Gives a client of the pool that is never connected.
 */
export function isClientOf(pool: pg.Pool, client: pg.ClientBase, sample: () => pg.Client): boolean {
  return leaseOf(client) ? clientsOf(pool).includes(client) : sessionOf(sample()) === sessionOf(client);
}

export function isAcquireTimeout(error: Error): boolean {
  return error.message === 'timeout exceeded when trying to connect';
}

export function isMissingPassword(error: Error): boolean {
  return error.message.includes('client password must be');
}
