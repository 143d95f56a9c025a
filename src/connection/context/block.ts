import type pg from 'pg';
import { TransactionEndedError } from '../../errors.js';
import type { LocalSettings } from './local-settings.js';
import type { UndoLog } from './undo-log.js';

/** One `SQL.connected` or `SQL.transaction` call's hold on a connection. */
export class Block {
  state: 'open' | 'done' | 'rolledBack' = 'open';
  readonly root: Block;
  readonly depth: number;
  /** The block is inside a transaction that other code began. */
  readonly foreign: boolean;
  readonly afterCommit: (() => unknown)[] = [];
  isolation: string | undefined;
  /** The id under which its transaction will be prepared. */
  prepareAs: string | undefined;
  /** Read-only was asked for, so a refused write says nothing about the server. */
  readOnly: boolean;
  /** The settings of the `SQL.withSettings` in which the block's transaction began. */
  settings: LocalSettings | undefined;
  /** `settings`, plus the `settings` options of this block and of the blocks around it. */
  allSettings: LocalSettings | undefined;
  /** The block opened on the default pool, so calls that name no pool join it, even if the default changes later. */
  isOfDefault = false;
  /**
   * Present in a transaction that a call began for itself, and that nothing runs again if a prepared statement turns
   * out stale. So each statement is parsed anew at its first use there, and this has the texts of those that were.
   */
  parsed: Set<string> | undefined;

  /**
   * @param pool The pool whose calls join this block.
   * @param owned The connection was taken from the pool for this block, and goes back with it.
   * @param parent The block around this one on the same connection.
   * @param undoLog Present in a transaction. A `connected` block shares that of its parent.
   * @param inTransaction The connection is in a transaction already.
   */
  constructor(
    readonly client: pg.ClientBase,
    readonly pool: pg.Pool | undefined,
    readonly owned: boolean,
    readonly parent: Block | undefined,
    readonly undoLog: UndoLog | undefined,
    inTransaction: boolean,
  ) {
    this.root = parent?.root ?? this;
    this.foreign = parent?.undoLog ? parent.foreign : inTransaction;
    this.isolation = parent?.isolation;
    this.prepareAs = parent?.prepareAs;
    this.readOnly = parent?.readOnly ?? false;
    this.settings = parent?.settings;
    this.allSettings = parent?.allSettings;
    this.parsed = parent?.parsed;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** Hands the `afterCommit` callbacks to the transaction around this block, if there is one. */
  passHooksOut(): void {
    if (this.parent?.undoLog) for (const hook of this.afterCommit.splice(0)) this.parent.afterCommit.push(hook);
  }

  /** Where work made in this block runs now: here, in a block around it, or in none. Throws after a rollback. */
  live(): Block | undefined {
    if (this.state === 'rolledBack') throw rolledBack();
    return this.state === 'open' ? this : this.parent?.live();
  }
}

export function rolledBack(): TransactionEndedError {
  return new TransactionEndedError(
    'This work belongs to a transaction that was rolled back, so it was not run. ' +
      'Await it inside the block, or use SQL.detached to run it on its own.',
  );
}

export function endedByHand(): TransactionEndedError {
  return new TransactionEndedError(
    'A COMMIT or ROLLBACK statement ended the transaction inside its block. Return to commit; throw to roll back.',
  );
}
