// `SQL.copyFrom` and `SQL.copyTo`.
import { Writable } from 'node:stream';
import type pg from 'pg';
import { checkArity, checkOptions, kindOf } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { Fragment, rawText } from '../../sql/fragment.js';
import { tokenize } from '../../sql/lexer.js';
import { inContext } from '../context/context.js';
import { PglitePool } from '../pglite/pool.js';
import { checkCopyOut } from '../pool/citus.js';
import { resolve, targetOf, type TargetOptions } from '../route/route.js';
import type { Connection } from '../session/connection.js';
import { learnServer, withConnection } from '../statement/execute.js';
import { checkSource, type Chunks, copyIn } from './copy-in.js';
import { copyOut } from './copy-out.js';

export interface CopyOptions extends TargetOptions {
  /** Aborting cancels the COPY on the server and rejects with `AbortError`. */
  signal?: AbortSignal | undefined;
}

/** Any other statement would run without reading or writing the stream, so the text is checked first. */
function copyText(sql: string | Fragment, ending: 'FROM STDIN' | 'TO STDOUT'): string {
  if (sql instanceof Fragment && sql.values.length > 0) {
    throw new UsageError('COPY cannot bind values. Write constants with new SQL.Value(text, { quote: true }).');
  }
  const text = sql instanceof Fragment ? sql.text : rawText(sql);
  const code = Array.from(tokenize(text), (token) =>
    token.kind === 'word' || token.text === ';' ? `${token.text.toUpperCase()} ` : '',
  ).join('');
  if (!code.startsWith('COPY ') || !code.includes(` ${ending} `) || /; ./.test(code)) {
    throw new UsageError(`Expected a single COPY ... ${ending} statement.`);
  }
  return text;
}

/** Runs a COPY so that its source or destination gets an error, not a deadlock, if it queries the same connection. */
async function occupying<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
  const copying: { client: pg.ClientBase | undefined } = { client: connection.client };
  try {
    const isOnlyOne = connection.top || connection.test || connection.pool instanceof PglitePool;
    return await (isOnlyOne ? inContext({ copying }, work) : work());
  } finally {
    copying.client = undefined;
  }
}

function runCopy(options: CopyOptions, work: (connection: Connection) => Promise<number>): Promise<number> {
  const { signal } = options;
  return withConnection(resolve(targetOf(options)), { writes: true, alone: true, signal }, async (connection) => {
    if (connection.session.direct === undefined) await learnServer(connection, signal);
    return await occupying(connection, () => work(connection));
  });
}

/** Feeds `source`, a stream or an iterable of strings or Buffers, to `COPY ... FROM STDIN`. Returns the row count. */
export async function copyFrom(sql: string | Fragment, source: Chunks, options: CopyOptions = {}): Promise<number> {
  checkArity(arguments, 3, 'SQL.copyFrom');
  checkOptions(options, ['pool', 'conn', 'signal'], 'SQL.copyFrom');
  const text = copyText(sql, 'FROM STDIN');
  const chunks = typeof source === 'string' || source instanceof Uint8Array ? [source as string | Uint8Array] : source;
  checkSource(chunks, 'SQL.copyFrom');
  // When a COPY fails outside a transaction, a pooler hands its backend to another client while data is still arriving.
  return await runCopy(options, (connection) =>
    copyIn(connection, { text, signal: options.signal, needsTransaction: !connection.session.direct }, chunks),
  );
}

/** Writes the output of `COPY ... TO STDOUT` to `destination` and ends it. Returns the row count. */
export async function copyTo(
  sql: string | Fragment,
  destination: Writable,
  options: CopyOptions = {},
): Promise<number> {
  checkArity(arguments, 3, 'SQL.copyTo');
  checkOptions(options, ['pool', 'conn', 'signal'], 'SQL.copyTo');
  const text = copyText(sql, 'TO STDOUT');
  if (!(destination instanceof Writable)) {
    throw new UsageError(`SQL.copyTo: expected a writable stream, got ${kindOf(destination)}.`);
  }
  // The stream may fail while we wait for a connection, as a file in a missing folder does. `copyOut` reports that.
  destination.once('error', () => {});
  return await runCopy(options, (connection) => {
    checkCopyOut(connection, text);
    return copyOut(connection, text, destination, options.signal);
  });
}
