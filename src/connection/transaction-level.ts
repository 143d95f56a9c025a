import { CommitUnknownError, ConnectionError, TransactionAbortedError, UsageError } from '../errors.js';
import { checkText } from '../types/text.js';
import { asIs, isBroken, sever } from './driver.js';
import { send } from './execute.js';
import { classify, isServerError } from './failures.js';
import type { Block } from './link.js';
import { endedByHand } from './route.js';

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

export interface LevelOptions {
  isolation?: Isolation;
  readOnly?: boolean;
  /** Settings that last as long as the block, such as those that row-level security policies read. */
  settings?: { readonly [name: string]: string | number | boolean };
}

type Setting = [name: string, value: string | null];

/** The statements that begin and end one transaction, or one savepoint if the connection is in a transaction. */
export class TransactionLevel {
  readonly savepoint: string | undefined;
  private begun = false;
  private outerSettings: Setting[] = [];

  constructor(private readonly block: Block) {
    this.savepoint = block.link.inTransaction ? `pgrecord_${block.depth}` : undefined;
  }

  /** Expects the connection's turn, and gives it up. */
  async begin({ isolation, readOnly, settings }: LevelOptions, signal?: AbortSignal): Promise<void> {
    const { block, savepoint } = this;
    const { link } = block;
    try {
      if (!savepoint) block.isolation = isolation;
      if (isolation && isolation !== block.isolation) {
        throw new UsageError('A savepoint has the isolation of its transaction. Set isolation on the outermost block.');
      }
      const level = isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : '';
      const text = savepoint ? `SAVEPOINT ${savepoint}` : `BEGIN${level}${readOnly ? ' READ ONLY' : ''}`;
      // Behind a pooler, BEGIN is what waits for a backend. A cancelled SAVEPOINT would abort the outer transaction.
      await send(link, { text }, { signal: savepoint ? undefined : signal });
      this.begun = true;
      if (savepoint && readOnly) await send(link, { text: 'SET TRANSACTION READ ONLY' });
      if (!settings) return;
      block.ownSearchPath ||= 'search_path' in settings;
      const wanted = Object.entries(settings).map(([name, value]): Setting => [checkText(name), checkText(`${value}`)]);
      if (savepoint && wanted.length > 0) this.outerSettings = await this.read(wanted);
      await this.apply(wanted);
    } catch (error) {
      link.abandon(block);
      throw error;
    } finally {
      link.pass();
    }
  }

  /** Waits for the work already queued in the block, then commits or releases. */
  async commit(): Promise<void> {
    const { block } = this;
    const { link } = block;
    await link.take(block);
    try {
      block.live();
      if (isBroken(link.client))
        throw new ConnectionError('The connection was lost before COMMIT; nothing was stored.');
      if (!link.inTransaction) throw endedByHand();
      await (this.savepoint ? this.release() : this.sendCommit());
      block.state = 'done';
      link.top = block.parent;
      const outer = block.parent?.journal;
      if (outer) block.journal!.moveTo(outer);
      else block.journal!.clear();
    } catch (error) {
      link.abandon(block);
      throw error;
    } finally {
      link.pass();
    }
  }

  /** Refuses the block's further work at once, waits only for the running statement, and never throws. */
  async rollback(): Promise<void> {
    const { block, savepoint } = this;
    const { link } = block;
    link.abandon(block);
    await link.take(block);
    // Empty if a block around this one has rolled back already.
    const ending = link.within(block);
    if (ending.length > 0) {
      if (this.begun && link.inTransaction && !isBroken(link.client)) {
        const text = savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` : 'ROLLBACK';
        await send(link, { text }).catch(() => sever(link.client));
      }
      for (const inner of ending) inner.journal?.undo();
      link.top = block.parent;
      // The callbacks of those blocks are still running with the client, so the pool must not hand it to anyone else.
      link.discard ||= ending.length > 1 && block.root.owned;
    }
    link.pass();
  }

  private async sendCommit(): Promise<void> {
    const { link } = this.block;
    let tag: string;
    try {
      ({ tag } = await send(link, { text: 'COMMIT' }));
    } catch (cause) {
      if (isServerError(cause) && !isBroken(link.client)) throw cause;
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
      await send(this.block.link, { text: `RELEASE SAVEPOINT ${this.savepoint}` });
    } catch (error) {
      throw isServerError(error) && error.code === '25P02' ? this.aborted() : error;
    }
  }

  private aborted(): TransactionAbortedError {
    const { failure } = this.block.link;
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
    const { rows } = await send(this.block.link, { text, values, read: asIs }, { prepare: false });
    return values.map((name, i) => [name, rows[0][i]]);
  }

  private async apply(settings: Setting[]): Promise<void> {
    if (settings.length === 0) return;
    const { link } = this.block;
    const calls = settings.map((_, i) => `set_config($${2 * i + 1}, $${2 * i + 2}, true)`);
    await send(link, { text: `SELECT ${calls.join(', ')}`, values: settings.flat() }, { prepare: false });
    if (settings.some(([name]) => name.toLowerCase() === 'extra_float_digits')) link.floatDigits = undefined;
  }
}
