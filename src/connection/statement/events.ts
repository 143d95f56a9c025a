import { checkArity } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { processState, type QueryEvent } from '../session/process.js';

const { queryListeners: subscriptions } = processState;

/** Calls `listener` after each statement, and returns a function that unsubscribes. What it throws is ignored. */
export function onQuery(listener: (event: QueryEvent) => void): () => void {
  checkArity(arguments, 1, 'SQL.onQuery');
  if (typeof listener !== 'function') throw new UsageError('SQL.onQuery takes a function.');
  const subscription = { listener };
  subscriptions.add(subscription);
  return () => void subscriptions.delete(subscription);
}

/** The `started` for `report`; undefined while nobody listens. */
export function startClock(): number | undefined {
  return subscriptions.size > 0 ? performance.now() : undefined;
}

export function report(text: string, started: number | undefined, rowCount: number | null, error?: unknown): void {
  if (started === undefined) return;
  const event = { text, duration: performance.now() - started, rowCount, error: error as Error | undefined };
  for (const { listener } of subscriptions) {
    try {
      const result: unknown = listener(event);
      if (result instanceof Promise) result.catch(() => {});
    } catch {
      // A broken logger must not make a stored write look failed.
    }
  }
}
