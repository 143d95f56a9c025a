import type pg from 'pg';
import { TransactionAbortedError, UsageError } from '../errors.js';
import { checkOptions, kindOf } from '../types/inspect-value.js';
import { settlesWithin } from './cancel.js';
import { currentContext, inBlock } from './context.js';
import { isReady, whenReady } from './driver.js';
import { checkSignal } from './failures.js';
import type { Journal } from './journal.js';
import { Block, type Link, rolledBack } from './link.js';
import { acquire, release } from './pool.js';
import { noteWrite } from './replicas.js';
import { endedByHand, type LinkRoute, resolve, type Route, takeTurn, targetOf, type TargetOptions } from './route.js';

export interface BlockOptions extends TargetOptions {
  /** Closes the connection afterwards, for a block that changes session state. */
  autoDestroyConn?: boolean;
}

export type BlockCallback<T> = (conn: pg.PoolClient) => T | Promise<T>;

export const BLOCK_OPTIONS = ['pool', 'conn', 'autoDestroyConn'];

/** How long a query that the callback sent on `conn` and did not await may hold up the release. */
const STRAGGLER_MS = 1000;

export function checkCallback(callback: unknown, call: string): void {
  if (typeof callback !== 'function') throw new UsageError(`${call} takes a function, got ${kindOf(callback)}.`);
}

export function runCallback<T>(block: Block, callback: BlockCallback<T>): T | Promise<T> {
  return inBlock(block, () => callback(block.link.client as pg.PoolClient));
}

/** Two blocks opened side by side on the caller's own client are not nested: the second waits for the first. */
function parentFor({ link, block }: LinkRoute): Block | undefined {
  if (!block || block.root.owned) return block;
  for (let around = currentContext().blocks; around; around = around.outer) {
    if (around.block.link === link && around.block.live()) return block;
  }
  return undefined;
}

/** Opens a block on the route's connection, or on a new one. The caller then has the connection's turn. */
export async function openBlock(
  route: Route,
  options: BlockOptions & { signal?: AbortSignal },
  journal?: Journal,
): Promise<Block> {
  checkSignal(options.signal);
  noteWrite();
  const link = route.link ?? (await acquire(route.pool, options.signal));
  const parent = route.link && parentFor(route);
  const wait = takeTurn(link, parent, route.link && options.signal);
  if (wait) await wait;
  if (route.link && parent && parent.state !== 'open') {
    link.pass();
    parent.live();
    return await openBlock(route.again(), options, journal);
  }
  if (parent?.journal && !link.inTransaction) {
    link.pass();
    throw endedByHand();
  }
  const pool = route.link ? (parent ? parent.pool : (options.pool ?? route.origin.pool)) : route.pool;
  link.discard ||= options.autoDestroyConn === true;
  return (link.top = new Block(link, pool, !route.link, parent, journal ?? parent?.journal));
}

async function awaitStragglers(link: Link): Promise<void> {
  if (!(await settlesWithin(whenReady(link.client), STRAGGLER_MS))) link.discard = true;
}

/** Gives up the connection of an ended outermost block. */
export async function closeBlock(block: Block, options: BlockOptions): Promise<void> {
  if (block.parent) return;
  const { link } = block;
  if (block.owned) {
    if (!isReady(link.client)) await awaitStragglers(link);
    link.checkout!.rolledBack = block.state === 'rolledBack';
    release(link);
  } else if (options.autoDestroyConn) {
    const client = link.client as pg.Client & Partial<pg.PoolClient>;
    if (client.release) client.release(true);
    else await client.end();
  }
}

/** Ends a `connected` block once the work queued in it is done. Returns whether it leaves a transaction to be lost. */
async function finish(block: Block): Promise<boolean> {
  const { link, parent } = block;
  await link.take(block);
  if (block.owned && !isReady(link.client)) await awaitStragglers(link);
  if (block.state === 'open') {
    block.state = 'done';
    link.top = parent;
    block.passHooksOut();
  }
  link.pass();
  return block.owned && link.inTransaction;
}

/**
 * Runs `callback` with one connection, which every call inside it shares, and returns its result. Inside another block
 * of the same pool it takes a turn on that block's connection, as a savepoint does.
 */
export async function connected<T>(callback: BlockCallback<T>, options: BlockOptions = {}): Promise<T> {
  checkCallback(callback, 'SQL.connected');
  checkOptions(options, BLOCK_OPTIONS, 'SQL.connected');
  const block = await openBlock(resolve(targetOf(options)), options);
  block.link.pass();
  let result: T;
  let leftOpen: boolean;
  try {
    result = await runCallback(block, callback);
  } finally {
    leftOpen = await finish(block);
    await closeBlock(block, options);
  }
  if (block.state === 'rolledBack') throw rolledBack();
  if (leftOpen) throw new TransactionAbortedError('The block left a transaction open, which was rolled back.');
  return result;
}
