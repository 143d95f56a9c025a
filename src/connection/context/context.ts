import { AsyncLocalStorage } from 'node:async_hooks';
import type pg from 'pg';
import { checkArity } from '../../checks.js';
import type { Block } from './block.js';
import type { LocalSettings } from './local-settings.js';

/** The blocks around a call, innermost first. */
export interface Enclosing {
  readonly block: Block;
  readonly outer: Enclosing | undefined;
}

export interface Context {
  readonly blocks?: Enclosing;
  /** The blocks that `SQL.detached` has left. */
  readonly left?: Enclosing;
  /** Stands in for the default pool: inside `SQL.withPool`, and while a tool such as a migration runs. */
  readonly pool?: pg.Pool;
  /** Present inside `SQL.withSettings`. */
  readonly settings?: LocalSettings;
  /** Present inside `SQL.preferReplica`. */
  readonly replicaPreference?: { wrote: boolean };
  /** True inside `SQL.background`. */
  readonly isBackground?: boolean;
  /** The client that is busy with a COPY whose source or destination runs in this context. */
  readonly copying?: { client: pg.ClientBase | undefined };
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
  return blocks ? inContext({ blocks: undefined, left: blocks }, work) : work();
}
