import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { abortError } from '../../errors.js';
import { internals, isBroken, isReady, queryTimeout, sever } from './client.js';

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

/** How long a server has to answer once a call has been aborted. */
export const GRACE_MS = 1900;

/** Calls back at the server's next ReadyForQuery, or when the connection is gone. `pg` reports an error before that. */
export function onceAnswered(client: pg.ClientBase, callback: () => void): void {
  if (isBroken(client)) return callback();
  const { connection } = internals(client);
  const done = (): void => {
    connection.off('readyForQuery', done).off('end', done);
    callback();
  };
  connection.on('readyForQuery', done).on('end', done);
}

/** Resolves when the server has answered all that is queued, or the connection is gone or has outlasted `query_timeout`. */
export async function whenReady(client: pg.ClientBase): Promise<void> {
  const timeout = queryTimeout(client);
  while (!isReady(client) && !isBroken(client)) {
    const timer = timeout > 0 ? setTimeout(sever, timeout, client) : undefined;
    await new Promise<void>((resolve) => onceAnswered(client, resolve));
    clearTimeout(timer);
  }
}

/** Waits for `work`, which cannot be cancelled, and drops the connection if it is still busy a while after an abort. */
export async function withGrace<T>(
  client: pg.ClientBase,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  if (!signal) return await work();
  let timer: NodeJS.Timeout | undefined;
  const start = (): void => void (timer = setInterval(() => isReady(client) || sever(client), GRACE_MS));
  if (signal.aborted) start();
  signal.addEventListener('abort', start);
  try {
    return await work();
  } finally {
    signal.removeEventListener('abort', start);
    clearInterval(timer);
  }
}
