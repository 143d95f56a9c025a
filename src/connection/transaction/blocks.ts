import type pg from 'pg';
import { checkArity, checkCallback, checkOptions, checkSignal } from '../../checks.js';
import { isServerError, TransactionAbortedError, UsageError } from '../../errors.js';
import { Block, endedByHand, rolledBack } from '../context/block.js';
import { currentContext, inBlock } from '../context/context.js';
import type { UndoLog } from '../context/undo-log.js';
import { isBroken } from '../driver/client.js';
import { settlesWithin, unlessAborted } from '../driver/waits.js';
import { acquire, release, STRAGGLER_MS } from '../pool/checkout.js';
import { defaultIn } from '../pool/pool.js';
import { checkSettings, takeTurn } from '../route/in-turn.js';
import { noteWrite } from '../route/replicas.js';
import { type ConnectionRoute, resolve, type Route, targetOf, type TargetOptions } from '../route/route.js';
import { Connection } from '../session/connection.js';
import { classify } from '../statement/failures.js';

export interface BlockOptions extends TargetOptions {
  /** Closes the connection afterwards, for a block that changes session state. */
  autoDestroyConn?: boolean | undefined;
}

export type BlockCallback<T> = (conn: pg.PoolClient) => T | Promise<T>;

export const BLOCK_OPTIONS = ['pool', 'conn', 'autoDestroyConn'];

export function runCallback<T>(block: Block, callback: BlockCallback<T>): T | Promise<T> {
  return inBlock(block, () => callback(block.client as pg.PoolClient));
}

/** Classifies an error that leaves a block, since one from the callback's own query on `conn` is still `pg`'s. */
export function leaving(error: unknown): unknown {
  return isServerError(error) ? classify(error, undefined) : error;
}

/** Two blocks opened side by side on the caller's own client are not nested: the second waits for the first. */
function parentFor({ connection, block }: ConnectionRoute): Block | undefined {
  if (!block || block.root.owned || connection.test) return block;
  for (let around = currentContext().blocks; around; around = around.outer) {
    if (around.block.client === connection.client && around.block.live()) return block;
  }
  return undefined;
}

/** Opens a block on the route's connection, or on a new one. The caller then has the connection's turn. */
export async function openBlock(
  route: Route,
  options: BlockOptions & { signal?: AbortSignal },
  undoLog?: UndoLog,
): Promise<Block> {
  checkSignal(options.signal);
  noteWrite();
  const connection = route.connection ? route.connection : await acquire(route.pool, options.signal);
  const parent = route.connection && parentFor(route);
  const wait = takeTurn(connection, parent, route.connection && options.signal);
  if (wait) await wait;
  if (route.connection && parent && parent.state !== 'open') {
    connection.turns.end();
    parent.live();
    return await openBlock(route.again(), options, undoLog);
  }
  try {
    // Whether there is a transaction is known only once the queries that other code has sent are answered.
    if (route.connection && !connection.queue.isIdle) {
      const idle = connection.queue.whenIdle();
      await (options.signal ? unlessAborted(idle, options.signal) : idle);
    }
    if (parent?.undoLog && !connection.inTransaction && !isBroken(connection.client)) throw endedByHand();
    if (route.connection) checkSettings(route, parent);
  } catch (error) {
    connection.turns.end();
    throw error;
  }
  const pool = route.connection ? (parent ? parent.pool : (options.pool ?? route.origin.pool)) : route.pool;
  connection.discard ||= options.autoDestroyConn === true;
  const block = new Block(
    connection.client,
    pool,
    !route.connection,
    parent,
    undoLog ?? parent?.undoLog,
    connection.inTransaction,
  );
  const fallback = defaultIn(currentContext());
  block.isOfDefault = !fallback || fallback === pool;
  return (connection.top = block);
}

async function awaitStragglers(connection: Connection): Promise<void> {
  if (!(await settlesWithin(connection.queue.whenIdle(), STRAGGLER_MS))) connection.discard = true;
}

/** Gives up the connection of an ended outermost block. */
export async function closeBlock(block: Block, options: BlockOptions): Promise<void> {
  if (block.parent) return;
  const connection = Connection.of(block.client);
  if (block.owned) {
    if (!connection.queue.isIdle) await awaitStragglers(connection);
    connection.checkout!.rolledBack = block.state === 'rolledBack';
    release(connection);
  } else if (options.autoDestroyConn && !connection.test) {
    const client = connection.client as pg.Client & Partial<pg.PoolClient>;
    if (client.release) client.release(true);
    else await client.end();
  }
}

/**
 * Ends a `connected` block once its queued work is done. Returns whether it left a transaction open that will be lost.
 */
async function finish(block: Block): Promise<boolean> {
  const connection = Connection.of(block.client);
  await takeTurn(connection, block);
  if (block.owned && !connection.queue.isIdle) await awaitStragglers(connection);
  if (block.state === 'open') {
    block.state = 'done';
    connection.top = block.parent;
    block.passHooksOut();
  }
  connection.turns.end();
  return block.owned && connection.inTransaction;
}

/**
 * Runs `callback` with one connection, which every call inside it shares, and returns its result. Inside another block
 * of the same pool it takes a turn on that block's connection, as a savepoint does.
 */
export async function connected<T>(callback: BlockCallback<T>, options: BlockOptions = {}): Promise<T> {
  checkArity(arguments, 2, 'SQL.connected');
  checkCallback(callback, 'SQL.connected');
  checkOptions(options, BLOCK_OPTIONS, 'SQL.connected');
  const route = resolve(targetOf(options));
  if (route.settings && !route.block?.settings) {
    throw new UsageError(
      'SQL.connected has no transaction to hold the settings of SQL.withSettings. Use SQL.transaction.',
    );
  }
  const block = await openBlock(route, options);
  Connection.of(block.client).turns.end();
  let result: T;
  let leftOpen: boolean;
  try {
    result = await runCallback(block, callback);
  } catch (error) {
    throw leaving(error);
  } finally {
    leftOpen = await finish(block);
    await closeBlock(block, options);
  }
  if (block.state === 'rolledBack') throw rolledBack();
  if (leftOpen) throw new TransactionAbortedError('The block left a transaction open, which was rolled back.');
  return result;
}
