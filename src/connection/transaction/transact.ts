import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkArity, checkCallback, checkCount, checkOptions, checkSignal } from '../../checks.js';
import {
  AbortError,
  AfterCommitError,
  isServerError,
  SqlFileError,
  TransactionAbortedError,
  UsageError,
  withCallerStack,
} from '../../errors.js';
import type { Block } from '../context/block.js';
import { currentContext, inContext } from '../context/context.js';
import { LocalSettings } from '../context/local-settings.js';
import { UndoLog } from '../context/undo-log.js';
import { cancel } from '../driver/cancel.js';
import { unlessAborted } from '../driver/waits.js';
import { takeTurn, withGrace } from '../route/in-turn.js';
import { resolve, type Route, targetOf } from '../route/route.js';
import { Connection } from '../session/connection.js';
import { isStalePlan } from '../session/prepared.js';
import {
  BLOCK_OPTIONS,
  type BlockCallback,
  type BlockOptions,
  closeBlock,
  leaving,
  openBlock,
  runCallback,
} from './blocks.js';
import { type BeginOptions, TransactionControl } from './control.js';
import { quotePreparedId } from './two-phase.js';

export interface TransactionOptions extends BlockOptions, BeginOptions {
  /** How often to rerun the callback after a serialization failure or deadlock. Only the outermost block retries. */
  retries?: number | undefined;
  /** Aborting cancels the running statement, rolls back and rejects with `AbortError`. */
  signal?: AbortSignal | undefined;
}

const OPTIONS = [...BLOCK_OPTIONS, 'isolation', 'prepareAs', 'readOnly', 'retries', 'settings', 'signal'];
const ISOLATIONS: readonly unknown[] = ['read committed', 'repeatable read', 'serializable'];

function validate(options: TransactionOptions): void {
  checkOptions(options, OPTIONS, 'SQL.transaction');
  const { isolation, retries = 0, settings, prepareAs } = options;
  if (prepareAs !== undefined) quotePreparedId(prepareAs);
  checkCount(retries, 'retries');
  if (isolation !== undefined && !ISOLATIONS.includes(isolation)) {
    throw new UsageError(`isolation must be one of: ${ISOLATIONS.join(', ')}.`);
  }
  if (settings !== undefined) LocalSettings.of(settings);
}

export function backOff(attempt: number): Promise<void> {
  return sleep(Math.random() * Math.min(10 * 2 ** attempt, 1000));
}

/** What the server said, if that is why a block or a file failed. */
export function serverErrorIn(error: unknown): pg.DatabaseError | undefined {
  if (error instanceof TransactionAbortedError || error instanceof SqlFileError) return serverErrorIn(error.cause);
  return isServerError(error) ? error : undefined;
}

/** Whether the server undid everything, and another attempt may well succeed. */
export function isRetryable(error: unknown): boolean {
  const cause = serverErrorIn(error);
  return cause !== undefined && (cause.code === '40001' || cause.code === '40P01' || isStalePlan(cause));
}

/** Rejects on abort without waiting for the callback, after cancelling whatever it has running. */
async function runUntilAborted<T>(block: Block, callback: BlockCallback<T>, signal: AbortSignal): Promise<T> {
  const connection = Connection.of(block.client);
  const { queue, turns } = connection;
  checkSignal(signal);
  let finished = false;
  async function run(): Promise<T> {
    const result = await (async () => await runCallback(block, callback))().finally(() => (finished = true));
    // Wait here for the work that the callback left queued, so that an abort can cancel it. The COMMIT cannot be
    // cancelled.
    await takeTurn(connection, block);
    turns.end();
    if (!queue.isIdle) await queue.whenIdle();
    return result;
  }
  const running = run();
  try {
    const result = await unlessAborted(running, signal);
    checkSignal(signal);
    return result;
  } catch (error) {
    if (signal.aborted && block.state === 'open') {
      connection.abandon(block);
      if (!queue.isIdle) await cancel(connection, queue.whenIdle());
      // A callback that is still running has the client, so the pool must not hand it to anyone else.
      connection.discard ||= block.owned && !finished;
    }
    throw error instanceof AbortError ? withCallerStack(error) : error;
  }
}

async function runHooks(hooks: (() => unknown)[]): Promise<void> {
  const errors: unknown[] = [];
  for (const hook of hooks.splice(0)) {
    try {
      await hook();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length === 0) return;
  const cause = errors.length === 1 ? errors[0] : new AggregateError(errors);
  throw new AfterCommitError('The transaction is committed, but an afterCommit callback failed.', { cause });
}

async function attempt<T>(
  block: Block,
  control: TransactionControl,
  route: Route,
  callback: BlockCallback<T>,
  options: TransactionOptions,
): Promise<T> {
  const { signal } = options;
  try {
    control.begin(options, route.settings);
    const result = await (signal ? runUntilAborted(block, callback, signal) : runCallback(block, callback));
    await control.commit();
    return result;
  } catch (error) {
    await control.rollback();
    const { refusal } = control.transaction;
    throw leaving(refusal && !(error instanceof AbortError) ? withCallerStack(refusal) : error);
  }
}

/**
 * A transaction or savepoint on a route that is already resolved, with options that are known to be valid.
 * @param isOwn It serves one call of pgrecord, and the application does not know of it.
 */
export async function transact<T>(
  route: Route,
  callback: BlockCallback<T>,
  options: TransactionOptions,
  isOwn = true,
): Promise<T> {
  const { retries = 0, signal } = options;
  for (let count = 0; ; count++) {
    const block = await openBlock(route, options, new UndoLog());
    const control = new TransactionControl(block);
    if (isOwn && retries === 0 && control.transaction.isOutermost) block.parsed = new Set();
    const run = (): Promise<T> => attempt(block, control, route, callback, options);
    let result: T;
    try {
      result = await (signal ? withGrace(control.connection, signal, run) : run());
    } catch (error) {
      const again = count < retries && control.transaction.isOutermost && isRetryable(error);
      if (!again || block.owned) await closeBlock(block, options);
      if (!again) throw error;
      await backOff(count);
      continue;
    }
    block.passHooksOut();
    await closeBlock(block, options);
    if (block.afterCommit.length > 0) await runHooks(block.afterCommit);
    return result;
  }
}

/**
 * Runs `callback` between BEGIN and COMMIT and returns its result; a throw rolls back. Every call inside it joins the
 * transaction, and a transaction inside it is a savepoint.
 */
export async function transaction<T>(callback: BlockCallback<T>, options: TransactionOptions = {}): Promise<T> {
  checkArity(arguments, 2, 'SQL.transaction');
  checkCallback(callback, 'SQL.transaction');
  validate(options);
  return await transact(resolve(targetOf(options)), callback, options, false);
}

/**
 * Runs `callback` once the outermost transaction has committed, and never if this one rolls back. Outside a
 * transaction it runs at once, and this returns its result.
 */
export function afterCommit(callback: () => unknown): unknown {
  checkArity(arguments, 1, 'SQL.afterCommit');
  checkCallback(callback, 'SQL.afterCommit');
  const { blocks, pool } = currentContext();
  for (let around = blocks; around; around = around.outer) {
    const block = around.block.live();
    if (block?.foreign) {
      throw new UsageError(
        'SQL.afterCommit cannot see the COMMIT of a transaction that SQL.transaction did not begin.',
      );
    }
    if (block?.prepareAs !== undefined)
      throw new UsageError(
        'SQL.afterCommit cannot see the COMMIT of a prepared transaction. Do that work after SQL.commitPrepared.',
      );
    if (block?.undoLog) return void block.afterCommit.push(pool ? () => inContext({ pool }, callback) : callback);
  }
  return callback();
}
