// The query log: `SQL.onQuery` and NODE_DEBUG=pgrecord.
import { debuglog, inspect } from 'node:util';
import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { inert } from '../../inert.js';
import { processState, type QueryEvent } from '../pool/process.js';
import type { Statement } from './statement.js';

const { queryListeners: subscriptions } = processState;

type EventWithValues = Required<QueryEvent>;

/** Calls `listener` after each statement, and returns a function that unsubscribes. What it throws is ignored. */
export function onQuery(listener: (event: EventWithValues) => void, options: { values: true }): () => void;
export function onQuery(listener: (event: QueryEvent) => void, options?: { values?: boolean | undefined }): () => void;
export function onQuery(listener: (event: EventWithValues) => void, options: { values?: boolean } = {}): () => void {
  checkArity(arguments, 2, 'SQL.onQuery');
  if (typeof listener !== 'function') throw new UsageError('SQL.onQuery takes a function.');
  // `listeners.forEach(SQL.onQuery)` passes an index.
  if (typeof options !== 'number' || arguments.length < 3) checkOptions(options, ['values'], 'SQL.onQuery');
  if (typeof (options.values ?? false) !== 'boolean')
    throw new UsageError('SQL.onQuery: values must be true or false.');
  const subscription = { listener: listener as (event: QueryEvent) => void, wantsValues: options.values === true };
  subscriptions.add(subscription);
  return () => void subscriptions.delete(subscription);
}

const debug = debuglog('pgrecord');

function print({ text, values, duration, error }: EventWithValues): void {
  const shown =
    values.length > 0 ? ` ${inspect(values, { breakLength: Infinity, compact: true, maxStringLength: 200 })}` : '';
  const line = `${duration.toFixed(1)} ms${error ? ', failed' : ''}: ${text.replace(/\s*\n\s*/g, ' ')}${shown}`;
  debug('%s', inert(line));
}

// Other runtimes have a `debuglog` that is always on. A second copy of the library finds the first one listening.
if (process.env.NODE_DEBUG && debug.enabled && subscriptions.size === 0) onQuery(print, { values: true });

/** The start time to pass to `report`; undefined while nobody listens. */
export function startClock(): number | undefined {
  return subscriptions.size > 0 ? performance.now() : undefined;
}

function shownValues({ values = [], masked }: Statement<unknown>): EventWithValues['values'] {
  const shown = values.slice();
  for (const at of masked ?? []) shown[at] = '[private]';
  return shown;
}

export function report(
  statement: Statement<unknown>,
  started: number | undefined,
  rowCount: number | null,
  error?: unknown,
): void {
  if (started === undefined) return;
  const event = {
    text: statement.text,
    duration: performance.now() - started,
    rowCount,
    error: error as Error | undefined,
  };
  for (const { listener, wantsValues } of subscriptions) {
    try {
      const result: unknown = listener(wantsValues ? { ...event, values: shownValues(statement) } : event);
      if (result instanceof Promise) result.catch(() => {});
    } catch {
      // A broken logger must not make a stored write look failed.
    }
  }
}
