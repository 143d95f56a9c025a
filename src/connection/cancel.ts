import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { isBroken, requestCancel, sever } from './driver.js';
import { abortError } from './failures.js';

const ATTEMPTS = 8;
const PAUSE_MS = 250;
const REQUEST_TIMEOUT_MS = 2000;

/** Resolves to whether `promise` settled in time. */
export async function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  const timer = new AbortController();
  const settled = (): boolean => true;
  try {
    return await Promise.race([promise.then(settled, settled), sleep(ms, false, { signal: timer.signal })]);
  } finally {
    timer.abort();
  }
}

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

/** Settles as `promise` does, unless the signal is aborted first. */
export async function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  let abort!: () => void;
  const aborted = new Promise<never>((_, reject) => (abort = () => reject(abortError(signal))));
  if (signal.aborted) abort();
  signal.addEventListener('abort', abort);
  try {
    return await Promise.race([promise, aborted]);
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

/** Waits for a running statement, cancelling it on abort. One that finishes all the same keeps its result. */
export async function cancelOnAbort<T>(client: pg.ClientBase, running: Promise<T>, signal: AbortSignal): Promise<T> {
  const ignore = (): void => {};
  await unlessAborted(running.then(ignore, ignore), signal).catch(() => cancel(client, running));
  return running;
}
