import { setTimeout as sleep } from 'node:timers/promises';
import { AbortError, AfterCommitError, SqlFileError, TransactionAbortedError, UsageError } from '../errors.js';
import { checkCount, checkOptions, isPlainObject } from '../types/inspect-value.js';
import {
  BLOCK_OPTIONS,
  type BlockCallback,
  type BlockOptions,
  checkCallback,
  closeBlock,
  openBlock,
  runCallback,
} from './blocks.js';
import { cancel, unlessAborted } from './cancel.js';
import { currentContext } from './context.js';
import { isReady, whenReady } from './driver.js';
import { isStalePlan } from './execute.js';
import { checkSignal, isServerError, withCallerStack } from './failures.js';
import { Journal } from './journal.js';
import type { Block } from './link.js';
import { resolve, type Route, targetOf } from './route.js';
import { type LevelOptions, TransactionLevel } from './transaction-level.js';

export interface TransactionOptions extends BlockOptions, LevelOptions {
  /** How often to run the callback again after a serialization failure or deadlock. Only the outermost block retries. */
  retries?: number;
  /** Aborting cancels the running statement, rolls back and rejects with `AbortError`. */
  signal?: AbortSignal;
}

const OPTIONS = [...BLOCK_OPTIONS, 'isolation', 'readOnly', 'retries', 'settings', 'signal'];
const ISOLATIONS: readonly unknown[] = ['read committed', 'repeatable read', 'serializable'];

function validate(options: TransactionOptions): void {
  checkOptions(options, OPTIONS, 'SQL.transaction');
  const { isolation, retries = 0, settings = {} } = options;
  checkCount(retries, 'retries');
  if (isolation !== undefined && !ISOLATIONS.includes(isolation)) {
    throw new UsageError(`isolation must be one of: ${ISOLATIONS.join(', ')}.`);
  }
  const isScalar = (value: unknown): boolean => ['string', 'number', 'boolean'].includes(typeof value);
  if (!isPlainObject(settings) || !Object.values(settings).every(isScalar)) {
    throw new UsageError('settings must be an object of strings, numbers and booleans.');
  }
}

export function backOff(attempt: number): Promise<void> {
  return sleep(Math.random() * Math.min(10 * 2 ** attempt, 1000));
}

/** Whether the server undid everything, and another attempt may well succeed. */
export function isRetryable(error: unknown): boolean {
  const cause = error instanceof TransactionAbortedError || error instanceof SqlFileError ? error.cause : error;
  return isServerError(cause) && (cause.code === '40001' || cause.code === '40P01' || isStalePlan(cause));
}

/** Rejects on abort without waiting for the callback, after cancelling whatever it has running. */
async function runUntilAborted<T>(block: Block, callback: BlockCallback<T>, signal: AbortSignal): Promise<T> {
  const { link } = block;
  checkSignal(signal);
  let finished = false;
  const running = (async () => await runCallback(block, callback))().finally(() => (finished = true));
  try {
    const result = await unlessAborted(running, signal);
    checkSignal(signal);
    return result;
  } catch (error) {
    if (signal.aborted && block.state === 'open') {
      link.abandon(block);
      if (!isReady(link.client)) await cancel(link.client, whenReady(link.client));
      // A callback that is still running has the client, so the pool must not hand it to anyone else.
      link.discard ||= block.owned && !finished;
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

/** A transaction or savepoint on a route that is already resolved, with options that are known to be valid. */
export async function transact<T>(route: Route, callback: BlockCallback<T>, options: TransactionOptions): Promise<T> {
  const { retries = 0, signal } = options;
  for (let attempt = 0; ; attempt++) {
    const block = await openBlock(route, options, new Journal());
    const level = new TransactionLevel(block);
    let result: T;
    try {
      await level.begin(options, signal);
      result = await (signal ? runUntilAborted(block, callback, signal) : runCallback(block, callback));
      await level.commit();
    } catch (error) {
      await level.rollback();
      const again = attempt < retries && !level.savepoint && isRetryable(error);
      if (!again || block.owned) await closeBlock(block, options);
      if (!again) throw error;
      await backOff(attempt);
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
  checkCallback(callback, 'SQL.transaction');
  validate(options);
  return await transact(resolve(targetOf(options)), callback, options);
}

/**
 * Runs `callback` once the outermost transaction has committed, and never if this one rolls back. Outside a
 * transaction it runs at once, and this returns its result.
 */
export function afterCommit(callback: () => unknown): unknown {
  checkCallback(callback, 'SQL.afterCommit');
  for (let around = currentContext().blocks; around; around = around.outer) {
    const block = around.block.live();
    if (block?.foreign) {
      throw new UsageError(
        'SQL.afterCommit cannot see the COMMIT of a transaction that SQL.transaction did not begin.',
      );
    }
    if (block?.journal) return void block.afterCommit.push(callback);
  }
  return callback();
}
