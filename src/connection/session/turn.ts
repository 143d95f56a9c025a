// Work on one connection takes turns.
import { checkSignal } from '../../checks.js';
import { TransactionEndedError, UsageError, withCallerStack } from '../../errors.js';
import { isBroken, isIdle } from '../driver/client.js';
import { unlessAborted, whenReady } from '../driver/waits.js';
import type { Block } from './block.js';
import type { Connection } from './connection.js';
import type { ConnectionRoute, Route } from './route.js';

/** As `connection.take`, but an abort gives up the place in the queue. */
export function takeTurn(
  connection: Connection,
  block: Block | undefined,
  signal: AbortSignal | undefined,
  shares = false,
): Promise<void> | undefined {
  checkSignal(signal);
  const wait = connection.take(block, shares);
  if (!wait || !signal) return wait;
  return unlessAborted(wait, signal).catch((error: unknown) => {
    void wait.then(() => connection.pass());
    throw withCallerStack(error);
  });
}

/** A transaction that did not begin in the caller's `SQL.withSettings` lacks its settings. */
export function checkScope({ connection, settings }: ConnectionRoute, block: Block | undefined): void {
  if (!settings || !connection.inTransaction || block?.settings?.key === settings.key) return;
  throw new UsageError('This call is inside SQL.withSettings, but its client is in a transaction that began outside.');
}

/**
 * Runs `work` in a turn on the route's connection, at once if it is free. A pool has no turns to take.
 * @param shares The work is one statement, which can go in a flight with those of other calls.
 */
export function inTurn<T>(
  route: Route,
  signal: AbortSignal | undefined,
  shares: boolean,
  work: (route: Route) => Promise<T>,
): Promise<T> {
  return route.connection && !route.held ? takingTurn(route, signal, shares, work) : work(route);
}

async function takingTurn<T>(
  route: Route,
  signal: AbortSignal | undefined,
  shares: boolean,
  work: (route: Route) => Promise<T>,
): Promise<T> {
  while (route.connection && !route.held) {
    const { connection, block, settings } = route;
    const wait = takeTurn(connection, block, signal, shares && !signal);
    if (wait) await wait;
    try {
      if (!block || block.live() === block) {
        if (block?.undoLog && !connection.inTransaction && !isBroken(connection.client)) throw endedByHand();
        // A BEGIN of the client's owner may be on its way.
        if (settings && !block?.settings && !isIdle(connection.client)) await whenReady(connection.client);
        checkScope(route, block);
        connection.settings = settings;
        return await work({ origin: route.origin, connection, block, settings, again: route.again, held: true });
      }
    } finally {
      connection.pass();
    }
    route = route.again();
  }
  return await work(route);
}

export function endedByHand(): TransactionEndedError {
  return new TransactionEndedError(
    'A COMMIT or ROLLBACK statement ended the transaction inside its block. Return to commit; throw to roll back.',
  );
}
