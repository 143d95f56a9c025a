// The three ways to read a statement's rows a batch at a time.
import type pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { checkSignal } from '../../checks.js';
import { AbortError, isServerError, TransactionEndedError, withCallerStack } from '../../errors.js';
import { cancelAndSever, cancelOnAbort } from '../driver/cancel.js';
import { isBroken } from '../driver/client.js';
import type { ColumnDescription } from '../driver/command.js';
import { mendCursor, queryTimeout } from '../driver/internals.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import { announce } from '../driver/tracing.js';
import { withGrace } from '../route/in-turn.js';
import type { Route } from '../route/route.js';
import type { Connection } from '../session/connection.js';
import { report, startClock } from '../statement/events.js';
import { checkStatement, send, withConnection } from '../statement/execute.js';
import { explain } from '../statement/failures.js';
import type { Statement } from '../statement/statement.js';

export interface Fetched {
  rows: RawRow[];
  columns: readonly ColumnDescription[];
  /** The server's command tag, once the statement has ended. */
  tag?: string;
}

export interface OpenCursor {
  /** A batch shorter than the batch size is the last. */
  read(): Promise<Fetched>;
  /** Never throws: the connection is usable afterwards, or broken. */
  close(): Promise<void>;
}

interface Portal {
  read(): Promise<Fetched>;
  close(): void;
}

export type MakePortal = (connection: Connection, statement: Statement<unknown>, size: number) => Portal;

const asText = { rowMode: 'array', types: { getTypeParser: () => (text: string) => text } } as const;

export const cursorPortal: MakePortal = ({ queue }, { text, values }, size) => {
  const cursor = new Cursor<RawRow>(text, [...values!], asText);
  queue.add({ query: mendCursor(cursor) });
  return {
    read: () =>
      new Promise((resolve, reject) => {
        cursor.read(size, (error, rows, result?: pg.QueryResult) => {
          if (error) reject(error);
          else
            resolve({ rows, columns: result?.fields ?? [], tag: [result?.command, result?.rowCount].join(' ').trim() });
        });
      }),
    close: () => cursor.close(() => {}),
  };
};

/** Reads one batch ahead, as a Node stream does. Only for statements whose columns are known. */
export const queryStreamPortal: MakePortal = ({ queue }, { text, values }, size) => {
  const stream = new QueryStream(text, [...values!], { ...asText, batchSize: size });
  queue.add({ query: mendCursor(stream) });
  const arrivals = stream.on('error', () => {})[Symbol.asyncIterator]() as AsyncIterator<RawRow>;
  return {
    async read() {
      const rows: RawRow[] = [];
      while (rows.length < size) {
        const next = await arrivals.next();
        if (next.done) break;
        rows.push(next.value);
      }
      return { rows, columns: [] };
    },
    close: () => stream.destroy(),
  };
};

/** A protocol-level cursor, which occupies its connection until it is closed. */
export function openPortal(
  open: MakePortal,
  connection: Connection,
  statement: Statement<unknown>,
  size: number,
): OpenCursor {
  const { client, queue } = connection;
  const { signal } = statement;
  checkStatement(connection, statement);
  const started = startClock();
  const mayBeStored = !connection.inTransaction;
  const ticket = queue.corked(() => announce(client, statement.text, false));
  const portal = open(connection, { ...statement, text: ticket.text }, size);
  const timeout = queryTimeout(client);
  let count = 0;
  let failure: unknown;
  let fail: (error: Error) => void = () => {};
  // The server's reason may come between two reads, and says more than the socket's error that follows it.
  let reason: Error | undefined;
  // After its last row a cursor ignores a lost connection or a failed commit, and would never answer.
  const onLoss = (error: Error): void => fail((reason ??= error));
  client.on('error', (connection.onFailure = onLoss));
  return {
    async read() {
      const timer = timeout > 0 ? setTimeout(() => fail(new Error('Query read timeout')), timeout) : undefined;
      try {
        checkSignal(signal);
        // A stream that lost its connection while it read ahead would never say so.
        if (reason) throw reason;
        const reading = new Promise<Fetched>((resolve, reject) => void portal.read().then(resolve, (fail = reject)));
        const batch = await (signal ? cancelOnAbort(connection, reading, signal) : reading);
        count += batch.rows.length;
        return batch;
      } catch (error) {
        clearTimeout(timer);
        if (isServerError(error)) await withGrace(connection, signal, () => queue.whenIdle());
        // The driver gave up on a statement that may still be running.
        else if (!(error instanceof AbortError)) cancelAndSever(connection);
        throw (failure = withCallerStack(explain(connection, error as Error, statement, mayBeStored)));
      } finally {
        clearTimeout(timer);
      }
    },
    async close() {
      client.off('error', onLoss);
      connection.onFailure = undefined;
      if (!isBroken(client)) portal.close();
      await withGrace(connection, signal, () => queue.whenIdle());
      ticket.callback?.(failure, { rowCount: count });
      report(statement, started, failure ? null : count, failure);
    },
  };
}

/** A cursor made by DECLARE, which leaves the connection free between batches. `route` is asked at each step. */
export async function declareCursor(
  route: () => Route,
  statement: Statement<unknown>,
  size: number,
): Promise<OpenCursor> {
  const { signal } = statement;
  const first = route();
  let home: Connection;
  let name: string;
  let held = false;
  await withConnection(first, { signal, alone: true }, async (connection) => {
    home = connection;
    name = `pgrecord_cursor_${++connection.cursors.declared}`;
    held = !connection.inTransaction;
    const text = `DECLARE ${name} NO SCROLL CURSOR ${held ? 'WITH HOLD ' : ''}FOR ${statement.text}`;
    await send(connection, { ...statement, text, read: undefined, prepare: false, handWritten: false, alone: false });
    if (held) connection.cursors.held++;
  });

  const onCursor = <T>(work: (connection: Connection) => Promise<T>): Promise<T> => {
    const ended = (): never => {
      throw new TransactionEndedError('The block that this stream was opened in has ended. Finish reading inside it.');
    };
    const now = first.block && !first.block.live() ? ended() : route();
    return withConnection(now.connection === home ? { ...now, again: ended } : ended(), { alone: true }, work);
  };

  return {
    async read() {
      const fetch = {
        text: `FETCH ${size} FROM ${name}`,
        values: [],
        read: fieldsOf,
        describe: true,
        output: statement.output,
        prepare: false,
        signal,
      };
      return await onCursor((connection) => send(connection, fetch));
    },
    async close() {
      try {
        await onCursor(async (connection) => {
          // In a failed transaction CLOSE would fail too, and after one it would find nothing.
          if (!held && connection.client.getTransactionStatus() !== 'T') return;
          await withGrace(connection, signal, () => send(connection, { text: `CLOSE ${name}` }));
          if (held) connection.cursors.held--;
        });
      } catch {
        // The cursor ends with its transaction or, if held, with the connection, which is then not reused.
      }
    },
  };
}
