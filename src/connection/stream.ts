import { Readable } from 'node:stream';
import pg from 'pg';
import { checkCount } from '../types/inspect-value.js';
import { cursorPortal, declaredSource, portalSource, queryStreamPortal, type Source } from './cursors.js';
import type { RowReader } from './driver.js';
import { probeSession, send, type Statement, withLink } from './execute.js';
import { abortError, checkSignal } from './failures.js';
import { flatten } from './flatten.js';
import type { Link } from './link.js';
import { acquire, release } from './pool.js';
import { chooseReplica, failsOver, type Intent } from './replicas.js';
import { type LinkRoute, resolve, type Route } from './route.js';
import { checkSession, needsProbe, PLAIN_OUTPUT } from './session.js';

const BATCH_SIZE = 1000;

export interface StreamPlan<T> {
  readonly route: Route;
  readonly intent: Intent;
  readonly statement: Statement<T>;
  readonly batchSize?: number;
  readonly signal?: AbortSignal;
  /** Runs on the stream's connection before the cursor opens. */
  readonly before?: (link: Link) => Promise<void>;
  /** Gets the command tag of a statement that ran to its end on its own connection. */
  readonly onEnd?: (tag: string) => void;
  /** Runs for each batch, with a route to the stream's own connection. */
  readonly complete?: (rows: T[], route: Route) => Promise<void>;
}

/** Rows that are read from a cursor as they are asked for. Each iteration runs the query, and none holds anything before it starts. */
export interface RowStream<T> extends AsyncIterable<T> {
  /** The rows, an array at a time. */
  batches(): AsyncIterable<T[]>;
  /** The rows as a Node stream in object mode. */
  readable(): Readable;
}

async function* readAll<T>(
  source: Source,
  plan: StreamPlan<T>,
  size: number,
  route: () => Route,
): AsyncGenerator<T[], void> {
  let read: RowReader<T> | undefined = plan.statement.read;
  try {
    for (let more = true; more;) {
      const batch = await source.read();
      more = batch.rows.length === size;
      read ??= plan.statement.describe!(batch.columns);
      if (!more && batch.tag) plan.onEnd?.(batch.tag);
      if (batch.rows.length === 0) break;
      const rows = batch.rows.map((raw) => read!(raw));
      await plan.complete?.(rows, route());
      yield rows;
      checkSignal(plan.signal);
    }
  } finally {
    await source.close();
  }
}

async function* onOwnConnection<T>(
  pool: pg.Pool,
  plan: StreamPlan<T>,
  size: number,
  readAhead: boolean,
): AsyncGenerator<T[], void> {
  const { statement, signal } = plan;
  const { output = PLAIN_OUTPUT } = statement;
  const link = await acquire(pool, signal);
  const own: LinkRoute = { origin: plan.route.origin, link, block: undefined, held: true, again: () => own };
  try {
    if (needsProbe(link, output)) await probeSession(link, signal);
    checkSession(link, output);
    await plan.before?.(link);
    if (!plan.complete || statement.locks) {
      const source = portalSource(readAhead ? queryStreamPortal : cursorPortal, link, statement, size, signal);
      return yield* readAll(source, plan, size, () => own);
    }
    // Statements between batches need the connection free; a second connection could starve the pool.
    await send(link, { text: 'BEGIN READ ONLY' }, { signal });
    try {
      yield* readAll(await declaredSource(() => own, statement, size, signal), plan, size, () => own);
    } finally {
      await send(link, { text: 'ROLLBACK' }).catch(() => {});
    }
  } finally {
    release(link);
  }
}

/** Behind a transaction pooler, a cursor outside a transaction would be left on another backend. */
async function losesCursors({ link }: LinkRoute, route: Route, signal: AbortSignal | undefined): Promise<boolean> {
  if (link.direct === undefined) await withLink(route, false, signal, (turn) => probeSession(turn, signal));
  return !link.direct && !link.inTransaction;
}

async function* readBatches<T>(plan: StreamPlan<T>, size: number, readAhead: boolean): AsyncGenerator<T[], void> {
  const { signal } = plan;
  checkSignal(signal);
  const route = plan.route.link && plan.route.block?.state !== 'open' ? plan.route.again() : plan.route;
  const replica = chooseReplica(route, plan.intent);
  if (route.link) {
    const { pool } = route.origin;
    // Asked at each step, so that reading from inside a savepoint does not wait for that savepoint.
    const current = (): Route => resolve(route.link.client);
    if (!(await losesCursors(route, current(), signal)) || !pool) {
      if (plan.before) await withLink(current(), false, signal, plan.before);
      return yield* readAll(await declaredSource(current, plan.statement, size, signal), plan, size, current);
    }
    // Not one of the pool's connections: blocks that each hold one and wait for a second would starve it.
    const spare = new pg.Pool(pool.options);
    try {
      return yield* onOwnConnection(spare, plan, size, readAhead);
    } finally {
      await spare.end();
    }
  }
  if (replica) {
    let delivered = false;
    try {
      for await (const rows of onOwnConnection(replica, plan, size, readAhead)) {
        delivered = true;
        yield rows;
      }
      return;
    } catch (error) {
      if (!failsOver(replica, error) || delivered) throw error;
    }
  }
  yield* onOwnConnection(route.pool, plan, size, readAhead);
}

export function stream<T>(plan: StreamPlan<T>): RowStream<T> {
  const size = checkCount(plan.batchSize ?? BATCH_SIZE, 'batchSize', 1);
  const { signal } = plan;
  return {
    [Symbol.asyncIterator]: () => flatten(readBatches(plan, size, false), signal),
    batches: () => readBatches(plan, size, false),
    readable() {
      const readable = Readable.from(flatten(readBatches(plan, size, plan.statement.read !== undefined), signal));
      // Even a paused one lets go of its connection.
      const abort = (): void => void readable.destroy(abortError(signal!));
      signal?.addEventListener('abort', abort);
      return readable.on('close', () => signal?.removeEventListener('abort', abort));
    },
  };
}
