// The one path by which statements reach the server.
import type pg from 'pg';
import { checkSignal } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { MAX_PARAMETERS } from '../../sql/compose.js';
import { namesIn } from '../../sql/statements.js';
import { arrayLiteral } from '../../types/array-text.js';
import { cancelOnAbort } from '../driver/cancel.js';
import { fieldsOf } from '../driver/rows.js';
import type { Result } from '../driver/step.js';
import { acquire, checkOutNow, release } from '../session/checkout.js';
import { settings } from '../session/configure.js';
import type { Connection } from '../session/connection.js';
import { type Access, chooseReplica, failsOver } from '../session/replicas.js';
import type { PoolRoute, Route } from '../session/route.js';
import { inTurn } from '../session/turn.js';
import { Call } from './call.js';
import { Flights } from './flights.js';
import { lookUp, sharesLookups } from './lookups.js';
import { FIND_GUARD } from './prepared.js';
import { checkFor, checkOutput, hasNullElement, learnProcessId, PLAIN_OUTPUT } from './session-check.js';
import type { Statement } from './statement.js';

export function checkStatement(connection: Connection, { locks, values, signal }: Statement<unknown>): void {
  checkSignal(signal);
  if (locks && !connection.inTransaction) {
    throw new UsageError('A row lock ends with its transaction, and there is none. Use lock inside SQL.transaction.');
  }
  if (values && values.length > MAX_PARAMETERS) {
    throw new UsageError(
      `A statement can bind ${MAX_PARAMETERS} values, not ${values.length}. Bind one array instead.`,
    );
  }
}

/** Sends what waits to ride along. */
export async function flush(connection: Connection, signal?: AbortSignal): Promise<void> {
  if (Flights.of(connection).hasRiders) await send(connection, { text: '', quiet: true, signal });
}

/** Checks the session in a flight of its own, for a statement that cannot have the check in its flight. */
export async function checkAhead(connection: Connection, statement: Statement<unknown>): Promise<void> {
  const { values = [], output = PLAIN_OUTPUT, unchecked, signal } = statement;
  const nulls = values.some(hasNullElement);
  if (!nulls && !output.floats && !checkFor(connection, statement)) return;
  const check = { text: 'SELECT $1::text', values: [nulls ? '{NULL}' : ''], output, unchecked, signal };
  await send(connection, { ...check, prepare: false, quiet: true });
  if (!unchecked) checkOutput(connection, output);
}

/** Learns whether a pooler is in the way. It also shows that the connection is alive. */
export async function probe(connection: Connection, signal?: AbortSignal): Promise<void> {
  const { rows } = await send(connection, { text: 'SELECT pg_backend_pid()', read: fieldsOf, quiet: true, signal });
  learnProcessId(connection, rows[0][0]);
}

async function findGuards(connection: Connection, { text, signal }: Statement<unknown>): Promise<string[]> {
  const values = [arrayLiteral(namesIn(text))];
  const { rows } = await send(connection, {
    text: FIND_GUARD,
    values,
    read: fieldsOf,
    prepare: false,
    quiet: true,
    signal,
  });
  return rows[0][0] === null ? [] : [rows[0][0]];
}

/** Sends a statement on a connection whose turn the caller has. */
export async function send<T>(connection: Connection, statement: Statement<T>): Promise<Result<T>> {
  const { text, values, signal } = statement;
  checkStatement(connection, statement);
  const { sandbox } = connection;
  if (sandbox && !sandbox.isBusy) return await sandbox.runAlone(statement, () => send(connection, statement));
  sandbox?.check(statement.handWritten ? text : undefined);
  const flights = Flights.of(connection);
  if (statement.handWritten) connection.noteText(text);
  // A COPY needs the simple protocol. So does a text whose backslashes may not mean what splitting it would assume.
  if (statement.copy || (statement.alone && !values && text.includes('\\'))) await flush(connection, signal);
  if (statement.alone && values?.length) await checkAhead(connection, { ...statement, output: undefined });
  const call = new Call(statement);
  if (!call.guards && flights.prepares(statement)) {
    call.guards = flights.prepared.guardsOf(text);
    // In a shared turn, a flight of its own would put later calls ahead of this one.
    if (!connection.isShared && !statement.alone) call.guards ??= await findGuards(connection, statement);
  }
  checkSignal(signal);
  flights.add([call]);
  await (signal ? cancelOnAbort(connection.client, call.landed, signal) : call.landed);
  return call.finish();
}

async function onPool<T>(
  pool: pg.Pool,
  route: PoolRoute,
  signal: AbortSignal | undefined,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  checkSignal(signal);
  const connection = (!signal && checkOutNow(pool)) || (await acquire(pool, signal));
  connection.settings = route.settings;
  connection.expectsReadOnly = pool !== route.pool;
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

/**
 * Gives `work` a connection of the route: the block's, a replica's or any of the pool's. In a transaction, calls share
 * their turn unless they are `alone`, so work that sends more than one statement has to say that.
 */
export function withConnection<T>(
  route: Route,
  call: Access & Pick<Statement, 'signal' | 'alone' | 'handWritten' | 'prepare'>,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const { signal } = call;
  if (route.connection && !route.held) {
    const shares = !call.alone && !(call.handWritten && (call.prepare ?? settings.prepare) === true);
    return inTurn(route, signal, shares, (turn) => withConnection(turn, call, work));
  }
  const replica = chooseReplica(route, call);
  if (route.connection) return work(route.connection);
  if (!replica) return onPool(route.pool, route, signal, work);
  return onReplica(replica, route.pool, (pool) => onPool(pool, route, signal, work));
}

const asItIs = <T>(result: T): T => result;

/** @param use Makes something of the result in the caller's async context, and spares the caller a promise. */
export function execute<T, R = Result<T>>(
  route: Route,
  statement: Statement<T>,
  use = asItIs as (result: Result<T>) => R,
): Promise<R> {
  if (statement.isLookup && !route.connection && sharesLookups(route, statement)) return lookUp(route, statement, use);
  const sent = withConnection(route, statement, (connection) => send(connection, statement));
  return use === asItIs ? (sent as Promise<R>) : sent.then(use);
}
