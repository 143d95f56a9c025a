import { Writable } from 'node:stream';
import copyStreams from 'pg-copy-streams';
import { UsageError } from '../errors.js';
import { Fragment, rawText } from '../sql/fragment.js';
import { tokenize } from '../sql/lexer.js';
import { checkOptions, kindOf } from '../types/inspect-value.js';
import { cancel, unlessAborted } from './cancel.js';
import { inContext } from './context.js';
import { isBroken, whenReady } from './driver.js';
import { probeSession, send, supervise, withLink } from './execute.js';
import type { Subject } from './failures.js';
import type { Link } from './link.js';
import type { QueryOptions } from './raw.js';
import { resolve, targetOf } from './route.js';

export type Chunks = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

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

/** Waits for one step of a COPY, or for its failure. Racing one long-lived promise instead would leak per step. */
class Steps {
  failure: { error: unknown } | undefined;
  private interrupt: ((error: unknown) => void) | undefined;

  fail(error: unknown): void {
    this.failure ??= { error };
    this.interrupt?.(error);
  }

  wait<T>(start: (done: (value: T | PromiseLike<T>) => void, fail: (error: unknown) => void) => void): Promise<T> {
    return new Promise((done, fail) => {
      if (this.failure) throw this.failure.error;
      start(done, (this.interrupt = fail));
    });
  }
}

/** Runs `COPY ... FROM STDIN` on a connection whose turn the caller has. A failing source aborts it. */
export async function copyIn(
  link: Link,
  statement: { text: string; subject?: Subject },
  chunks: Chunks,
  signal: AbortSignal | undefined,
): Promise<number> {
  let sourceFailure: { error: unknown } | undefined;
  async function feed(): Promise<{ rowCount: number }> {
    const steps = new Steps();
    const sink = link.client.query(copyStreams.from(statement.text)).on('error', (error) => steps.fail(error));
    const source = (async function* () {
      yield* chunks;
    })();
    try {
      for (;;) {
        const pull = (): Promise<IteratorResult<unknown>> =>
          signal ? unlessAborted(source.next(), signal) : source.next();
        const next = await steps.wait<IteratorResult<unknown>>((done, fail) => void pull().then(done, fail));
        if (next.done) break;
        if (!sink.write(next.value)) await steps.wait<void>((done) => sink.once('drain', done));
      }
    } catch (error) {
      source.return().catch(() => {});
      if (steps.failure) throw steps.failure.error;
      sourceFailure = { error };
      // Sends CopyFail; the server's answer arrives as the sink's error.
      await steps.wait(() => sink.destroy());
    }
    await steps.wait<void>((done) => sink.once('finish', done).end());
    return { rowCount: sink.rowCount };
  }
  try {
    return (await supervise(link, statement, signal, feed)).rowCount;
  } catch (error) {
    throw sourceFailure ? sourceFailure.error : error;
  }
}

async function copyOut(link: Link, text: string, destination: Writable, signal?: AbortSignal): Promise<number> {
  const { client } = link;
  const steps = new Steps();
  const onError = (error: unknown): void => steps.fail(error);
  const onClose = (): void => steps.fail(new UsageError('The destination closed before the COPY had ended.'));
  destination.on('error', onError).on('close', onClose);
  if (destination.errored) onError(destination.errored);
  if (destination.destroyed || destination.writableEnded) onClose();

  async function drain(): Promise<{ rowCount: number }> {
    const source = client.query(copyStreams.to(text));
    const ended = new Promise((done, fail) => source.on('end', done).on('error', fail));
    source.pipe(destination, { end: false });
    let serverFailed = false;
    try {
      const watched = ended.catch((error: unknown) => {
        serverFailed = true;
        throw error;
      });
      await steps.wait((done, fail) => void (signal ? unlessAborted(watched, signal) : watched).then(done, fail));
    } catch (error) {
      source.unpipe(destination).resume();
      if (!serverFailed) {
        steps.fail(error);
        await cancel(client, ended);
        await ended;
      } else throw error;
    }
    // The rows can all arrive and the statement still fail, or the connection drop.
    let late: Error | undefined;
    source.on('error', (error) => (late = error));
    await whenReady(client);
    if (late || isBroken(client)) throw late ?? new Error('Connection terminated unexpectedly');
    return { rowCount: source.rowCount };
  }

  try {
    if (steps.failure) throw steps.failure.error;
    const { rowCount } = await supervise(link, { text }, undefined, drain);
    destination.off('close', onClose);
    const isStandard = destination === process.stdout || destination === process.stderr;
    await steps.wait<void>((done) => (isStandard ? done() : destination.once('finish', done).end()));
    destination.off('error', onError);
    return rowCount;
  } catch (error) {
    const cause = steps.failure ? steps.failure.error : error;
    destination.off('close', onClose).destroy(cause as Error);
    throw cause;
  }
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
  if (!(Symbol.iterator in Object(chunks) || Symbol.asyncIterator in Object(chunks))) {
    throw new UsageError(`SQL.copyFrom: expected a stream or an iterable, got ${kindOf(source)}.`);
  }
  // A stream that fails before it is read, such as that of a missing file, reports again when it is.
  (chunks as Partial<NodeJS.ReadableStream>).on?.('error', () => {});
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
