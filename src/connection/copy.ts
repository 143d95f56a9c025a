// `SQL.copyFrom` and `SQL.copyTo`.
import { Writable } from 'node:stream';
import { UsageError } from '../errors.js';
import { Fragment, rawText } from '../sql/fragment.js';
import { tokenize } from '../sql/lexer.js';
import { checkOptions, kindOf } from '../types/inspect-value.js';
import { inContext } from './context.js';
import { checkSource, type Chunks, copyIn } from './copy-in.js';
import { copyOut } from './copy-out.js';
import { probeSession, send, withLink } from './execute.js';
import type { Link } from './link.js';
import type { QueryOptions } from './raw.js';
import { resolve, targetOf } from './route.js';

/** The driver's COPY streams hang or throw on any other statement, so the text is checked first. */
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

/** Keeps the streams of a COPY from waiting for the connection that is waiting for them. */
async function occupying<T>(link: Link, work: () => Promise<T>): Promise<T> {
  const copying: { link: Link | undefined } = { link };
  try {
    return await (link.top ? inContext({ copying }, work) : work());
  } finally {
    copying.link = undefined;
  }
}

/**
 * When a COPY fails, a pooler would hand its backend to another client while data is still arriving, even in the
 * middle of a message. A transaction keeps the backend until all of it has been discarded.
 */
async function onOneBackend<T>(link: Link, signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  if (link.direct === undefined && !link.inTransaction) await probeSession(link, signal);
  if (link.direct || link.inTransaction) return await work();
  await send(link, { text: 'BEGIN' }, { signal });
  try {
    const result = await work();
    await send(link, { text: 'COMMIT' });
    return result;
  } finally {
    if (link.inTransaction) await send(link, { text: 'ROLLBACK' }).catch(() => {});
  }
}

/** Feeds `source`, a stream or an iterable of strings or Buffers, to `COPY ... FROM STDIN`. Returns the row count. */
export async function copyFrom(
  sql: string | Fragment,
  source: Chunks,
  options: Omit<QueryOptions, 'replica'> = {},
): Promise<number> {
  checkOptions(options, ['pool', 'conn', 'signal'], 'SQL.copyFrom');
  const text = copyText(sql, 'FROM STDIN');
  const chunks = typeof source === 'string' || source instanceof Uint8Array ? [source as string | Uint8Array] : source;
  checkSource(chunks, 'SQL.copyFrom');
  return await withLink(resolve(targetOf(options)), 'write', options.signal, (link) =>
    onOneBackend(link, options.signal, () => occupying(link, () => copyIn(link, { text }, chunks, options.signal))),
  );
}

/** Writes the output of `COPY ... TO STDOUT` to `destination` and ends it. Returns the row count. */
export async function copyTo(
  sql: string | Fragment,
  destination: Writable,
  options: Omit<QueryOptions, 'replica'> = {},
): Promise<number> {
  checkOptions(options, ['pool', 'conn', 'signal'], 'SQL.copyTo');
  const text = copyText(sql, 'TO STDOUT');
  if (!(destination instanceof Writable)) {
    throw new UsageError(`SQL.copyTo: expected a writable stream, got ${kindOf(destination)}.`);
  }
  // A stream that fails while the connection is being acquired, such as that of a file in a missing folder.
  destination.once('error', () => {});
  return await withLink(resolve(targetOf(options)), 'write', options.signal, (link) =>
    occupying(link, () => copyOut(link, text, destination, options.signal)),
  );
}
