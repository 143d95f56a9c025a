// How a statement reaches the server. `execute` finds it a connection, and `send` sends it there. Only reads that share
// a batch, in `shared-batch.ts`, and the statements that begin and end a transaction make their calls without `send`.
import type pg from 'pg';
import { checkSignal } from '../../checks.js';
import { UsageError, withCallerStack } from '../../errors.js';
import { MAX_PARAMETERS } from '../../sql/compose.js';
import { namesIn } from '../../sql/statements.js';
import { arrayLiteral } from '../../types/array-text.js';
import { cancelOnAbort } from '../driver/cancel.js';
import type { Result } from '../driver/command.js';
import { fieldsOf } from '../driver/rows.js';
import { acquire, acquireKept, release } from '../pool/checkout.js';
import { IS_CITUS, learnEngine } from '../pool/citus.js';
import { processState } from '../pool/process.js';
import { inTurn } from '../route/in-turn.js';
import { type Access, chooseReplica, failsOver } from '../route/replicas.js';
import type { PoolRoute, Route } from '../route/route.js';
import type { Connection } from '../session/connection.js';
import { FIND_GUARD, isStalePlan } from '../session/prepared.js';
import { Call, isPreparedOn } from './call.js';
import { gather } from './gathering.js';
import { PLAIN_OUTPUT } from './output.js';
import { checkFor, checkOutput, hasNullElement, learnProcessId } from './session-check.js';
import { SharedBatch } from './shared-batch.js';
import type { Statement } from './statement.js';
import { newTransaction } from './transaction.js';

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

/** Sends the deferred statements, such as a BEGIN. */
export async function flush(connection: Connection, signal?: AbortSignal): Promise<void> {
  if (connection.queue.deferred.length > 0) await send(connection, { text: '', quiet: true, signal });
}

/** Checks the session in a batch of its own, for a statement that cannot have the check in its batch. */
export async function checkAhead(connection: Connection, statement: Statement<unknown>): Promise<void> {
  const { values = [], output = PLAIN_OUTPUT, unchecked, signal } = statement;
  const nulls = values.some(hasNullElement);
  if (!nulls && !output.floats && !checkFor(connection, statement)) return;
  const check = { text: 'SELECT $1::text', values: [nulls ? '{NULL}' : ''], output, unchecked, signal };
  await send(connection, { ...check, prepare: false, quiet: true });
  if (!unchecked) checkOutput(connection, output);
}

/** Learns whether a pooler is in the way, and whether the server is Citus. It also shows that the connection is alive. */
export async function learnServer(connection: Connection, signal?: AbortSignal): Promise<void> {
  const text = `SELECT pg_backend_pid(), ${IS_CITUS}`;
  const { rows } = await send(connection, { text, read: fieldsOf, quiet: true, signal });
  learnEngine(connection, rows[0][1] === 't');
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

/**
 * Whether the statement needs the simple protocol, and so a batch to itself: a COPY, or a text that cannot be split
 * safely because the meaning of its backslashes depends on the session.
 */
function needsOwnBatch({ copy, alone, values, text }: Statement<unknown>): boolean {
  return copy !== undefined || (alone === true && !values && text.includes('\\'));
}

/**
 * Queues a call and waits for it. Up to its first `await` this runs at once, so calls keep their order.
 * @param mayRepeat A prepared statement that has gone stale did not run, and there is no transaction for it to have spoilt.
 */
async function run<T>(connection: Connection, call: Call<T>, mayRepeat = false): Promise<Result<T>> {
  const { queue } = connection;
  const { signal, isFollowUp } = call.statement;
  call.block = connection.top;
  queue.corked(() => queue.add({ statement: call.assignTo(connection) }, isFollowUp));
  await (signal ? cancelOnAbort(connection, call.settled, signal) : call.settled);
  try {
    return call.finish();
  } catch (error) {
    return await repeatIfStale(connection, call, error, mayRepeat);
  }
}

function repeatIfStale<T>(
  connection: Connection,
  { statement }: Call<T>,
  error: unknown,
  mayRepeat: boolean,
): Promise<Result<T>> {
  if (mayRepeat && isStalePlan(error) && !connection.inTransaction) return send(connection, statement, false);
  throw error;
}

/** Runs a call in a transaction of its own, as is needed for settings, for `needsTransaction`, and inside a test. */
async function runInOwnTransaction<T>(connection: Connection, call: Call<T>, mayRepeat: boolean): Promise<Result<T>> {
  const { statement } = call;
  const isImmediate = !needsOwnBatch(statement);
  call.mayBeStored = true;
  try {
    return await newTransaction(connection).runAround(statement, isImmediate, async () => {
      if (!isImmediate) await flush(connection, statement.signal);
      return await run(connection, call);
    });
  } catch (error) {
    return await repeatIfStale(connection, call, error, mayRepeat);
  }
}

function start<T>(connection: Connection, call: Call<T>, mayRepeat: boolean): Promise<Result<T>> {
  if (connection.inTransaction) return run(connection, call);
  const needsTransaction = connection.settings ?? connection.test ?? call.statement.needsTransaction;
  return (needsTransaction ? runInOwnTransaction : run)(connection, call, mayRepeat);
}

/** Starts a call that may need round trips of its own first. */
async function startAfterSteps<T>(connection: Connection, call: Call<T>, mayRepeat: boolean): Promise<Result<T>> {
  const { statement } = call;
  const { text, values, alone, signal } = statement;
  if (needsOwnBatch(statement)) await flush(connection, signal);
  if (alone && values?.length) await checkAhead(connection, { ...statement, output: undefined });
  if (!call.guards && isPreparedOn(connection, statement)) {
    call.guards = connection.prepared.guardsOf(text);
    // Finding the guards takes a round trip, which in a shared turn would let later calls overtake this one.
    if (!connection.turns.isShared && !alone) call.guards ??= await findGuards(connection, statement);
  }
  checkSignal(signal);
  return await start(connection, call, mayRepeat);
}

/**
 * Sends a statement on a connection whose turn the caller has. This and `execute` are not `async`, since each promise
 * on the way of a lookup costs it about a hundredth of its time.
 */
export function send<T>(connection: Connection, statement: Statement<T>, mayRepeat = true): Promise<Result<T>> {
  const { text, handWritten, alone, copy } = statement;
  try {
    checkStatement(connection, statement);
    connection.test?.check(handWritten ? text : undefined);
  } catch (error) {
    return Promise.reject(error as Error);
  }
  if (handWritten) connection.noteText(text);
  const call = new Call(statement);
  const mayNeedSteps = alone || copy || (!call.guards && isPreparedOn(connection, statement));
  return (mayNeedSteps ? startAfterSteps : start)(connection, call, mayRepeat);
}

function setUp(connection: Connection, route: PoolRoute): Connection {
  connection.settings = route.settings;
  connection.checkout!.expectsReadOnly = connection.pool !== route.pool;
  return connection;
}

function unlessLeftOpen<T>(connection: Connection, result: T): T {
  if (!connection.inTransaction) return result;
  throw new UsageError('The statement left a transaction open, which was rolled back. Use SQL.transaction.');
}

async function onPool<T>(
  pool: pg.Pool,
  route: PoolRoute,
  signal: AbortSignal | undefined,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  checkSignal(signal);
  const connection = setUp(await acquire(pool, signal), route);
  try {
    return unlessLeftOpen(connection, await work(connection));
  } finally {
    release(connection, true);
  }
}

/** As `onPool`, for one statement, which may share its connection. */
async function sendOnPool<T, R>(
  pool: pg.Pool,
  route: PoolRoute,
  statement: Statement<T>,
  use: (result: Result<T>) => R,
): Promise<R> {
  const { signal } = statement;
  checkSignal(signal);
  let seat;
  try {
    seat = await (gather(route, statement) ?? acquireKept(pool) ?? acquire(pool, signal));
  } catch (error) {
    throw withCallerStack(error);
  }
  let result;
  if (seat instanceof SharedBatch) {
    const call = seat.add(statement);
    await call.settled;
    result = seat.resultOf(call);
    if (result) return use(result);
    seat = await acquire(pool);
  }
  try {
    result = unlessLeftOpen(seat, await send(setUp(seat, route), statement));
  } finally {
    release(seat, true);
  }
  return use(result);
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
    const shares = !call.alone && !(call.handWritten && (call.prepare ?? processState.config.prepare) === true);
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
  let sent;
  if (route.connection) sent = withConnection(route, statement, (connection) => send(connection, statement));
  else {
    const replica = chooseReplica(route, statement);
    if (!replica) return sendOnPool(route.pool, route, statement, use);
    sent = onReplica(replica, route.pool, (pool) => sendOnPool(pool, route, statement, asItIs));
  }
  return use === asItIs ? (sent as Promise<R>) : sent.then(use);
}
