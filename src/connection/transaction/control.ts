import {
  CommitUnknownError,
  ConnectionError,
  isServerError,
  TransactionAbortedError,
  UsageError,
} from '../../errors.js';
import { checkText } from '../../types/text.js';
import { isBroken, sever } from '../driver/client.js';
import { fieldsOf } from '../driver/rows.js';
import type { Block } from '../session/block.js';
import { endedByHand } from '../session/route.js';
import { send } from '../statement/execute.js';
import { classify } from '../statement/failures.js';

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

export interface BeginOptions {
  isolation?: Isolation;
  readOnly?: boolean;
  /** Settings that last as long as the block, such as those that row-level security policies read. */
  settings?: { readonly [name: string]: string | number | boolean };
}

type Setting = [name: string, value: string | null];

/** The statements that begin and end one transaction, or one savepoint if the connection is in a transaction. */
export class TransactionControl {
  readonly savepoint: string | undefined;
  private begun = false;
  private outerSettings: Setting[] = [];

  constructor(private readonly block: Block) {
    this.savepoint = block.connection.inTransaction ? `pgrecord_${block.depth}` : undefined;
  }

  /** Expects the connection's turn, and gives it up. */
  async begin({ isolation, readOnly, settings }: BeginOptions, signal?: AbortSignal): Promise<void> {
    const { block, savepoint } = this;
    const { connection } = block;
    try {
      if (!savepoint) block.isolation = isolation;
      if (isolation && isolation !== block.isolation) {
        throw new UsageError('A savepoint has the isolation of its transaction. Set isolation on the outermost block.');
      }
      const level = isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : '';
      const text = savepoint ? `SAVEPOINT ${savepoint}` : `BEGIN${level}${readOnly ? ' READ ONLY' : ''}`;
      // Behind a pooler, BEGIN is what waits for a backend. A cancelled SAVEPOINT would abort the outer transaction.
      await send(connection, { text, signal: savepoint ? undefined : signal });
      this.begun = true;
      if (savepoint && readOnly) await send(connection, { text: 'SET TRANSACTION READ ONLY' });
      if (!settings) return;
      block.ownSearchPath ||= 'search_path' in settings;
      const wanted = Object.entries(settings).map(([name, value]): Setting => [checkText(name), checkText(`${value}`)]);
      if (savepoint && wanted.length > 0) this.outerSettings = await this.read(wanted);
      await this.apply(wanted);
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
    await connection.take(block);
    try {
      block.live();
      if (isBroken(connection.client))
        throw new ConnectionError('The connection was lost before COMMIT; nothing was stored.');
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

  /** Refuses the block's further work at once, waits only for the running statement, and never throws. */
  async rollback(): Promise<void> {
    const { block, savepoint } = this;
    const { connection } = block;
    connection.abandon(block);
    await connection.take(block);
    // Empty if a block around this one has rolled back already.
    const ending = connection.within(block);
    if (ending.length > 0) {
      if (this.begun && connection.inTransaction && !isBroken(connection.client)) {
        const text = savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` : 'ROLLBACK';
        await send(connection, { text }).catch(() => sever(connection.client));
      }
      for (const inner of ending) inner.undoLog?.undo();
      connection.top = block.parent;
      // The callbacks of those blocks are still running with the client, so the pool must not hand it to anyone else.
      connection.discard ||= ending.length > 1 && block.root.owned;
    }
    connection.pass();
  }

  private async sendCommit(): Promise<void> {
    const { connection } = this.block;
    let tag: string;
    try {
      ({ tag } = await send(connection, { text: 'COMMIT' }));
    } catch (cause) {
      if (isServerError(cause) && !isBroken(connection.client)) throw cause;
      throw new CommitUnknownError(
        'The connection was lost during COMMIT. Check whether the transaction was stored before repeating it.',
        { cause },
      );
    }
    if (tag !== 'COMMIT') throw this.aborted();
  }

  private async release(): Promise<void> {
    try {
      // Releasing a savepoint would keep its settings for the rest of the transaction.
      await this.apply(this.outerSettings);
      await send(this.block.connection, { text: `RELEASE SAVEPOINT ${this.savepoint}` });
    } catch (error) {
      throw isServerError(error) && error.code === '25P02' ? this.aborted() : error;
    }
  }

  private aborted(): TransactionAbortedError {
    const { failure } = this.block.connection;
    const cause = failure && ('fields' in failure ? failure : classify(failure, undefined));
    return new TransactionAbortedError(
      'A statement in the block failed and its error was swallowed, so everything in the block was rolled back. ' +
        'To carry on after an error, wrap that statement in its own SQL.transaction.',
      { cause },
    );
  }

  private async read(settings: Setting[]): Promise<Setting[]> {
    const values = settings.map(([name]) => name);
    const text = `SELECT ${values.map((_, i) => `current_setting($${i + 1}, true)`).join(', ')}`;
    const { rows } = await send(this.block.connection, { text, values, read: fieldsOf, prepare: false });
    return values.map((name, i) => [name, rows[0][i]]);
  }

  private async apply(settings: Setting[]): Promise<void> {
    if (settings.length === 0) return;
    const { connection } = this.block;
    const calls = settings.map((_, i) => `set_config($${2 * i + 1}, $${2 * i + 2}, true)`);
    await send(connection, { text: `SELECT ${calls.join(', ')}`, values: settings.flat(), prepare: false });
    if (settings.some(([name]) => name.toLowerCase() === 'extra_float_digits')) connection.floatDigits = undefined;
  }
}
