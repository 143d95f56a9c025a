// Runs a call in its turn on a connection.
import { AsyncResource } from 'node:async_hooks';
import { checkSignal } from '../../checks.js';
import { abortError, UsageError } from '../../errors.js';
import { type Block, endedByHand } from '../context/block.js';
import { isBroken, sever } from '../driver/client.js';
import { GRACE_MS } from '../driver/waits.js';
import type { Connection } from '../session/connection.js';
import type { ConnectionRoute, Route } from './route.js';

/** Waits in the queue, and calls `start` at the moment when the turn comes. An abort gives up the place. */
function whenTurnComes<T>(
  { turns }: Connection,
  block: Block | undefined,
  shares: boolean,
  signal: AbortSignal | undefined,
  start: () => T | Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    function abort(): void {
      giveUp();
      turns.admitWaiting();
      reject(abortError(signal!));
    }
    const begin = AsyncResource.bind(() => {
      signal?.removeEventListener('abort', abort);
      resolve(start());
    });
    const giveUp = turns.wait({ block, shares, start: begin });
    signal?.addEventListener('abort', abort);
  });
}

/** Takes the connection for `block` alone. Returns a promise only if there is a wait. Follow it with `turns.end`. */
export function takeTurn(
  connection: Connection,
  block: Block | undefined,
  signal?: AbortSignal,
): Promise<void> | undefined {
  checkSignal(signal);
  return connection.turns.tryTake(block, false) ? undefined : whenTurnComes(connection, block, false, signal, () => {});
}

/** Throws if the call is in a transaction that began outside its `SQL.withSettings`, and so lacks the settings. */
export function checkSettings({ connection, settings }: ConnectionRoute, block: Block | undefined): void {
  if (!settings || !connection.inTransaction || block?.settings?.key === settings.key) return;
  throw new UsageError('This call is inside SQL.withSettings, but its client is in a transaction that began outside.');
}

/**
 * Runs `work` in a turn on the route's connection, at once if it is free. A pool has no turns to take.
 * @param shares The work queues one statement straight away, which can go in a batch with those of other calls.
 */
export function inTurn<T>(
  route: Route,
  signal: AbortSignal | undefined,
  shares: boolean,
  work: (route: Route) => Promise<T>,
): Promise<T> {
  return !route.connection || route.held ? work(route) : inOwnTurn(route, signal, shares, work);
}

async function inOwnTurn<T>(
  route: ConnectionRoute,
  signal: AbortSignal | undefined,
  shares: boolean,
  work: (route: Route) => Promise<T>,
): Promise<T> {
  checkSignal(signal);
  const { connection, block, settings, origin, again } = route;
  const { queue, turns } = connection;
  async function run(): Promise<T> {
    try {
      if (!block || block.live() === block) {
        if (block?.undoLog && !connection.inTransaction && !isBroken(connection.client)) throw endedByHand();
        // A BEGIN of the client's owner may be on its way.
        if (settings && !block?.settings && !queue.isIdle) await queue.whenIdle();
        checkSettings(route, block);
        connection.settings = settings;
        return await work({ origin, connection, block, settings, again, held: true });
      }
    } finally {
      turns.end();
    }
    // The block ended while the call waited.
    return await inTurn(again(), signal, shares, work);
  }
  const isShared = shares && !signal;
  return await (turns.tryTake(block, isShared) ? run() : whenTurnComes(connection, block, isShared, signal, run));
}

/** Waits for `work`, which cannot be cancelled, and drops the connection if it is still busy a while after an abort. */
export async function withGrace<T>(
  connection: Connection,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  if (!signal) return await work();
  let timer: NodeJS.Timeout | undefined;
  function start(): void {
    timer = setInterval(() => {
      if (!connection.queue.isIdle) sever(connection.client);
    }, GRACE_MS);
  }
  if (signal.aborted) start();
  signal.addEventListener('abort', start);
  try {
    return await work();
  } finally {
    signal.removeEventListener('abort', start);
    clearInterval(timer);
  }
}
