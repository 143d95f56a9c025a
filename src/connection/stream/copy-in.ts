import { setImmediate as nextTurn } from 'node:timers/promises';
import { kindOf } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { isBackendBusy } from '../driver/cancel.js';
import type { Copy, CopyChannel } from '../driver/command.js';
import type { Connection } from '../session/connection.js';
import { send } from '../statement/execute.js';
import type { Statement } from '../statement/statement.js';

export type Chunks = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

export function usedUp(call: string): UsageError {
  return new UsageError(
    `${call}: the source has been read already. A transaction that is retried has to make it anew.`,
  );
}

export function checkSource(source: unknown, call: string): void {
  if (typeof source !== 'object' || !source || !(Symbol.iterator in source || Symbol.asyncIterator in source)) {
    throw new UsageError(`${call}: expected a stream or an iterable, got ${kindOf(source)}.`);
  }
  if ((source as { readableEnded?: boolean }).readableEnded) throw usedUp(call);
  // Ignore the error of a stream that fails early, as a missing file does. Reading the stream throws it again.
  (source as Partial<NodeJS.ReadableStream>).on?.('error', () => {});
}

/** For a loop over a source that never waits: returns a promise now and then, so that timers and signals get a turn. */
export function pacer(): () => Promise<void> | undefined {
  let since = performance.now();
  return () => (performance.now() - since < 10 ? undefined : nextTurn().then(() => void (since = performance.now())));
}

/**
 * Whether a COPY that has been silent for `query_timeout` may go on. Behind a pooler we cannot ask, so it always may.
 */
export async function isCopyAlive(connection: Connection): Promise<boolean> {
  return !connection.session.direct || (await isBackendBusy(connection));
}

/** Runs `COPY ... FROM STDIN` on a connection whose turn the caller has. A failing source aborts it. */
export async function copyIn(connection: Connection, statement: Statement, chunks: Chunks): Promise<number> {
  const { signal } = statement;
  let sourceFailure: { error: unknown } | undefined;
  let channel: CopyChannel | undefined;
  let [isOver, isPulling] = [false, false];
  let start!: () => void;
  const started = new Promise<void>((resolve) => (start = resolve));
  const copy: Copy = {
    startIn(opened) {
      channel = opened;
      start();
    },
    keepsWaiting: async () => isPulling || (await isCopyAlive(connection)),
  };
  const commitsItself = !connection.inTransaction;
  // Nothing can be stored until the server has been told that the data is complete.
  const running = { ...statement, copy, alone: true, writes: false };

  async function feed(): Promise<void> {
    const pace = pacer();
    await started;
    isPulling = true;
    for await (const chunk of chunks) {
      isPulling = false;
      if (isOver || signal?.aborted) break;
      if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array))
        throw new UsageError(`COPY takes strings and Buffers, got ${kindOf(chunk)}.`);
      const wait = channel!.write(typeof chunk === 'string' ? Buffer.from(chunk) : chunk) ?? pace();
      if (wait) await wait;
      if (isOver) break;
      isPulling = true;
    }
    isPulling = false;
    if (isOver || signal?.aborted) return channel?.fail();
    running.writes = commitsItself;
    channel!.end();
  }
  const abort = (): void => channel?.fail();
  signal?.addEventListener('abort', abort);
  // Not awaited, as the source may be waiting for something that never comes.
  feed().catch((error: unknown) => {
    isPulling = false;
    sourceFailure = { error };
    abort();
  });
  try {
    return (await send(connection, running)).rowCount!;
  } catch (error) {
    throw sourceFailure ? sourceFailure.error : error;
  } finally {
    isOver = true;
    start();
    signal?.removeEventListener('abort', abort);
  }
}
