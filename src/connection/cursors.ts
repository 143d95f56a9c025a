// The three ways to read a statement's rows a batch at a time.
import type pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { TransactionEndedError } from '../errors.js';
import { cancelOnAbort } from './cancel.js';
import { asIs, isBroken, queryTimeout, type RawRow, type ResultColumn, submitUntimed, whenReady } from './driver.js';
import { report, startClock } from './events.js';
import {
  type CallOptions,
  checkLocks,
  checkParameterCount,
  send,
  settle,
  type Statement,
  withLink,
} from './execute.js';
import { checkSignal } from './failures.js';
import type { Link } from './link.js';
import type { Route } from './route.js';

export interface Batch {
  rows: RawRow[];
  columns: readonly ResultColumn[];
  /** The server's command tag, once the statement has ended. */
  tag?: string;
}

export interface Source {
  /** A batch shorter than the batch size is the last. */
  read(): Promise<Batch>;
  /** Never throws: the connection is usable afterwards, or broken. */
  close(): Promise<void>;
}

interface Portal {
  read(): Promise<Batch>;
  close(): void;
}

export type OpenPortal = (client: pg.ClientBase, statement: Statement<unknown>, size: number) => Portal;

const asText = { rowMode: 'array', types: { getTypeParser: () => (text: string) => text } } as const;

export const cursorPortal: OpenPortal = (client, { text, values }, size) => {
  const cursor = submitUntimed(client, new Cursor<RawRow>(text, [...values!], asText));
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
export const queryStreamPortal: OpenPortal = (client, { text, values }, size) => {
  const stream = submitUntimed(client, new QueryStream(text, [...values!], { ...asText, batchSize: size }));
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
export function portalSource(
  open: OpenPortal,
  link: Link,
  statement: Statement<unknown>,
  size: number,
  signal: AbortSignal | undefined,
): Source {
  const { client } = link;
  checkLocks(link, statement);
  checkParameterCount(statement.values);
  const started = startClock();
  const portal = open(client, statement, size);
  const timeout = queryTimeout(client);
  let count = 0;
  let failure: unknown;
  let fail: (error: Error) => void = () => {};
  // After its last row a cursor ignores a lost connection or a failed commit, and would never answer.
  const onLoss = (error: Error): void => fail(error);
  client.on('error', (link.onFailure = onLoss));
  return {
    async read() {
      const timer = timeout > 0 ? setTimeout(() => fail(new Error('Query read timeout')), timeout) : undefined;
      try {
        checkSignal(signal);
        const reading = new Promise<Batch>((resolve, reject) => void portal.read().then(resolve, (fail = reject)));
        const batch = await (signal ? cancelOnAbort(client, reading, signal) : reading);
        count += batch.rows.length;
        return batch;
      } catch (error) {
        throw (failure = await settle(link, error, signal));
      } finally {
        clearTimeout(timer);
      }
    },
    async close() {
      client.off('error', onLoss);
      link.onFailure = undefined;
      if (!isBroken(client)) portal.close();
      await whenReady(client);
      report(statement.text, started, failure ? null : count, failure);
    },
  };
}

let declared = 0;

/** A cursor made by DECLARE, which leaves the connection free between batches. `route` is asked at each step. */
export async function declaredSource(
  route: () => Route,
  statement: Statement<unknown>,
  size: number,
  signal: AbortSignal | undefined,
): Promise<Source> {
  const name = `pgrecord_cursor_${++declared}`;
  const options: CallOptions = { signal, prepare: false };
  const first = route();
  let home: Link;
  let held = false;
  await withLink(first, false, signal, async (link) => {
    home = link;
    held = !link.inTransaction;
    const text = `DECLARE ${name} NO SCROLL CURSOR ${held ? 'WITH HOLD ' : ''}FOR ${statement.text}`;
    await send(link, { ...statement, text, read: undefined, describe: undefined }, options);
    if (held) link.heldCursors++;
  });

  const onCursor = <T>(work: (link: Link) => Promise<T>): Promise<T> => {
    const ended = (): never => {
      throw new TransactionEndedError('The block that this stream was opened in has ended. Finish reading inside it.');
    };
    const now = first.block && !first.block.live() ? ended() : route();
    return withLink(now.link === home ? { ...now, again: ended } : ended(), false, undefined, work);
  };

  return {
    async read() {
      const fetch = { text: `FETCH ${size} FROM ${name}`, read: asIs };
      return await onCursor((link) => send(link, fetch, options));
    },
    async close() {
      try {
        await onCursor(async (link) => {
          // In a failed transaction CLOSE would fail too, and after one it would find nothing.
          if (!held && link.client.getTransactionStatus() !== 'T') return;
          await send(link, { text: `CLOSE ${name}` });
          if (held) link.heldCursors--;
        });
      } catch {
        // The cursor ends with its transaction or, if held, with the connection, which is then not reused.
      }
    },
  };
}
