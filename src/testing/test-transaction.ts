// The transaction of a test, in which each of the application's is a savepoint.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { abandon } from '../connection/driver/cancel.js';
import { isIdle } from '../connection/driver/client.js';
import { wrapQueries } from '../connection/driver/queue.js';
import { release, STRAGGLER_MS } from '../connection/session/checkout.js';
import type { Connection } from '../connection/session/connection.js';
import { resolve } from '../connection/session/route.js';
import { type Sandbox, sandboxes } from '../connection/session/sandbox.js';
import { inTurn } from '../connection/session/turn.js';
import { send } from '../connection/statement/execute.js';
import { Flights, isStalePlan } from '../connection/statement/flights.js';
import type { Statement } from '../connection/statement/statement.js';
import { Boundaries } from '../connection/transaction/boundaries.js';
import { isServerError, TransactionEndedError, UsageError } from '../errors.js';
import { statementsIn, TRANSACTION_CONTROL } from '../sql/statements.js';

/** A held cursor is run at COMMIT, so one that fails keeps anyone from committing the test's writes. */
const BEGIN = `BEGIN; DECLARE pgrecord_test CURSOR WITH HOLD FOR
  SELECT ('a COMMIT cannot end the transaction of beginTest' || left(random()::text, 0))::int`;

/** There is no SET CONSTRAINTS ALL DEFAULT, so this defers all and then names those that start as immediate. */
const RESTORE_MODES = `DO $$ DECLARE names text; BEGIN
  SET CONSTRAINTS ALL DEFERRED;
  SELECT string_agg(DISTINCT format('%s.%I', connamespace::regnamespace, conname), ', ') INTO names FROM pg_catalog.pg_constraint
    WHERE condeferrable AND NOT condeferred AND has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace);
  IF names IS NOT NULL THEN EXECUTE 'SET CONSTRAINTS ' || names || ' IMMEDIATE'; END IF;
END $$`;

const OF_SAVEPOINT = /^(?:SAVEPOINT|RELEASE|ROLLBACK (?:\w+ )?TO) /;

export class TestTransaction implements Sandbox {
  isBusy = false;
  private ending: Promise<void> | undefined;
  private isOver = false;
  /** Goes past the checks. */
  private query: ((text: string) => Promise<unknown>) | undefined;

  constructor(
    private readonly pool: pg.Pool,
    readonly connection: Connection,
  ) {}

  async begin(): Promise<void> {
    const { connection } = this;
    // Whatever the test does to the session, and whoever still has the client, ends with it.
    connection.discard = true;
    await send(connection, { text: BEGIN, alone: true, quiet: true });
    connection.sandbox = this;
    this.query = wrapQueries(connection.client, (text, run) => this.runQuery(text, run));
  }

  check(text = ''): void {
    if (this.isOver || this.connection.client.getTransactionStatus() === 'I')
      throw new TransactionEndedError(
        'This work belongs to a test whose transaction has ended, so it was not run. Await it in the test.',
      );
    const control = statementsIn(text).find(
      ({ opening }) => TRANSACTION_CONTROL.test(opening) && !OF_SAVEPOINT.test(opening),
    );
    if (control)
      throw new UsageError(`${control.opening.split(' ')[0]} cannot run inside beginTest. Use SQL.transaction.`);
  }

  async runAlone<T>(statement: object, run: () => Promise<T>, mayRepeat = true): Promise<T> {
    const { connection } = this;
    const boundaries = new Boundaries(connection, 0, true);
    try {
      boundaries.begin(connection.settings);
      const result = await run();
      await boundaries.commit(false, statement);
      return result;
    } catch (error) {
      await boundaries.rollback();
      // Outside a transaction, a prepared statement that has gone stale is sent again.
      if (mayRepeat && isServerError(error) && isStalePlan(error)) return await this.runAlone(statement, run, false);
      throw error;
    }
  }

  async commit(statement?: object): Promise<void> {
    const { table } = (statement ?? {}) as Partial<Statement>;
    await send(this.connection, { text: 'SET CONSTRAINTS ALL IMMEDIATE', quiet: true, table });
  }

  restore(): void {
    Flights.of(this.connection).defer({ text: RESTORE_MODES }, undefined, true);
  }

  rollback(): Promise<void> {
    return (this.ending ??= this.end());
  }

  /** A `conn.query` of the application. */
  private async runQuery(text: string, run: () => Promise<unknown>): Promise<unknown> {
    const { connection } = this;
    this.check(text);
    if (connection.top?.undoLog) return await run();
    return await inTurn(resolve(connection.client), undefined, false, () => this.runAlone({}, run));
  }

  /** Work that is under way gets a moment to finish, since its next step would run on the pool itself. */
  private async end(): Promise<void> {
    const { connection, pool } = this;
    const { client } = connection;
    const deadline = performance.now() + STRAGGLER_MS;
    let isQuiet = false;
    while (!isQuiet && performance.now() < deadline) {
      await nextTurn();
      isQuiet = connection.isFree && isIdle(client);
      if (!isQuiet) await sleep(1);
    }
    this.isOver = true;
    if (sandboxes.get(pool) === this) sandboxes.delete(pool);
    if (connection.top) connection.abandon(connection.top.root);
    // Closing the connection rolls back too, but the next test could meet its locks.
    if (isQuiet) await this.query?.('ROLLBACK').catch(() => {});
    else abandon(client);
    release(connection);
  }
}
