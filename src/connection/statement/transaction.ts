// The one class that begins, commits and rolls back: for blocks, for streams and COPY, and for `SQL.withSettings`.
import { CommitUnknownError, isServerError, TransactionAbortedError } from '../../errors.js';
import { LocalSettings } from '../context/local-settings.js';
import { isBroken, sever } from '../driver/client.js';
import type { Result } from '../driver/command.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import { afterThisTick } from '../driver/waits.js';
import { isCitus, passOnSettings } from '../pool/citus.js';
import type { Connection } from '../session/connection.js';
import { Call } from './call.js';
import { classify } from './failures.js';
import { bearsOnValues, otherServerError, SAME_SERVER } from './session-check.js';
import type { Statement } from './statement.js';

export interface Mode {
  readonly isolation?: string;
  readonly readOnly?: boolean;
}

const ignore = (): void => {};

/** Queues a statement as it is, with none of the checks of `send`. The caller has the connection's turn. */
export async function sendAsIs<T>(connection: Connection, statement: Statement<T>): Promise<Result<T>> {
  const { queue } = connection;
  const call = new Call(statement);
  queue.corked(() => queue.add({ statement: call.assignTo(connection) }));
  await call.settled;
  return call.finish();
}

/** For the connection of each test: the subclass with which the application's transactions become savepoints. */
export const transactionsOfTests = new WeakMap<Connection, typeof Transaction>();

/** The transaction for the next block or statement on a connection whose turn the caller has. */
export function newTransaction(connection: Connection, depth = 0): Transaction {
  const { test, inTransaction } = connection;
  const Class = test && !inTransaction ? transactionsOfTests.get(connection)! : Transaction;
  return new Class(connection, depth);
}

/**
 * One transaction, or one savepoint if the connection is in a transaction. The statements whose answer nothing waits
 * for are deferred, and go with the next one.
 */
export class Transaction {
  /** The application sees a transaction here and not a savepoint, although in a test it is implemented as one. */
  readonly isOutermost: boolean;
  protected savepoint: string | undefined;
  /** Hides this transaction's own statements from `onQuery` and tracing. */
  protected quiet = false;
  /** BEGIN or SAVEPOINT, and what goes with it. */
  private readonly opening: Call[] = [];
  /**
   * For a savepoint with settings: their names, and the call that reads their earlier values so they can be restored.
   */
  private outer: { names: string[]; read: Call<RawRow> } | undefined;

  constructor(
    protected readonly connection: Connection,
    depth: number,
  ) {
    this.isOutermost = !connection.inTransaction;
    this.savepoint = this.isOutermost ? undefined : `pgrecord_${depth}`;
  }

  /** The server's error for BEGIN, SAVEPOINT or the settings, if any. It is the real cause of every later failure. */
  get refusal(): Error | undefined {
    const error = this.opening.find((call) => call.error)?.error;
    return isServerError(error) && error.code !== '57014' ? (otherServerError(error) ?? error) : undefined;
  }

  begin(settings: LocalSettings | undefined, { isolation, readOnly }: Mode = {}): void {
    const { connection, savepoint, opening } = this;
    if (savepoint) {
      opening.push(this.defer({ text: `SAVEPOINT ${savepoint}` }));
      if (readOnly) opening.push(this.defer({ text: 'SET TRANSACTION READ ONLY' }));
      if (settings) this.rememberSettings(settings);
    } else {
      const level = isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : '';
      const begin = this.defer({ text: `BEGIN${level}${readOnly ? ' READ ONLY' : ''}` });
      opening.push(begin);
      connection.isBeginning = true;
      begin.onSettled(() => {
        connection.isBeginning = false;
        // What is queued behind a refused BEGIN, or sent later, would run outside any transaction.
        if (begin.error && !begin.isDone) sever(connection.client);
      });
    }
    if (!settings) return;
    opening.push(...this.deferSettings(settings));
    if (connection.session.holdsSettings) return;
    const checks = SAME_SERVER.map((text) => this.defer({ text, values: [], quiet: true }));
    const last = checks[checks.length - 1];
    last.onSettled(() => (connection.session.holdsSettings = last.isDone));
    opening.push(...checks);
  }

  /** @param isFollowed A COMMIT of ours will follow, which a RELEASE can wait for. */
  commit(isFollowed = false): Promise<void> {
    return this.savepoint ? this.release(isFollowed) : this.end('COMMIT');
  }

  /** Commits in place of a statement that would otherwise commit by itself, and fails as that statement would. */
  async commitFor({ table, writes, signal }: Statement<unknown>): Promise<void> {
    await sendAsIs(this.connection, { text: 'COMMIT', alone: true, table, writes, signal });
  }

  /** @param id In quotes. */
  prepare(id: string): Promise<void> {
    return this.end('PREPARE TRANSACTION', ` ${id}`);
  }

  /** Rolls back the transaction or savepoint. Never throws: if the rollback fails, the connection is dropped. */
  async rollback(): Promise<void> {
    const { connection, savepoint } = this;
    const { queue, client } = connection;
    const [first] = this.opening;
    if (!first) return;
    // A query that the callback has queued on `conn` belongs in the transaction, and sends the deferred BEGIN with it.
    if (!queue.isIdle) await queue.whenIdle();
    this.withdraw(first);
    if (!first.isDone || !connection.inTransaction || isBroken(client)) return;
    const text = savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` : 'ROLLBACK';
    await sendAsIs(connection, { text, alone: true, quiet: this.quiet }).catch(() => sever(client));
  }

  /**
   * Await this before a rollback. While BEGIN or SAVEPOINT is unsent it waits a tick, so that a query which the
   * callback is about to make on `conn` still lands inside the transaction.
   */
  get graceForQueries(): Promise<void> | undefined {
    return this.opening[0]?.isDone === false ? new Promise<void>(afterThisTick) : undefined;
  }

  /**
   * Wraps one statement, or a batch of shared reads, in this transaction. The work would otherwise commit by itself, so the
   * COMMIT goes in the same batch, unless the statement needs a batch to itself.
   * @param work Queues the statement before it first waits, if `isImmediate`.
   */
  async runAround<T>(statement: Statement<unknown>, isImmediate: boolean, work: () => Promise<T>): Promise<T> {
    const { connection } = this;
    let committing: Promise<void> | undefined;
    try {
      const result = await connection.queue.corked(() => {
        this.begin(connection.settings);
        const running = work();
        if (isImmediate) (committing = this.commitFor(statement)).catch(ignore);
        return running;
      });
      await (committing ?? this.commitFor(statement));
      return result;
    } catch (error) {
      // After a failure, the server takes the COMMIT for a ROLLBACK.
      await committing?.catch(ignore);
      await this.rollback();
      throw error;
    }
  }

  protected defer<T>(statement: Statement<T>): Call<T> {
    const { connection } = this;
    // V8 is many times slower where a spread comes before new keys.
    const call = new Call({ prepare: false, quiet: this.quiet, unchecked: true, ...statement });
    call.isDeferred = true;
    connection.queue.corked(() => connection.queue.add({ statement: call.assignTo(connection) }));
    void call.settled.then(() => call.report());
    return call;
  }

  /** Sends the deferred statements. */
  protected async flush(): Promise<void> {
    if (this.connection.queue.deferred.length > 0) await sendAsIs(this.connection, { text: '', quiet: true });
  }

  /** Has a savepoint do what only a transaction does at its end. It runs before the RELEASE. */
  protected async beforeRelease?(): Promise<void>;

  private deferSettings(settings: LocalSettings): Call[] {
    const made = this.defer({ changesSession: bearsOnValues(settings), ...settings.request });
    if (isCitus({ connection: this.connection }) === false) return [made];
    return [made, this.defer({ text: passOnSettings(settings), values: [], quiet: true })];
  }

  private rememberSettings(settings: LocalSettings): void {
    // The role first, since it decides which of the others may be set back. Being read-only ends by itself.
    const names = [...settings.values.keys()]
      .filter((name) => name !== 'transaction_read_only')
      .sort((a, b) => Number(b === 'role') - Number(a === 'role'));
    if (names.length === 0) return;
    const text = `SELECT ${names.map((_, i) => `current_setting($${i + 1}, true)`).join(', ')}`;
    this.outer = { names, read: this.defer({ text, values: names, read: fieldsOf }) };
    this.opening.push(this.outer.read);
  }

  /** Cancels the unsent deferred statements from `first` on, or all of them if `first` has been sent. */
  private withdraw(first: Call): void {
    const { queue } = this.connection;
    const places = queue.deferred;
    const from = places.findIndex(({ item }) => item.statement === first);
    for (const place of places.slice(Math.max(from, 0))) {
      queue.remove(place);
      (place.item.statement as Call).cancel();
    }
  }

  private async end(command: string, argument = ''): Promise<void> {
    const { connection } = this;
    let tag: string;
    try {
      ({ tag } = await sendAsIs(connection, { text: command + argument }));
    } catch (cause) {
      if (isServerError(cause) && !isBroken(connection.client)) throw cause;
      throw new CommitUnknownError(
        `The connection was lost during ${command}, so the transaction may have been ` +
          `${argument ? 'prepared. Look in pg_prepared_xacts' : 'stored. Check'} before repeating it.`,
        { cause },
      );
    }
    if (tag !== command) throw this.aborted();
  }

  private async release(isFollowed: boolean): Promise<void> {
    const { connection, outer } = this;
    // Settings that nothing has sent yet may still be refused.
    if (outer && !outer.read.isDone) await this.flush();
    if (connection.client.getTransactionStatus() === 'E') throw this.aborted();
    if (this.beforeRelease) await this.beforeRelease();
    // Releasing a savepoint would keep its settings for the rest of the transaction.
    if (outer)
      this.deferSettings(new LocalSettings(new Map(outer.names.map((name, i) => [name, outer.read.rows[0][i]]))));
    this.deferRelease();
    // Restoring the settings can fail. Send that now, so that the error hits this savepoint and not the outer block.
    if (outer || !isFollowed) await this.flush();
  }

  protected deferRelease(): void {
    this.defer({ text: `RELEASE SAVEPOINT ${this.savepoint}` });
  }

  private aborted(): TransactionAbortedError {
    const { failure } = this.connection;
    const cause = failure && classify(failure, undefined);
    return new TransactionAbortedError(
      'A statement in the block failed and its error was swallowed, so everything in the block was rolled back. ' +
        'To carry on after an error, wrap that statement in its own SQL.transaction.',
      { cause },
    );
  }
}
