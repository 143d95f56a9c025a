// What pgrecord needs from the inside of a `pg.Pool`.
import pg from 'pg';
import { internals } from './client.js';

/** Identifies one checkout: a pool gives its client a new `release` each time. Undefined for a standalone client. */
export function leaseOf(client: pg.ClientBase): unknown {
  return (client as { release?: unknown }).release;
}

export function isBackInPool(client: pg.ClientBase): boolean {
  return client.listeners('error').some((listener) => listener.name === 'idleListener');
}

const samples = new WeakMap<pg.Pool, pg.Client>();

/** A client that is never connected, to show what the pool's config and the environment add up to. */
function sampleOf(pool: pg.Pool): pg.Client {
  return samples.get(pool) ?? samples.set(pool, new pg.Client(pool.options)).get(pool)!;
}

function sessionOf(client: pg.ClientBase): string {
  const { host, port, database, user } = client as pg.Client;
  return JSON.stringify([host, port, database, user, internals(client).connectionParameters.options]);
}

/** Whether the client is one of the pool's, or a standalone one that was connected in the same way. */
export function isClientOf(pool: pg.Pool, client: pg.ClientBase): boolean {
  if (leaseOf(client)) return (pool as unknown as { _clients: pg.ClientBase[] })._clients.includes(client);
  return sessionOf(sampleOf(pool)) === sessionOf(client);
}

/** Whether a standalone client's database has the same name as the pool's. */
export function mayBeClientOf(pool: pg.Pool, client: pg.ClientBase): boolean {
  return !leaseOf(client) && sampleOf(pool).database === (client as pg.Client).database;
}

export function isAcquireTimeout(error: Error): boolean {
  return error.message === 'timeout exceeded when trying to connect';
}

export function isMissingPassword(error: Error): boolean {
  return error.message.includes('client password must be');
}
