// The one path by which statements reach the server.
import type pg from 'pg';
import { checkSignal } from '../../checks.js';
import {
  abortError,
  connectionError,
  isServerError,
  PgRecordError,
  UsageError,
  withCallerStack,
} from '../../errors.js';
import { MAX_PARAMETERS } from '../../sql/parameters.js';
import { abandon, cancelOnAbort } from '../driver/cancel.js';
import { isBroken, isReady, whenReady } from '../driver/client.js';
import { type Result, submit } from '../driver/exchange.js';
import type { Preparation } from '../driver/messages.js';
import { settings } from '../session/configure.js';
import type { Connection } from '../session/connection.js';
import { acquire, release } from '../session/pool.js';
import { type Access, chooseReplica, failsOver } from '../session/replicas.js';
import { inTurn, type Route } from '../session/route.js';
import { report, startClock } from './events.js';
import { afterResult, classify, type WrittenTable } from './failures.js';
import { preparedOn, UNPREPARED } from './prepared.js';
import { checkSession, needsProbe, PLAIN_OUTPUT, probe } from './session-check.js';
import type { Statement } from './statement.js';

/** What a prepared statement fails with, before it starts, when the schema or the session has changed under it. */
const STALE_PLAN = /^(?:0A|26|42|XX)/;
/** What it fails with when a value no longer suits the type that it was prepared with, or never did. */
const BAD_VALUE = /^2[23]/;
const stalePlanErrors = new WeakSet<object>();

export function isStalePlan(error: object): boolean {
  return stalePlanErrors.has(error);
}

/** Waits until the connection is usable or gone after a failure, and returns the error for the caller. */
export async function settle(
  connection: Connection,
  error: unknown,
  signal?: AbortSignal,
  table?: WrittenTable,
): Promise<unknown> {
  const { client } = connection;
  if (isServerError(error)) {
    await whenReady(client);
    return withCallerStack(signal?.aborted && error.code === '57014' ? abortError(signal) : classify(error, table));
  }
  // A reader or type parser threw; or else the driver gave up on a statement that may still be running.
  if (error instanceof PgRecordError || (isReady(client) && !isBroken(client))) return withCallerStack(error);
  abandon(client);
  return withCallerStack(signal?.aborted ? abortError(signal) : connectionError('The connection was lost', error));
}

/** Runs one statement that `start` submits: reports it, cancels it on abort and translates its failure. */
export async function supervise<R extends { rowCount: number | null }>(
  connection: Connection,
  { text, values, table, signal }: Statement<unknown>,
  start: () => Promise<R>,
): Promise<R> {
  checkSignal(signal);
  checkParameterCount(values);
  const started = startClock();
  try {
    const result = await (signal ? cancelOnAbort(connection.client, start(), signal) : start());
    report(text, started, result.rowCount ?? null);
    return result;
  } catch (cause) {
    const error = await settle(connection, cause, signal, table);
    report(text, started, null, error);
    throw error;
  }
}

export function checkParameterCount(values: readonly unknown[] | undefined): void {
  if (values && values.length > MAX_PARAMETERS) {
    throw new UsageError(
      `A statement can bind ${MAX_PARAMETERS} values, not ${values.length}. Bind one array instead.`,
    );
  }
}

export async function probeSession(connection: Connection, signal?: AbortSignal): Promise<void> {
  checkSignal(signal);
  try {
    await (signal ? cancelOnAbort(connection.client, probe(connection), signal) : probe(connection));
  } catch (error) {
    throw await settle(connection, error, signal);
  }
}

export function checkLocks(connection: Connection, statement: Statement<unknown>): void {
  if (statement.locks && !connection.inTransaction) {
    throw new UsageError('A row lock ends with its transaction, and there is none. Use lock inside SQL.transaction.');
  }
}

function preparationFor(connection: Connection, statement: Statement<unknown>): Preparation {
  const setting = statement.prepare ?? settings.prepare;
  const prepare =
    setting === 'auto' ? statement.stablePlan && connection.direct && !connection.top?.ownSearchPath : setting === true;
  return prepare && statement.values ? preparedOn(connection).plan(statement.text) : UNPREPARED;
}

/** Sends a statement on a connection whose turn the caller has. */
export async function send<T>(connection: Connection, statement: Statement<T>): Promise<Result<T>> {
  const { text, values, output = PLAIN_OUTPUT } = statement;
  checkLocks(connection, statement);
  if (values) {
    if (needsProbe(connection, output)) await probeSession(connection, statement.signal);
    checkSession(connection, output);
  }
  const preparation = preparationFor(connection, statement);
  const isNew = preparation.parse && preparation !== UNPREPARED;
  try {
    connection.didBind = false;
    const result = await supervise(connection, statement, () => submit(connection.client, statement, preparation));
    if (result.unread) throw withCallerStack(afterResult(result.unread, statement, result.tag));
    if (isNew) preparedOn(connection).confirm(text, preparation);
    return result;
  } catch (error) {
    if (isNew) preparedOn(connection).discard(text, preparation);
    const code = (!preparation.parse && !connection.didBind && isServerError(error) && error.code) || '';
    // The neighbours of a stale statement are likely stale too, and each would cost another transaction.
    if (STALE_PLAN.test(code)) preparedOn(connection).discardAll();
    else if (BAD_VALUE.test(code)) preparedOn(connection).discard(text, preparation);
    else throw error;
    stalePlanErrors.add(error as Error);
    if (connection.inTransaction) throw error;
    return await send(connection, statement);
  }
}

async function onPool<T>(
  pool: pg.Pool,
  signal: AbortSignal | undefined,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  checkSignal(signal);
  const connection = await acquire(pool, signal);
  try {
    const result = await work(connection);
    if (!connection.inTransaction) return result;
    throw new UsageError('The statement left a transaction open, which was rolled back. Use SQL.transaction.');
  } finally {
    release(connection);
  }
}

async function onReplica<T>(replica: pg.Pool, primary: pg.Pool, run: (pool: pg.Pool) => Promise<T>): Promise<T> {
  try {
    return await run(replica);
  } catch (error) {
    if (!failsOver(replica, error)) throw error;
    return await run(primary);
  }
}

/** Gives `work` a connection of the route to itself: the block's, a replica's or any of the pool's. */
export function withConnection<T>(
  route: Route,
  call: Access & { readonly signal?: AbortSignal },
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const { signal } = call;
  if (route.connection && !route.held) return inTurn(route, signal, (turn) => withConnection(turn, call, work));
  const replica = chooseReplica(route, call);
  if (route.connection) return work(route.connection);
  return replica
    ? onReplica(replica, route.pool, (pool) => onPool(pool, signal, work))
    : onPool(route.pool, signal, work);
}

export function execute<T>(route: Route, statement: Statement<T>): Promise<Result<T>> {
  return withConnection(route, statement, (connection) => send(connection, statement));
}
