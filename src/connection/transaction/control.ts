import { CommitUnknownError, isServerError, TransactionAbortedError, UsageError } from '../../errors.js';
import { expectTransaction, isBroken, isIdle, sever } from '../driver/client.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import { whenReady } from '../driver/waits.js';
import type { Block } from '../session/block.js';
import { LocalSettings, type SettingValues } from '../session/settings.js';
import { endedByHand } from '../session/turn.js';
import type { Rider } from '../statement/call.js';
import { flush, send } from '../statement/execute.js';
import { classify, connectionLost } from '../statement/failures.js';
import { afterThisTick, Flights } from '../statement/flights.js';

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

export interface BeginOptions {
  isolation?: Isolation;
  readOnly?: boolean;
  /** Settings that last as long as the block, such as those that row-level security policies read. */
  settings?: SettingValues;
}

/**
 * The statements that begin and end one transaction, or one savepoint if the connection is in a transaction. Those
 * whose answer nothing waits for ride with the next statement.
 */
export class TransactionControl {
  readonly savepoint: string | undefined;
  private readonly flights: Flights;
  /** BEGIN or SAVEPOINT, and what goes with it. */
  private readonly opening: Rider[] = [];
  /** What a savepoint's settings were before it. */
  private outer: { names: string[]; read: Rider<RawRow> } | undefined;

  constructor(private readonly block: Block) {
    this.savepoint = block.connection.inTransaction ? `pgrecord_${block.depth}` : undefined;
    this.flights = Flights.of(block.connection);
  }

  /** What the server refused the opening statements with. It is the reason for all that failed after it. */
  get refusal(): Error | undefined {
    const error = this.opening.find((rider) => rider.error)?.error;
    return isServerError(error) && error.code !== '57014' ? error : undefined;
  }

  /** Expects the connection's turn, and gives it up. @param scope The settings of `SQL.withSettings` around it. */
  begin({ isolation, readOnly, settings: own }: BeginOptions, scope: LocalSettings | undefined): void {
    const { block, savepoint, flights, opening } = this;
    const { connection } = block;
    try {
      if (!savepoint) [block.isolation, block.settings] = [isolation, scope];
      if (isolation && isolation !== block.isolation) {
        throw new UsageError('A savepoint has the isolation of its transaction. Set isolation on the outermost block.');
      }
      const inherited = savepoint ? undefined : scope;
      const local = own ? LocalSettings.of(own, inherited) : inherited;
      block.readOnly ||= Boolean(readOnly || local?.has('transaction_read_only'));
      block.ownSearchPath ||= local?.has('search_path') ?? false;

      const level = isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : '';
      opening.push(
        flights.defer({ text: savepoint ? `SAVEPOINT ${savepoint}` : `BEGIN${level}${readOnly ? ' READ ONLY' : ''}` }),
      );
      if (!savepoint) expectTransaction(connection.client, true);
      if (savepoint && readOnly) opening.push(flights.defer({ text: 'SET TRANSACTION READ ONLY' }));
      if (savepoint && local) {
        // The role first, since it decides which of the others may be set back.
        const names = [...local.values.keys()].sort((a, b) => Number(b === 'role') - Number(a === 'role'));
        const text = `SELECT ${names.map((_, i) => `current_setting($${i + 1}, true)`).join(', ')}`;
        this.outer = { names, read: flights.defer({ text, values: names, read: fieldsOf }) };
        opening.push(this.outer.read);
      }
      if (local) opening.push(flights.defer(local.request, local));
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
      await (this.savepoint ? this.release() : this.sendCommit());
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
      if (this.opening.length > 0) await this.sendRollback();
      for (const inner of ending) inner.undoLog?.undo();
      connection.top = block.parent;
      // The callbacks of those blocks are still running with the client, so the pool must not hand it to anyone else.
      connection.discard ||= ending.length > 1 && block.root.owned;
    }
    connection.pass();
  }

  private async sendRollback(): Promise<void> {
    const { savepoint, flights } = this;
    const { connection } = this.block;
    const [first] = this.opening;
    // A query that the callback is just about to send on `conn` still has to find the transaction.
    if (!first.step.isDone) await new Promise<void>(afterThisTick);
    if (flights.withdraw(first)) return savepoint ? undefined : expectTransaction(connection.client, false);
    flights.withdraw();
    // It may have left ahead of a query of the callback's own.
    if (!first.step.isDone) await whenReady(connection.client);
    if (!first.step.isDone || !connection.inTransaction || isBroken(connection.client)) return;
    const text = savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` : 'ROLLBACK';
    await send(connection, { text, alone: true }).catch(() => sever(connection.client));
  }

  private async sendCommit(): Promise<void> {
    const { connection } = this.block;
    let tag: string;
    try {
      ({ tag } = await send(connection, { text: 'COMMIT' }));
    } catch (cause) {
      if (isServerError(cause) && !isBroken(connection.client)) throw cause;
      throw new CommitUnknownError(
        'The connection was lost during COMMIT, so the transaction may have been stored. Check before repeating it.',
        { cause },
      );
    }
    if (tag !== 'COMMIT') throw this.aborted();
  }

  private async release(): Promise<void> {
    const { block, flights, outer } = this;
    const { connection } = block;
    // Settings that nothing has sent yet may still be refused.
    if (outer && !outer.read.step.isDone) await flush(connection);
    if (connection.client.getTransactionStatus() === 'E') throw this.aborted();
    if (outer) {
      // Releasing a savepoint would keep its settings for the rest of the transaction.
      const before = new LocalSettings(new Map(outer.names.map((name, i) => [name, outer.read.step.rows[0][i]])));
      flights.defer(before.request, before);
    }
    flights.defer({ text: `RELEASE SAVEPOINT ${this.savepoint}` });
    // Setting back can fail, which only the savepoint should. And in other code's transaction, no COMMIT of ours follows.
    if (outer || !block.parent?.undoLog) await flush(connection);
  }

  private aborted(): TransactionAbortedError {
    const { failure } = this.block.connection;
    const cause = failure && classify(failure, undefined);
    return new TransactionAbortedError(
      'A statement in the block failed and its error was swallowed, so everything in the block was rolled back. ' +
        'To carry on after an error, wrap that statement in its own SQL.transaction.',
      { cause },
    );
  }
}
