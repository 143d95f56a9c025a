import copyStreams from 'pg-copy-streams';
import { kindOf } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { submitUntimed } from '../driver/client.js';
import { unlessAborted } from '../driver/waits.js';
import type { Connection } from '../session/connection.js';
import { supervise } from '../statement/execute.js';
import type { Statement } from '../statement/statement.js';
import { Steps } from './steps.js';

export type Chunks = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

export function checkSource(source: unknown, call: string): void {
  if (typeof source !== 'object' || !source || !(Symbol.iterator in source || Symbol.asyncIterator in source)) {
    throw new UsageError(`${call}: expected a stream or an iterable, got ${kindOf(source)}.`);
  }
  // A stream that fails before it is read, such as that of a missing file, reports again when it is.
  (source as Partial<NodeJS.ReadableStream>).on?.('error', () => {});
}

/** Runs `COPY ... FROM STDIN` on a connection whose turn the caller has. A failing source aborts it. */
export async function copyIn(connection: Connection, statement: Statement, chunks: Chunks): Promise<number> {
  const { signal } = statement;
  let sourceFailure: { error: unknown } | undefined;
  async function feed(): Promise<{ rowCount: number }> {
    const steps = new Steps();
    const sink = submitUntimed(connection.client, copyStreams.from(statement.text)).on('error', (error) =>
      steps.fail(error),
    );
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
    return (await supervise(connection, statement, feed)).rowCount;
  } catch (error) {
    throw sourceFailure ? sourceFailure.error : error;
  }
}
