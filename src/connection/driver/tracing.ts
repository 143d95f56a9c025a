// Shows pgrecord's statements to whatever wraps `client.query`, as tracing does.
import type pg from 'pg';
import { queryTimeout, waitingQueriesOf } from './internals.js';

const TICKET = Symbol('ticket');
/** The longest delay that `setTimeout` accepts. */
const NEVER = 2 ** 31 - 1;

const ignore = (): void => {};

/**
 * A dummy query that shows one statement to the wrappers of `client.query`, so that each statement of a batch has its
 * own span. The queue drops a ticket without sending it.
 */
export interface Ticket {
  /** The statement's SQL, with any comment that tracing has added. */
  readonly text: string;
  /** Ends the span. */
  readonly callback?: (error: unknown, result?: object) => void;
}

export function isTicket(query: object): boolean {
  return TICKET in query;
}

/**
 * Starts the span of a statement. Call it in the async context of the statement's caller.
 * @param isPrepared The statement is prepared, so its text must stay as it is.
 */
export function announce(
  client: pg.ClientBase,
  text: string,
  isPrepared: boolean,
  values?: readonly unknown[],
): Ticket {
  // Own properties only, since a wrapper may pass on a spread copy.
  const ticket = {
    [TICKET]: true,
    text,
    values,
    name: isPrepared ? 'pgrecord' : undefined,
    // A batch times each statement from its own start, where `pg` would time the ticket from now.
    query_timeout: queryTimeout(client) > 0 ? NEVER : undefined,
    submit: ignore,
    handleError: ignore,
    callback: undefined,
  };
  const seen = (client.query as (config: object, callback: () => void) => Partial<Ticket> | undefined)(ticket, ignore);
  // Some wrappers find the ticket at the end of the client's queue, so it has stayed there until now.
  const waiting = waitingQueriesOf(client);
  while (waiting.length > 0 && isTicket(waiting[waiting.length - 1])) waiting.pop();
  return typeof seen?.text === 'string' ? (seen as Ticket) : ticket;
}
