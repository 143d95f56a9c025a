import { UsageError } from '../../errors.js';
import { type Block, endedByHand } from '../context/block.js';
import { LocalSettings, type SettingValues } from '../context/local-settings.js';
import { isBroken } from '../driver/client.js';
import { takeTurn } from '../route/in-turn.js';
import { Connection } from '../session/connection.js';
import { connectionLost } from '../statement/failures.js';
import { newTransaction, type Transaction } from '../statement/transaction.js';
import { quotePreparedId } from './two-phase.js';

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

export interface BeginOptions {
  isolation?: Isolation | undefined;
  readOnly?: boolean | undefined;
  /** Settings that last as long as the block, such as those that row-level security policies read. */
  settings?: SettingValues | undefined;
  /** Ends in PREPARE TRANSACTION under this id, for `SQL.commitPrepared` or `SQL.rollbackPrepared` to finish. */
  prepareAs?: string | undefined;
}

/** Takes one block through its transaction or savepoint: its turns on the connection, its state and its undo log. */
export class TransactionControl {
  readonly connection: Connection;
  readonly transaction: Transaction;

  constructor(private readonly block: Block) {
    this.connection = Connection.of(block.client);
    this.transaction = newTransaction(this.connection, block.depth);
  }

  /** Expects the connection's turn, and gives it up. @param around The settings of `SQL.withSettings` around it. */
  begin({ isolation, readOnly, settings: own, prepareAs }: BeginOptions, around: LocalSettings | undefined): void {
    const { block, connection, transaction } = this;
    const { isOutermost } = transaction;
    try {
      if (isOutermost) [block.isolation, block.settings] = [isolation, around];
      if (isolation && isolation !== block.isolation) {
        throw new UsageError('A savepoint has the isolation of its transaction. Set isolation on the outermost block.');
      }
      if (prepareAs !== undefined && (!isOutermost || connection.test))
        throw new UsageError(
          'Only a whole transaction can be prepared, so prepareAs cannot be inside another, or a test.',
        );
      if (isOutermost) block.prepareAs = prepareAs;
      const inherited = isOutermost ? around : undefined;
      const local = own ? LocalSettings.of(own, inherited) : inherited;
      block.readOnly ||= Boolean(readOnly || local?.has('transaction_read_only'));
      block.allSettings = isOutermost || !own ? (local ?? block.allSettings) : LocalSettings.of(own, block.allSettings);
      transaction.begin(local, { isolation, readOnly });
    } catch (error) {
      connection.abandon(block);
      throw error;
    } finally {
      connection.turns.end();
    }
  }

  /** Waits for the work already queued in the block, then commits or releases. */
  async commit(): Promise<void> {
    const { block, connection, transaction } = this;
    const wait = takeTurn(connection, block);
    if (wait) await wait;
    try {
      // A query that the callback sent on `conn` and did not await may yet fail.
      if (!connection.queue.isIdle) await connection.queue.whenIdle();
      block.live();
      if (isBroken(connection.client)) {
        const cause = connection.lost ?? new Error('its socket is closed');
        throw connectionLost(connection, cause, 'The connection was lost before COMMIT, and nothing was stored');
      }
      if (!connection.inTransaction) throw endedByHand();
      if (transaction.isOutermost && block.prepareAs !== undefined)
        await transaction.prepare(quotePreparedId(block.prepareAs));
      else await transaction.commit(block.parent?.undoLog !== undefined);
      block.state = 'done';
      connection.top = block.parent;
      const outer = block.parent?.undoLog;
      if (outer) block.undoLog!.moveTo(outer);
      else block.undoLog!.clear();
    } catch (error) {
      connection.abandon(block);
      throw error;
    } finally {
      connection.turns.end();
    }
  }

  /** Refuses the block's further work at once, waits only for the batch under way, and never throws. */
  async rollback(): Promise<void> {
    const { block, connection, transaction } = this;
    connection.abandon(block);
    await transaction.graceForQueries;
    await takeTurn(connection, block);
    // Empty if a block around this one has rolled back already.
    const ending = connection.within(block);
    if (ending.length > 0) {
      await transaction.rollback();
      for (const inner of ending) inner.undoLog?.undo();
      connection.top = block.parent;
      // The callbacks of those blocks are still running with the client, so the pool must not hand it to anyone else.
      connection.discard ||= ending.length > 1 && block.root.owned;
    }
    connection.turns.end();
  }
}
