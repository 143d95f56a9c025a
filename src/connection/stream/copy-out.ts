import type { Writable } from 'node:stream';
import copyStreams from 'pg-copy-streams';
import { UsageError } from '../../errors.js';
import { cancel } from '../driver/cancel.js';
import { isBroken, submitUntimed, whenReady } from '../driver/client.js';
import { unlessAborted } from '../driver/waits.js';
import type { Connection } from '../session/connection.js';
import { supervise } from '../statement/execute.js';
import { Steps } from './steps.js';

/** Pipes the rows until they end or `steps` fails. Either way the server has finished with the statement afterwards. */
async function pump(
  { client }: Connection,
  text: string,
  destination: Writable,
  steps: Steps,
  signal: AbortSignal | undefined,
): Promise<{ rowCount: number }> {
  let serverError: Error | undefined;
  const source = submitUntimed(client, copyStreams.to(text)).on('error', (error) => (serverError = error));
  const ended = new Promise((done, fail) => source.on('end', done).on('error', fail));
  source.pipe(destination, { end: false });
  try {
    await steps.wait((done, fail) => void (signal ? unlessAborted(ended, signal) : ended).then(done, fail));
  } catch (error) {
    source.unpipe(destination).resume();
    if (!serverError) {
      steps.fail(error);
      await cancel(client, ended);
    }
    await ended;
  }
  // The rows can all arrive and the statement still fail, or the connection drop.
  await whenReady(client);
  if (serverError || isBroken(client)) throw serverError ?? new Error('Connection terminated unexpectedly');
  return { rowCount: source.rowCount };
}

/** Runs `COPY ... TO STDOUT` on a connection whose turn the caller has. A failing destination cancels it. */
export async function copyOut(
  connection: Connection,
  text: string,
  destination: Writable,
  signal?: AbortSignal,
): Promise<number> {
  const steps = new Steps();
  const onError = (error: unknown): void => steps.fail(error);
  const onClose = (): void => steps.fail(new UsageError('The destination closed before the COPY had ended.'));
  destination.on('error', onError).on('close', onClose);
  if (destination.errored) onError(destination.errored);
  if (destination.destroyed || destination.writableEnded) onClose();
  const isStandard = destination === process.stdout || destination === process.stderr;
  try {
    if (steps.failure) throw steps.failure.error;
    const { rowCount } = await supervise(connection, { text }, () =>
      pump(connection, text, destination, steps, signal),
    );
    await steps.wait<void>((done) => (isStandard ? done() : destination.once('finish', done).end()));
    return rowCount;
  } catch (error) {
    const cause = steps.failure ? steps.failure.error : error;
    if (!isStandard) destination.once('error', () => {}).destroy(cause as Error);
    throw cause;
  } finally {
    destination.off('error', onError).off('close', onClose);
  }
}
