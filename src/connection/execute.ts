// The one path by which statements reach the server.
import type pg from 'pg';
import { PgRecordError, UsageError } from '../errors.js';
import { MAX_PARAMETERS } from '../sql/parameters.js';
import { abandon, cancelOnAbort } from './cancel.js';
import { isBroken, isReady, type Request, type Result, submit, whenReady } from './driver.js';
import { report, startClock } from './events.js';
import {
  abortError,
  checkSignal,
  classify,
  connectionError,
  isServerError,
  type Subject,
  withCallerStack,
} from './failures.js';
import type { Link } from './link.js';
import { acquire, release } from './pool.js';
import { UNPREPARED } from './prepared.js';
import { chooseReplica, failsOver, type Intent } from './replicas.js';
import { inTurn, type Route } from './route.js';
import { checkSession, needsProbe, type Output, PLAIN_OUTPUT, probe } from './session.js';
import { settings } from './settings.js';
import type { Preparation } from './wire.js';

export interface Statement<T = never> extends Request<T> {
  /** Its plan cannot depend on its values, so it is prepared by default. */
  readonly stablePlan?: boolean;
  /** It takes row locks, which mean nothing outside a transaction. */
  readonly locks?: boolean;
  /** Present if its result may hold dates or floats. */
  readonly output?: Output;
  readonly subject?: Subject;
}

export interface CallOptions {
  /** Aborting cancels the statement on the server and rejects with `AbortError`. */
  signal?: AbortSignal;
  /** Overrides whether the statement is prepared. */
  prepare?: boolean;
}

/** What a prepared statement fails with, before it starts, when the schema or the session has changed under it. */
const STALE_PLAN = /^(?:0A|26|42|XX)/;
/** What it fails with when a value no longer suits the type that it was prepared with, or never did. */
const BAD_VALUE = /^2[23]/;
const stalePlanErrors = new WeakSet<object>();

export function isStalePlan(error: object): boolean {
  return stalePlanErrors.has(error);
}

/** Waits until the connection is usable or gone after a failure, and returns the error for the caller. */
export async function settle(link: Link, error: unknown, signal?: AbortSignal, subject?: Subject): Promise<unknown> {
  const { client } = link;
  if (isServerError(error)) {
    await whenReady(client);
    return withCallerStack(signal?.aborted && error.code === '57014' ? abortError(signal) : classify(error, subject));
  }
  // A reader or type parser threw; or else the driver gave up on a statement that may still be running.
  if (error instanceof PgRecordError || (isReady(client) && !isBroken(client))) return withCallerStack(error);
  abandon(client);
  return withCallerStack(signal?.aborted ? abortError(signal) : connectionError('The connection was lost', error));
}

/** Runs one statement that `start` submits: reports it, cancels it on abort and translates its failure. */
export async function supervise<R extends { rowCount: number | null }>(
  link: Link,
  { text, values, subject }: Statement<unknown>,
  signal: AbortSignal | undefined,
  start: () => Promise<R>,
): Promise<R> {
  checkSignal(signal);
  checkParameterCount(values);
  const started = startClock();
  try {
    const result = await (signal ? cancelOnAbort(link.client, start(), signal) : start());
    report(text, started, result.rowCount ?? null);
    return result;
  } catch (cause) {
    const error = await settle(link, cause, signal, subject);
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

export async function probeSession(link: Link, signal?: AbortSignal): Promise<void> {
  checkSignal(signal);
  try {
    await (signal ? cancelOnAbort(link.client, probe(link), signal) : probe(link));
  } catch (error) {
    throw await settle(link, error, signal);
  }
}

export function checkLocks(link: Link, statement: Statement<unknown>): void {
  if (statement.locks && !link.inTransaction) {
    throw new UsageError('A row lock ends with its transaction, and there is none. Use lock inside SQL.transaction.');
  }
}

function preparationFor(link: Link, statement: Statement<unknown>, override: boolean | undefined): Preparation {
  const setting = override ?? settings.prepare;
  const prepare =
    setting === 'auto' ? statement.stablePlan && link.direct && !link.top?.ownSearchPath : setting === true;
  return prepare && statement.values ? link.prepared.plan(statement.text) : UNPREPARED;
}

/** Sends a statement on a connection whose turn the caller has. */
export async function send<T>(link: Link, statement: Statement<T>, options: CallOptions = {}): Promise<Result<T>> {
  const { text, values, output = PLAIN_OUTPUT } = statement;
  checkLocks(link, statement);
  if (values) {
    if (needsProbe(link, output)) await probeSession(link, options.signal);
    checkSession(link, output);
  }
  const preparation = preparationFor(link, statement, options.prepare);
  const isNew = preparation.parse && preparation !== UNPREPARED;
  try {
    link.didBind = false;
    const result = await supervise(link, statement, options.signal, () => submit(link.client, statement, preparation));
    if (isNew) link.prepared.confirm(text, preparation);
    return result;
  } catch (error) {
    if (isNew) link.prepared.discard(text, preparation);
    const code = (!preparation.parse && !link.didBind && isServerError(error) && error.code) || '';
    // The neighbours of a stale statement are likely stale too, and each would cost another transaction.
    if (STALE_PLAN.test(code)) link.prepared.discardAll();
    else if (BAD_VALUE.test(code)) link.prepared.discard(text, preparation);
    else throw error;
    stalePlanErrors.add(error as Error);
    if (link.inTransaction) throw error;
    return await send(link, statement, options);
  }
}

async function onPool<T>(pool: pg.Pool, signal: AbortSignal | undefined, work: (link: Link) => Promise<T>): Promise<T> {
  checkSignal(signal);
  const link = await acquire(pool, signal);
  try {
    const result = await work(link);
    if (!link.inTransaction) return result;
    throw new UsageError('The statement left a transaction open, which was rolled back. Use SQL.transaction.');
  } finally {
    release(link);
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
export function withLink<T>(
  route: Route,
  intent: Intent,
  signal: AbortSignal | undefined,
  work: (link: Link) => Promise<T>,
): Promise<T> {
  if (route.link && !route.held) return inTurn(route, signal, (turn) => withLink(turn, intent, signal, work));
  const replica = chooseReplica(route, intent);
  if (route.link) return work(route.link);
  return replica
    ? onReplica(replica, route.pool, (pool) => onPool(pool, signal, work))
    : onPool(route.pool, signal, work);
}

export function execute<T>(
  route: Route,
  statement: Statement<T>,
  intent: Intent,
  options?: CallOptions,
): Promise<Result<T>> {
  return withLink(route, intent, options?.signal, (link) => send(link, statement, options));
}
