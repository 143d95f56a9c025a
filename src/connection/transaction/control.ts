import { UsageError } from '../../errors.js';
import { isBroken, isIdle } from '../driver/client.js';
import { whenReady } from '../driver/waits.js';
import type { Block } from '../session/block.js';
import { LocalSettings, type SettingValues } from '../session/settings.js';
import { endedByHand } from '../session/turn.js';
import { connectionLost } from '../statement/failures.js';
import { Boundaries } from './boundaries.js';

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

export interface BeginOptions {
  isolation?: Isolation;
  readOnly?: boolean;
  /** Settings that last as long as the block, such as those that row-level security policies read. */
  settings?: SettingValues;
  /** Ends in PREPARE TRANSACTION under this id, for `SQL.commitPrepared` or `SQL.rollbackPrepared` to finish. */
  prepareAs?: string;
}

/** Takes one block through its transaction or savepoint: its turns on the connection, its state and its undo log. */
export class TransactionControl {
  readonly boundaries: Boundaries;

  constructor(private readonly block: Block) {
    this.boundaries = new Boundaries(block.connection, block.depth);
  }

  /** Expects the connection's turn, and gives it up. @param scope The settings of `SQL.withSettings` around it. */
  begin({ isolation, readOnly, settings: own, prepareAs }: BeginOptions, scope: LocalSettings | undefined): void {
    const { block } = this;
    const { isOutermost } = this.boundaries;
    const { connection } = block;
    try {
      if (isOutermost) [block.isolation, block.settings] = [isolation, scope];
      if (isolation && isolation !== block.isolation) {
        throw new UsageError('A savepoint has the isolation of its transaction. Set isolation on the outermost block.');
      }
      if (prepareAs !== undefined && (!isOutermost || connection.sandbox))
        throw new UsageError(
          'Only a whole transaction can be prepared, so prepareAs cannot be inside another, or a test.',
        );
      if (isOutermost) block.prepareAs = prepareAs;
      const inherited = isOutermost ? scope : undefined;
      const local = own ? LocalSettings.of(own, inherited) : inherited;
      block.readOnly ||= Boolean(readOnly || local?.has('transaction_read_only'));
      block.ownSearchPath ||= local?.has('search_path') ?? false;
      this.boundaries.begin(local, isolation, readOnly);
    } catch (error) {
      connection.abandon(block);
      throw error;
    } finally {
      connection.pass();
    }
  }

  /** Waits for the work already queued in the block, then commits or releases. */
  async commit(): Promise<void> {
    const { block } = this;
    const { connection } = block;
    const wait = connection.take(block);
    if (wait) await wait;
    try {
      // A query that the callback sent on `conn` and did not await may yet fail.
      if (!isIdle(connection.client)) await whenReady(connection.client);
      block.live();
      if (isBroken(connection.client)) {
        const cause = connection.lost ?? new Error('its socket is closed');
        throw connectionLost(connection, cause, 'The connection was lost before COMMIT, and nothing was stored');
      }
      if (!connection.inTransaction) throw endedByHand();
      const { boundaries } = this;
      if (boundaries.isOutermost && block.prepareAs !== undefined) await boundaries.prepare(block.prepareAs);
      else await boundaries.commit(block.parent?.undoLog !== undefined);
      block.state = 'done';
      connection.top = block.parent;
      const outer = block.parent?.undoLog;
      if (outer) block.undoLog!.moveTo(outer);
      else block.undoLog!.clear();
    } catch (error) {
      connection.abandon(block);
      throw error;
    } finally {
      connection.pass();
    }
  }

  /** Refuses the block's further work at once, waits only for the flight under way, and never throws. */
  async rollback(): Promise<void> {
    const { block } = this;
    const { connection } = block;
    connection.abandon(block);
    await connection.take(block);
    // Empty if a block around this one has rolled back already.
    const ending = connection.within(block);
    if (ending.length > 0) {
      await this.boundaries.rollback();
      for (const inner of ending) inner.undoLog?.undo();
      connection.top = block.parent;
      // The callbacks of those blocks are still running with the client, so the pool must not hand it to anyone else.
      connection.discard ||= ending.length > 1 && block.root.owned;
    }
    connection.pass();
  }
}
