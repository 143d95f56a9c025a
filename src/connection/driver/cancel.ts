import type pg from 'pg';
import { isBroken, requestCancel, sever } from './client.js';
import { settlesWithin, unlessAborted } from './waits.js';

const ATTEMPTS = 8;
const PAUSE_MS = 250;
const REQUEST_TIMEOUT_MS = 2000;

/**
 * Cancels what the client runs until `running` settles. A request that arrives before the statement starts is lost,
 * so it is repeated. If that fails, or a request may still be under way and hit a later statement, the connection is
 * dropped.
 */
export async function cancel(client: pg.ClientBase, running: Promise<unknown>): Promise<void> {
  for (let attempt = 0; attempt < ATTEMPTS && (await requestCancel(client, REQUEST_TIMEOUT_MS)); attempt++) {
    if (await settlesWithin(running, PAUSE_MS)) return;
  }
  sever(client);
}

/** Drops a connection. The server would not notice that while a statement runs, so that is cancelled too. */
export function abandon(client: pg.ClientBase): void {
  if (!isBroken(client)) void requestCancel(client, REQUEST_TIMEOUT_MS);
  sever(client);
}

/** Waits for a running statement, cancelling it on abort. One that finishes all the same keeps its result. */
export async function cancelOnAbort<T>(client: pg.ClientBase, running: Promise<T>, signal: AbortSignal): Promise<T> {
  const ignore = (): void => {};
  await unlessAborted(running.then(ignore, ignore), signal).catch(() => cancel(client, running));
  return running;
}
