// The batch of reads that have gathered. Each must get the outcome that it would have got alone, and about as soon. So
// the batch gives up where anything is slow or fails, and the reads that it has not answered are sent again by themselves.
import { isServerError } from '../../errors.js';
import type { Result } from '../driver/command.js';
import { fieldsOf, type RawRow } from '../driver/rows.js';
import { release } from '../pool/checkout.js';
import type { Connection } from '../session/connection.js';
import { isStalePlan } from '../session/prepared.js';
import { Call } from './call.js';
import type { DeclaredTable } from './declared.js';
import type { QuickReads } from './quick-reads.js';
import type { Statement } from './statement.js';
import { newTransaction } from './transaction.js';

/** How long one read may hold up those behind it. */
const PATIENCE_MS = 100;
const IS_VIEW = 'pgrecord sends the reads of a view apart';
const CANCELED = '57014';

function ownStatement(text: string, values: string[] = []): Statement<RawRow> {
  return { text, values, read: fieldsOf, stablePlan: values.length === 0, quiet: true, unchecked: true };
}

/** Shortens `statement_timeout` for the batch. */
const LIMIT_BATCH = ownStatement(`SELECT set_config('statement_timeout', '${PATIENCE_MS}', true)
  WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${PATIENCE_MS} ms'`);
/** The server's own clock leaves out the network, and the time in which the client was busy. */
const SECONDS_SO_FAR = ownStatement("SELECT date_part('epoch', clock_timestamp() - now())");
/** Fails, by casting a text to a number, if `$1` names a view or foreign table, whose lookups may each be slow. */
const REFUSE_VIEW = `SELECT ('${IS_VIEW}: ' || relname)::int FROM pg_catalog.pg_class
  WHERE oid = to_regclass($1) AND relkind IN ('v', 'f')`;

export class SharedBatch {
  /** What goes before the reads. */
  private readonly opening: Call[] = [];
  private readonly reads: Call[] = [];
  private readonly clock: Call<RawRow>;
  /** The first statements of a backend fill its caches, so their time says little. */
  private readonly isFirstUse: boolean;
  /** The tables that the batch asks about. */
  private asked: Set<DeclaredTable> | undefined = undefined;

  /**
   * @param connection The batch releases it.
   * @param size How many reads will come. A batch of one only times its read.
   */
  constructor(
    private readonly connection: Connection,
    private readonly size: number,
    private readonly quick: QuickReads,
  ) {
    this.isFirstUse = connection.session.direct === undefined;
    if (size > 1) this.opening.push(this.callOf(LIMIT_BATCH));
    this.clock = this.callOf(SECONDS_SO_FAR);
  }

  /** Adds a read, in its caller's async context. The last one sends the batch. */
  add<T>(statement: Statement<T>): Call<T> {
    if (this.size > 1 && this.quick.isView.get(statement.table!) !== false) this.refuseView(statement.table!);
    const call = new Call(statement, true);
    this.reads.push(call);
    try {
      return call.assignTo(this.connection);
    } finally {
      if (this.reads.length === this.size) this.send();
    }
  }

  /** The result of a read that has settled. Undefined if it has to be sent again, since its error may not be its own. */
  resultOf<T>(call: Call<T>): Result<T> | undefined {
    if (!call.error || (this.size === 1 && !isStalePlan(call.error))) return call.finish();
    call.discard();
    return undefined;
  }

  private callOf(statement: Statement<RawRow>): Call<RawRow> {
    return new Call(statement, true).assignTo(this.connection);
  }

  private refuseView(table: DeclaredTable): void {
    const { opening, quick } = this;
    if (this.asked?.has(table)) return;
    (this.asked ??= new Set()).add(table);
    const check = this.callOf(ownStatement(REFUSE_VIEW, [table.sql]));
    check.onSettled(() => {
      const isRefused = check.error?.message.includes(IS_VIEW) && opening.find(({ error }) => error) === check;
      if (check.isDone || isRefused) quick.isView.set(table, !check.isDone);
    });
    opening.push(check);
  }

  private send(): void {
    const { connection, clock } = this;
    const calls = this.opening.concat(this.reads, clock);
    function enqueue(): Promise<void> {
      for (let i = 0; i < calls.length; i++) connection.queue.add({ statement: calls[i] });
      return clock.settled;
    }
    const end = (): void => this.end();
    if (connection.settings)
      newTransaction(connection).runAround(this.reads[0].statement, true, enqueue).then(end, end);
    else void connection.queue.corked(enqueue).then(end);
  }

  private end(): void {
    const { reads, quick, clock } = this;
    release(this.connection, true);
    if (clock.isDone) return this.isFirstUse ? undefined : quick.noteTime(reads, 1000 * Number(clock.rows[0][0]));
    const failed = reads.find(({ error }) => error);
    if (isServerError(failed?.error) && failed.error.code === CANCELED) quick.noteCancel(failed.statement);
  }
}
