import { Readable } from 'node:stream';
import pg from 'pg';
import { checkArity, checkCount, checkSignal } from '../../checks.js';
import { abortError, UsageError } from '../../errors.js';
import type { LocalSettings } from '../context/local-settings.js';
import type { ColumnDescription } from '../driver/command.js';
import type { RowReader, ServerRow } from '../driver/rows.js';
import { PglitePool } from '../pglite/pool.js';
import { acquire, release } from '../pool/checkout.js';
import type { Db } from '../pool/pool.js';
import { withGrace } from '../route/in-turn.js';
import { chooseReplica, failsOver } from '../route/replicas.js';
import { type ConnectionRoute, resolve, type Route } from '../route/route.js';
import { currentSettings, settingsOf } from '../route/settings.js';
import type { Connection } from '../session/connection.js';
import { checkAhead, checkStatement, flush, learnServer, withConnection } from '../statement/execute.js';
import type { Statement } from '../statement/statement.js';
import { newTransaction } from '../statement/transaction.js';
import { cursorPortal, declareCursor, openPortal, queryStreamPortal, type OpenCursor } from './cursors.js';
import { flatten } from './flatten.js';
import { givingWay } from './giving-way.js';

const BATCH_SIZE = 1000;

export interface StreamPlan<T> {
  readonly route: Route;
  readonly statement: Statement<T>;
  /** In place of the statement's reader, for SQL whose columns have to be asked for. */
  readonly describe?: (columns: readonly ColumnDescription[]) => RowReader<T>;
  readonly batchSize?: number;
  /** Runs on the stream's connection before the cursor opens. */
  readonly before?: (connection: Connection) => Promise<void>;
  /** Gets the command tag of a statement that ran to its end on its own connection. */
  readonly onEnd?: (tag: string) => void;
  /** Runs for each batch, with the rows that its results were read from and a route to the stream's own connection. */
  readonly complete?: (results: T[], rows: readonly ServerRow[], route: Route) => Promise<void>;
}

/**
 * Rows that are read from a cursor on demand. Each iteration runs the query, and holds no connection until it starts.
 */
export interface RowStream<T> extends AsyncIterable<T> {
  /** The rows, an array at a time. */
  batches(): AsyncIterable<T[]>;
  /** The rows as a Node stream in object mode. */
  readable(): Readable;
}

async function* readAll<T>(
  cursor: OpenCursor,
  plan: StreamPlan<T>,
  size: number,
  route: () => Route,
): AsyncGenerator<T[], void> {
  let read: RowReader<T> | undefined = plan.statement.read;
  try {
    for (let more = true; more;) {
      const batch = await cursor.read();
      more = batch.rows.length === size;
      read ??= plan.describe!(batch.columns);
      if (!more && batch.tag) plan.onEnd?.(batch.tag);
      if (batch.rows.length === 0) break;
      const rows = batch.rows.map((raw) => read!(raw));
      await plan.complete?.(rows, batch.rows, route());
      yield rows;
      checkSignal(plan.statement.signal);
    }
  } finally {
    await cursor.close();
  }
}

/** One iteration of a stream. */
interface Reading<T> {
  readonly plan: StreamPlan<T>;
  readonly size: number;
  readonly readAhead: boolean;
  /** The settings that all statements of the iteration run under. */
  readonly settings: LocalSettings | undefined;
}

async function* onOwnConnection<T>(
  pool: pg.Pool,
  { plan, size, readAhead, settings }: Reading<T>,
): AsyncGenerator<T[], void> {
  const { statement } = plan;
  const { signal } = statement;
  const { origin } = plan.route;
  const connection = await acquire(pool, signal);
  const own: ConnectionRoute = { origin, connection, block: undefined, settings, held: true, again: () => own };
  // Statements between batches need the connection free; a second connection could starve the pool.
  const declares = plan.complete !== undefined;
  connection.checkout!.expectsReadOnly = declares || pool !== origin.pool;
  const transaction = declares || settings ? newTransaction(connection) : undefined;
  // Only hand-written SQL can have written something.
  let commits = !declares && statement.handWritten === true;
  try {
    checkStatement(connection, statement);
    transaction?.begin(settings, { readOnly: declares });
    if (!declares) await checkAhead(connection, statement);
    await plan.before?.(connection);
    if (declares) return yield* readAll(await declareCursor(() => own, statement, size), plan, size, () => own);
    await flush(connection, signal);
    const cursor = openPortal(readAhead ? queryStreamPortal : cursorPortal, connection, statement, size);
    yield* readAll(cursor, plan, size, () => own);
  } catch (error) {
    commits = false;
    throw error;
  } finally {
    try {
      if (transaction)
        await withGrace(connection, signal, () =>
          commits ? transaction.commitFor(statement) : transaction.rollback(),
        );
    } finally {
      release(connection);
    }
  }
}

/** Behind a transaction pooler, a cursor outside a transaction would be left on another backend. */
async function losesCursors(
  { connection }: ConnectionRoute,
  route: Route,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  if (connection.test) return false;
  if (connection.session.direct === undefined)
    await withConnection(route, { signal, alone: true }, (turn) => learnServer(turn, signal));
  return !connection.session.direct && !connection.inTransaction;
}

/** The pool or client by which a later call finds the route again. */
function dbOf(route: Route): Db | undefined {
  if (!route.connection) return route.pool;
  return route.connection.test && !route.block ? route.origin.pool : route.connection.client;
}

/** The route for the next step of a stream that is read on the connection of a block or a client. */
function routeOfStep(db: Db | undefined, settings: LocalSettings | undefined): Route {
  const route = resolve(db);
  if (!route.block?.undoLog) return { ...route, settings };
  if (route.block.allSettings?.key === settings?.key) return { ...route, settings: route.block.settings };
  throw new UsageError(
    'This stream is being read in a transaction or savepoint whose settings are not its own. Read it where it was made.',
  );
}

/** @param given The settings of the stream, if it has any yet. */
async function* readBatches<T>(
  plan: StreamPlan<T>,
  size: number,
  readAhead: boolean,
  given: LocalSettings | undefined,
): AsyncGenerator<T[], void> {
  const { signal } = plan.statement;
  checkSignal(signal);
  const route = plan.route.connection && plan.route.block?.state !== 'open' ? plan.route.again() : plan.route;
  const settings = given ?? currentSettings(dbOf(route));
  const reading = { plan, size, readAhead, settings };
  const replica = chooseReplica(route, plan.statement);
  if (route.connection) {
    const { pool } = route.origin;
    // Asked at each step, so that reading from inside a savepoint does not wait for that savepoint.
    const current = (): Route => routeOfStep(dbOf(route), settings);
    if (!(await losesCursors(route, current(), signal)) || !pool) {
      if (plan.before) await withConnection(current(), { signal, alone: true }, plan.before);
      return yield* readAll(await declareCursor(current, plan.statement, size), plan, size, current);
    }
    // Use a connection outside the pool: blocks that each hold one connection and wait for a second would starve it.
    const spare = new pg.Pool(pool.options);
    try {
      return yield* onOwnConnection(spare, reading);
    } finally {
      await spare.end();
    }
  }
  if (replica) {
    let delivered = false;
    try {
      for await (const rows of onOwnConnection(replica, reading)) {
        delivered = true;
        yield rows;
      }
      return;
    } catch (error) {
      if (!failsOver(replica, error) || delivered) throw error;
    }
  }
  const batches = onOwnConnection(route.pool, reading);
  yield* route.pool instanceof PglitePool ? givingWay(route.pool.database, batches) : batches;
}

export function stream<T>(plan: StreamPlan<T>): RowStream<T> {
  const size = checkCount(plan.batchSize ?? BATCH_SIZE, 'batchSize', 1);
  const { signal } = plan.statement;
  // A stream keeps the settings that it was made under. One without any takes those of its reader.
  const made = settingsOf(plan.route);
  const iterate = (readAhead: boolean): AsyncGenerator<T[], void> =>
    readBatches(plan, size, readAhead, made ?? currentSettings(plan.route.origin.pool ?? dbOf(plan.route)));
  return {
    [Symbol.asyncIterator]: () => flatten(iterate(false), signal),
    batches() {
      checkArity(arguments, 0, 'batches');
      return iterate(false);
    },
    readable() {
      checkArity(arguments, 0, 'readable');
      const readable = Readable.from(flatten(iterate(plan.statement.read !== undefined), signal));
      // Destroy the Readable on abort, so that it releases its connection even while paused.
      const abort = (): void => void readable.destroy(abortError(signal!));
      signal?.addEventListener('abort', abort);
      return readable.on('close', () => signal?.removeEventListener('abort', abort));
    },
  };
}
