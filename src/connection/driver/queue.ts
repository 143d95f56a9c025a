// The queue of a `pg.Client`: what goes into it, and what tracing gets to see of that.
import type pg from 'pg';
import { internals, isBroken } from './client.js';

const ignore = (): void => {};
const TICKET = Symbol('ticket');

/** Calls `before` when other code is about to queue a query, so that what has to precede it still can. */
export function interceptQueries(client: pg.ClientBase, before: (text: string | undefined) => void): void {
  const queue = internals(client)._queryQueue;
  function push(query: { text?: string }): number {
    if (TICKET in query) return queue.length;
    before(query.text);
    return Array.prototype.push.call(queue, query);
  }
  Object.defineProperty(queue, 'push', { value: push, configurable: true });
}

/** Queues a Submittable. Unlike `client.query`, this sets no timer on its whole life, and tracing does not see it. */
export function enqueue(client: pg.ClientBase, submittable: { handleError(error: Error): void }): void {
  const inside = internals(client);
  if (isBroken(client)) return process.nextTick(() => submittable.handleError(new Error('The client is closed')));
  inside._queryQueue[inside._queryQueue.length] = submittable;
  inside._pulseQueryQueue();
}

export interface Ticket {
  /** With the comment that tracing may have added. */
  readonly text: string;
  /** Ends the span. */
  readonly callback?: (error: unknown, result?: object) => void;
}

/**
 * Shows a statement to whatever wraps `client.query`, as tracing does, in the caller's async context. The ticket never
 * gets into the queue, so that several statements can go in one flight and still have a span each.
 * @param isPrepared Its text must stay as it is.
 */
export function announce(
  client: pg.ClientBase,
  text: string,
  isPrepared: boolean,
  values?: readonly unknown[],
): Ticket {
  const inside = internals(client);
  const { connectionParameters: parameters, hasExecuted } = inside;
  const timeout = parameters.query_timeout;
  // Own properties only, since a wrapper may pass on a spread copy.
  const ticket = {
    [TICKET]: true,
    text,
    values,
    name: isPrepared ? 'pgrecord' : undefined,
    submit: ignore,
    handleError: ignore,
    callback: undefined,
  };
  // These keep `pg` from timing the ticket, and from saying that its queue has drained.
  parameters.query_timeout = inside.hasExecuted = false;
  try {
    const seen = (client.query as (config: object, callback: () => void) => Partial<Ticket> | undefined)(
      ticket,
      ignore,
    );
    return typeof seen?.text === 'string' ? (seen as Ticket) : ticket;
  } finally {
    parameters.query_timeout = timeout;
    inside.hasExecuted ||= hasExecuted;
  }
}

/**
 * Has `around` run each query that other code makes on the client, unless that is a Submittable. Returns the way past
 * it. This is for a client that will not be used again, as it cannot be undone.
 */
export function wrapQueries(
  client: pg.ClientBase,
  around: (text: string, run: () => Promise<unknown>) => Promise<unknown>,
): (text: string) => Promise<unknown> {
  type Config = string | { text?: string; submit?: unknown } | undefined;
  type Callback = (error: unknown, result?: unknown) => void;
  const plain = client.query.bind(client) as (config: Config, ...rest: unknown[]) => Promise<unknown>;
  function query(config: Config, ...rest: unknown[]): unknown {
    if (typeof config !== 'string' && (!config || config.submit)) return plain(config, ...rest);
    const callback = rest.find((argument) => typeof argument === 'function') as Callback | undefined;
    const text = typeof config === 'string' ? config : (config.text ?? '');
    const result = around(text, () => plain(config, rest[0] === callback ? undefined : rest[0]));
    return callback ? void result.then((value) => callback(null, value), callback) : result;
  }
  Object.assign(client, { query });
  return plain;
}
