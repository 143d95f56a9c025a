import { AsyncLocalStorage } from 'node:async_hooks';
import type pg from 'pg';
import { checkArity, checkCallback } from '../../checks.js';
import type { Block } from './block.js';
import type { Connection } from './connection.js';
import { sandboxes } from './sandbox.js';
import type { LocalSettings } from './settings.js';

/** The blocks around a call, innermost first. */
export interface Enclosing {
  readonly block: Block;
  readonly outer: Enclosing | undefined;
}

export interface Context {
  readonly blocks?: Enclosing;
  /** The blocks that `SQL.detached` has left. */
  readonly left?: Enclosing;
  /** Stands in for the default pool, so that a migration reaches its own database whatever it imports. */
  readonly pool?: pg.Pool;
  /** Present inside `SQL.withSettings`. */
  readonly settings?: LocalSettings;
  /** Present inside `SQL.preferReplica`. */
  readonly replicaScope?: { wrote: boolean };
  /** True inside `SQL.background`. */
  readonly isBackground?: boolean;
  /** A connection that is copying from or to the code that runs in this context. */
  readonly copying?: { connection: Connection | undefined };
}

const storage = new AsyncLocalStorage<Context>();
const NONE: Context = {};

export function currentContext(): Context {
  return storage.getStore() ?? NONE;
}

export function inContext<T>(changes: Context, work: () => T): T {
  return storage.run(Object.assign({}, currentContext(), changes), work);
}

export function inBlock<T>(block: Block, work: () => T): T {
  let outer = currentContext().blocks;
  // Without this, a job that schedules its next run from inside its transaction would build an endless chain.
  while (outer?.block.state === 'done' && outer.block.root.state === 'done') outer = outer.outer;
  return inContext({ blocks: { block, outer } }, work);
}

/** Runs `work` outside all open blocks: its calls take their own connections and survive a rollback. */
export function detached<T>(work: () => T): T {
  checkArity(arguments, 1, 'SQL.detached');
  const { blocks } = currentContext();
  return blocks ? inContext({ blocks: undefined, left: sandboxes.size > 0 ? blocks : undefined }, work) : work();
}

/** Runs `work` so that its calls take a connection only when no other call is waiting for one. */
export function background<T>(work: () => T): T {
  checkArity(arguments, 1, 'SQL.background');
  checkCallback(work, 'SQL.background');
  return inContext({ isBackground: true }, work);
}
