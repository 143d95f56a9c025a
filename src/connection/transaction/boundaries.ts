import { CommitUnknownError, isServerError, TransactionAbortedError } from '../../errors.js';
import { expectTransaction, isBroken, sever } from '../driver/client.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import type { Request } from '../driver/step.js';
import { whenReady } from '../driver/waits.js';
import type { Connection } from '../session/connection.js';
import type { Sandbox } from '../session/sandbox.js';
import { LocalSettings } from '../session/settings.js';
import type { Rider } from '../statement/call.js';
import { flush, send } from '../statement/execute.js';
import { classify } from '../statement/failures.js';
import { afterThisTick, Flights } from '../statement/flights.js';
import { quotePreparedId } from './two-phase.js';

/**
 * The statements that begin and end one transaction, or one savepoint if the connection is in a transaction. Those
 * whose answer nothing waits for ride with the next statement. The caller has the connection's turn.
 */
export class Boundaries {
  /** To the application it is a transaction. In a test, that is a savepoint too. */
  readonly isOutermost: boolean;
  private readonly savepoint: string | undefined;
  private readonly sandbox: Sandbox | undefined;
  private readonly flights: Flights;
  /** BEGIN or SAVEPOINT, and what goes with it. */
  private readonly opening: Rider[] = [];
  /** What a savepoint's settings were before it. */
  private outer: { names: string[]; read: Rider<RawRow> } | undefined;

  /** @param quiet `onQuery` and tracing do not see the statements. */
  constructor(
    private readonly connection: Connection,
    depth: number,
    private readonly quiet = false,
  ) {
    this.isOutermost = !connection.inTransaction;
    this.sandbox = this.isOutermost ? connection.sandbox : undefined;
    this.savepoint = this.isOutermost && !this.sandbox ? undefined : `pgrecord_${depth}`;
    this.flights = Flights.of(connection);
  }

  /** What the server refused the opening statements with. It is the reason for all that failed after it. */
  get refusal(): Error | undefined {
    const error = this.opening.find((rider) => rider.error)?.error;
    return isServerError(error) && error.code !== '57014' ? error : undefined;
  }

  begin(local: LocalSettings | undefined, isolation?: string, readOnly?: boolean): void {
    const { connection, savepoint, sandbox, opening } = this;
    sandbox?.check();
    const level = isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : '';
    opening.push(
      this.defer({ text: savepoint ? `SAVEPOINT ${savepoint}` : `BEGIN${level}${readOnly ? ' READ ONLY' : ''}` }),
    );
    if (!savepoint) expectTransaction(connection.client, true);
    if (sandbox) sandbox.isBusy = true;
    if (savepoint && readOnly) opening.push(this.defer({ text: 'SET TRANSACTION READ ONLY' }));
    // The role first, since it decides which of the others may be set back. Being read-only ends by itself.
    const names = (savepoint && local ? [...local.values.keys()] : [])
      .filter((name) => name !== 'transaction_read_only')
      .sort((a, b) => Number(b === 'role') - Number(a === 'role'));
    if (names.length > 0) {
      const text = `SELECT ${names.map((_, i) => `current_setting($${i + 1}, true)`).join(', ')}`;
      this.outer = { names, read: this.defer({ text, values: names, read: fieldsOf }) };
      opening.push(this.outer.read);
    }
    if (local) opening.push(this.defer(local.request, local));
  }

  /**
   * @param isFollowed A COMMIT of ours will follow, which a RELEASE can wait for.
   * @param statement In a test, the lone statement that this is the transaction of.
   */
  commit(isFollowed: boolean, statement?: object): Promise<void> {
    return this.savepoint ? this.release(isFollowed, statement) : this.sendEnd('COMMIT');
  }

  prepare(id: string): Promise<void> {
    return this.sendEnd('PREPARE TRANSACTION', ` ${quotePreparedId(id)}`);
  }

  /** It never throws. */
  async rollback(): Promise<void> {
    if (this.opening.length > 0) await this.sendRollback();
    if (this.sandbox) this.sandbox.isBusy = false;
  }

  private defer<T>(request: Request<T>, settings?: LocalSettings): Rider<T> {
    return this.flights.defer(request, settings, this.quiet);
  }

  private async sendRollback(): Promise<void> {
    const { connection, savepoint, flights, quiet } = this;
    const [first] = this.opening;
    // A query that the callback is just about to send on `conn` still has to find the transaction.
    if (!first.step.isDone) await new Promise<void>(afterThisTick);
    if (flights.withdraw(first)) return savepoint ? undefined : expectTransaction(connection.client, false);
    flights.withdraw();
    // It may have left ahead of a query of the callback's own.
    if (!first.step.isDone) await whenReady(connection.client);
    if (!first.step.isDone || !connection.inTransaction || isBroken(connection.client)) return;
    const text = savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}; RELEASE SAVEPOINT ${savepoint}` : 'ROLLBACK';
    await send(connection, { text, alone: true, quiet }).catch(() => sever(connection.client));
  }

  private async sendEnd(command: string, argument = ''): Promise<void> {
    const { connection } = this;
    let tag: string;
    try {
      ({ tag } = await send(connection, { text: command + argument }));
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

  private async release(isFollowed: boolean, statement: object | undefined): Promise<void> {
    const { connection, outer, sandbox } = this;
    // Settings that nothing has sent yet may still be refused.
    if (sandbox || (outer && !outer.read.step.isDone)) await flush(connection);
    if (connection.client.getTransactionStatus() === 'E') throw this.aborted();
    if (sandbox) await sandbox.commit(statement);
    if (outer) {
      // Releasing a savepoint would keep its settings for the rest of the transaction.
      const before = new LocalSettings(new Map(outer.names.map((name, i) => [name, outer.read.step.rows[0][i]])));
      this.defer(before.request, before);
    }
    sandbox?.restore();
    this.defer({ text: `RELEASE SAVEPOINT ${this.savepoint}` });
    // Setting back can fail, which only the savepoint should.
    if (outer || !isFollowed) await flush(connection);
    if (sandbox) sandbox.isBusy = false;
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
