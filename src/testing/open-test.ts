// The one transaction of a test, which nothing can commit.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { cancelAndSever } from '../connection/driver/cancel.js';
import { release, STRAGGLER_MS } from '../connection/pool/checkout.js';
import type { PoolState } from '../connection/pool/pool-state.js';
import { inTurn } from '../connection/route/in-turn.js';
import { resolve } from '../connection/route/route.js';
import type { Connection, TestHold } from '../connection/session/connection.js';
import { sendAsIs, transactionsOfTests } from '../connection/statement/transaction.js';
import { TransactionEndedError, UsageError } from '../errors.js';
import { statementsIn, TRANSACTION_CONTROL } from '../sql/statements.js';
import { TestTransaction } from './test-transaction.js';

/** A held cursor is run at COMMIT, so one that fails keeps anyone from committing the test's writes. */
const BEGIN = `BEGIN; DECLARE pgrecord_test CURSOR WITH HOLD FOR
  SELECT ('a COMMIT cannot end the transaction of beginTest' || left(random()::text, 0))::int`;

const OF_SAVEPOINT = /^(?:SAVEPOINT|RELEASE|ROLLBACK (?:\w+ )?TO) /;

/**
 * Has `around` run each query that other code makes on the client, unless that is a Submittable. This is for a client
 * that will not be used again, as it cannot be undone.
 */
function wrapQueries(
  client: pg.ClientBase,
  around: (text: string, run: () => Promise<unknown>) => Promise<unknown>,
): void {
  type Config = string | { text?: string; submit?: unknown } | undefined;
  type Callback = (error: unknown, result?: unknown) => void;
  const plain = client.query.bind(client) as (config: Config, ...rest: unknown[]) => Promise<unknown>;
  function query(config: Config, ...rest: unknown[]): unknown {
    if (typeof config !== 'string' && (!config || config.submit)) return plain(config, ...rest);
    const callback = rest.find((argument) => typeof argument === 'function') as Callback | undefined;
    const text = typeof config === 'string' ? config : (config.text ?? '');
    const result = around(text, () => plain(config, rest[0] === callback ? undefined : rest[0]));
    return callback ? void result.then((value) => callback(null, value), callback) : result;
  }
  Object.assign(client, { query });
}

export class OpenTest implements TestHold {
  isInTransaction = false;
  private ending: Promise<void> | undefined;
  private isOver = false;

  constructor(
    private readonly pool: PoolState,
    private readonly connection: Connection,
  ) {}

  async begin(): Promise<void> {
    const { connection } = this;
    // Whatever the test does to the session, and whoever still has the client, ends with it.
    connection.discard = true;
    await sendAsIs(connection, { text: BEGIN, alone: true, quiet: true });
    connection.test = this;
    transactionsOfTests.set(connection, TestTransaction);
    wrapQueries(connection.client, (text, run) => this.runQuery(text, run));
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

  rollback(): Promise<void> {
    return (this.ending ??= this.end());
  }

  /** A `conn.query` of the application. */
  private async runQuery(text: string, run: () => Promise<unknown>): Promise<unknown> {
    const { connection } = this;
    this.check(text);
    if (connection.top?.undoLog) return await run();
    const inOwnTransaction = (): Promise<unknown> => new TestTransaction(connection, 0).runAround({ text }, false, run);
    return await inTurn(resolve(connection.client), undefined, false, inOwnTransaction);
  }

  /** Work that is under way gets a moment to finish, since its next step would run on the pool itself. */
  private async end(): Promise<void> {
    const { connection, pool } = this;
    const { queue, turns } = connection;
    const deadline = performance.now() + STRAGGLER_MS;
    let isQuiet = false;
    while (!isQuiet && performance.now() < deadline) {
      await nextTurn();
      isQuiet = !connection.top && !turns.hasHolders && queue.isIdle;
      if (!isQuiet) await sleep(1);
    }
    this.isOver = true;
    if (pool.testConnection === connection) pool.testConnection = undefined;
    if (connection.top) connection.abandon(connection.top.root);
    // Closing the connection rolls back too, but the next test could meet its locks.
    if (isQuiet) await sendAsIs(connection, { text: 'ROLLBACK', quiet: true }).catch(() => {});
    else cancelAndSever(connection);
    release(connection);
  }
}
