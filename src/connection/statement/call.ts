// One statement, from when it is queued until its caller has the result.
import { AsyncResource } from 'node:async_hooks';
import { copyError, isServerError, withCallerStack } from '../../errors.js';
import { statementsIn, type StatementSpan } from '../../sql/statements.js';
import { type Block, endedByHand, rolledBack } from '../context/block.js';
import type { Batch } from '../driver/batch.js';
import { isBroken } from '../driver/client.js';
import { Command, type Result } from '../driver/command.js';
import { fieldsOf, keepRow, type RawRow, type ServerRow } from '../driver/rows.js';
import { announce, type Ticket } from '../driver/tracing.js';
import { PRINTS_FLOATS_EXACTLY } from '../pool/citus.js';
import { processState } from '../pool/process.js';
import type { Connection } from '../session/connection.js';
import type { Sendable } from '../session/queue.js';
import { report, startClock } from './events.js';
import { afterResult, connectionLost, explain } from './failures.js';
import { PLAIN_OUTPUT } from './output.js';
import {
  checkFailure,
  checkFor,
  checkOutput,
  learnFromCheck,
  learnFromSample,
  otherServerError,
  SELECT_SAMPLE,
} from './session-check.js';
import type { Preparing, Statement } from './statement.js';

export function isPreparedOn(connection: Connection, statement: Preparing): boolean {
  const prepare = statement.prepare ?? processState.config.prepare;
  if (!statement.values) return false;
  if (prepare !== 'auto') return prepare === true;
  const { session, top, settings } = connection;
  const ownSearchPath = (top?.allSettings ?? settings)?.has('search_path');
  return statement.stablePlan === true && session.direct === true && !ownSearchPath;
}

function refusalIn(block: Block, connection: Connection): Error | undefined {
  if (block.state === 'rolledBack') return rolledBack();
  // A query of other code, ahead of this one, may have ended the transaction.
  return block.undoLog && !connection.inTransaction && !isBroken(connection.client) ? endedByHand() : undefined;
}

const NO_COMMANDS: readonly never[] = [];
const NO_GUARDS: readonly string[] = [];

export class Call<T = unknown> implements Sendable {
  /** Resolves when the call has a result or an error, which `finish` then gives. */
  readonly settled: Promise<void>;
  error: Error | undefined = undefined;
  isDeferred = false;
  /** The block that the call belongs to. The call is not sent once that block's transaction has ended. */
  block: Block | undefined = undefined;
  /** The write may be stored even if the call fails, since no enclosing transaction would roll it back. */
  mayBeStored = false;
  guards: Statement['guards'];
  private listener: (() => void) | undefined = undefined;
  private resolve!: () => void;
  private connection!: Connection;
  private ticket: Ticket | undefined = undefined;
  private isPrepared = false;
  private readonly context: AsyncResource | undefined;
  /** The statement's own commands: one, unless its text had to be split at `spans`. */
  private commands: readonly Command<T>[] = NO_COMMANDS;
  private spans: readonly StatementSpan[] | undefined = undefined;
  /** The session checks before and after `commands`, and the connection's `settingChanges` when they were sent. */
  private check: Command<RawRow> | undefined = undefined;
  private sample: Command<ServerRow> | undefined = undefined;
  private settingChanges = 0;
  /** As the latest sample up to this call showed it. A later call of the batch may change the setting. */
  private floatDigits = 1;
  /**
   * Indexes into the batch: the call's first command (checks included), the first of `commands`, and the call's end.
   */
  private start = 0;
  private ownStart = 0;
  private end = 0;
  private wasAborted = false;
  private wasReached = false;
  private started: number | undefined = undefined;

  constructor(
    readonly statement: Statement<T>,
    readonly isSharedRead = false,
  ) {
    const { read } = statement;
    this.settled = new Promise((resolve) => (this.resolve = resolve));
    this.guards = statement.values?.length ? statement.guards : NO_GUARDS;
    const readsInContext = read && read !== keepRow && read !== fieldsOf;
    this.context = readsInContext ? new AsyncResource('pgrecord') : undefined;
  }

  get isDone(): boolean {
    return this.commands.at(-1)?.isDone === true;
  }

  get rows(): T[] {
    return this.commands[0].rows;
  }

  /**
   * Has `listener` run as soon as the call has its outcome, before anything else is sent. This is a method rather than
   * a public property because V8 allocates a function that is assigned straight to a property in its old generation,
   * where the function would keep each call's rows alive.
   */
  onSettled(listener: () => void): void {
    this.listener = listener;
  }

  /** Gives the call its connection, and shows it to tracing, for which it has to run in the caller's async context. The queue has to be corked or empty. */
  assignTo(connection: Connection): this {
    const { statement } = this;
    this.connection = connection;
    this.isPrepared = this.guards !== undefined && isPreparedOn(connection, statement);
    if (statement.quiet) return this;
    const values = statement.handWritten ? statement.values : undefined;
    this.ticket = announce(connection.client, statement.text, this.isPrepared, values);
    return this;
  }

  /** Ends a call that is not sent, with an error or without an outcome. */
  cancel(error?: Error): void {
    this.error = error;
    this.settle();
  }

  addTo(batch: Batch, isOnly: boolean, isLast: boolean): boolean {
    const { connection, statement, block } = this;
    const { commands } = batch;
    const refusal = block && refusalIn(block, connection);
    if (refusal) {
      this.cancel(refusal);
      return false;
    }
    this.started = startClock();
    this.wasAborted = connection.client.getTransactionStatus() === 'E';
    this.mayBeStored ||= !connection.inTransaction || statement.alone === true;
    if (statement.changesSession) connection.session.settingChanges++;
    this.settingChanges = connection.session.settingChanges;
    this.start = commands.length;

    const check = statement.alone ? undefined : checkFor(connection, statement);
    // A shared read changes no setting, so one check serves all that need the same.
    const isCovered = check && this.isSharedRead && !batch.isNew(check.values!.join());
    this.check = check && !isCovered ? new Command(check) : undefined;
    if (this.check) commands.push(this.check);
    const { ahead } = statement;
    if (ahead && !isLast && connection.turns.isShared && batch.isNew(ahead.text)) commands.push(new Command(ahead));

    const text = this.isPrepared ? statement.text : (this.ticket?.text ?? statement.text);
    this.commands =
      !isOnly && statement.alone && !statement.values ? this.split(text) : [new Command(statement, text, this.context)];
    if (this.isPrepared) this.commands[0].preparation = connection.prepared.plan(text, this.guards!, block?.parsed);
    this.ownStart = commands.length;
    for (let i = 0; i < this.commands.length; i++) commands.push(this.commands[i]);

    // The sample comes after the statement, which may itself have changed the setting.
    const needsSample = statement.values && statement.output?.floats && !statement.hasFloatSample;
    this.sample = needsSample && (!this.isSharedRead || batch.isNew(SELECT_SAMPLE.text)) ? this.newSample() : undefined;
    if (this.sample) commands.push(this.sample);
    this.end = commands.length;
    return true;
  }

  /** A text of several statements needs the simple protocol, which a batch with other statements cannot use. */
  private split(text: string): Command<T>[] {
    const spans = statementsIn(text);
    this.spans = spans.length > 1 ? spans : undefined;
    const texts = this.spans?.map(({ start, end }) => text.slice(start, end)) ?? [text];
    return texts.map((one) => new Command(this.statement, one, this.context));
  }

  private newSample(): Command<ServerRow> {
    const { connection, statement } = this;
    const sample = new Command(SELECT_SAMPLE);
    if (isPreparedOn(connection, { prepare: statement.prepare, values: [], stablePlan: true }))
      sample.preparation = connection.prepared.plan(sample.text, NO_GUARDS);
    return sample;
  }

  settleFrom(batch: Batch): boolean {
    const { connection, statement } = this;
    if (this.check?.isDone) learnFromCheck(connection, this.check.rows[0], this.settingChanges);
    if (this.sample?.isDone) learnFromSample(connection, this.sample.rows[0]);
    this.floatDigits = connection.session.floatDigits;
    // The settings end with their transaction, so what the checks of this batch found does not last.
    if (statement.changesSession) connection.session.settingChanges++;
    if (batch.error && !this.takeFailure(batch, batch.error)) return false;
    this.wasReached ||= !batch.error;
    this.settle();
    return true;
  }

  /**
   * Works out what the batch's error means for this call. Returns false if the call never ran and can be sent again.
   */
  private takeFailure(batch: Batch, error: Error): boolean {
    const { connection, start, end } = this;
    const { at, commands, wasSent } = batch;
    const isLost = isBroken(connection.client);
    const [own] = this.commands;
    if (this.ownStart >= at) connection.prepared.noteFailure(own, this.ownStart === at && !isLost ? error : undefined);
    if (this.sample && !this.sample.isDone)
      connection.prepared.noteFailure(this.sample, commands[at] === this.sample && !isLost ? error : undefined);
    this.wasReached = isLost || at >= this.ownStart;
    // A lost connection or a failed implicit COMMIT takes back what had run.
    const failsAll = isLost || at >= commands.length;
    if (at >= end && !failsAll) return true;
    const isBehind = at < start && !failsAll;
    // A call behind the failure is sent again, with three exceptions: an aborted transaction would refuse it anyway, it
    // must not run after a refused BEGIN, and a shared read is sent again by itself.
    if (isBehind && !this.wasAborted && !batch.isRefused && !this.isSharedRead) return false;
    batch.isRefused ||= this.isDeferred;
    const cause = wasSent || !isServerError(error) ? error : connectionLost(connection, error);
    const failedCheck = this.check !== undefined && commands[at] === this.check;
    const failedOnWorker = isServerError(error) && this.statement.text.includes(PRINTS_FLOATS_EXACTLY);
    this.error =
      ((failedCheck || failedOnWorker) && checkFailure(error)) ||
      (batch.isRefused && !this.isDeferred && otherServerError(error)) ||
      (batch.isNew('error') ? cause : copyError(cause));
    this.mayBeStored &&= wasSent;
    return true;
  }

  private settle(): void {
    this.listener?.();
    this.resolve();
  }

  /** Ends the span of a call whose outcome nobody will see. */
  discard(): void {
    this.ticket?.callback?.(this.error, this.commands[0] ?? {});
  }

  /** Ends a deferred call, whose result nobody waits for. */
  report(): void {
    this.discard();
    const { statement, error } = this;
    if (this.wasReached && !statement.quiet) report(statement, this.started, this.commands[0].rowCount, error);
  }

  /** Reports the call, and gives its result or throws its error. It runs in the caller's async context. */
  finish(): Result<T> {
    const { statement, commands } = this;
    const last = commands[commands.length - 1];
    const error = this.error ? this.explained(this.error) : this.faultInResult();
    this.ticket?.callback?.(error, last);
    if (this.wasReached && !statement.quiet) report(statement, this.started, error ? null : last.rowCount, error);
    if (error) throw withCallerStack(error);
    const { rows, columns, tag, rowCount } = last;
    // Let go of the rows: even a dead command, once in V8's old generation, would keep them from being collected early.
    last.rows = [];
    const earlier = commands.length > 1 ? commands.slice(0, -1) : last.earlier;
    return { rows, columns, tag, rowCount, earlier, floatDigits: this.floatDigits };
  }

  private explained(error: Error): Error {
    const { statement, spans } = this;
    if (spans && isServerError(error) && error.position) {
      const before = statement.text.slice(0, spans[this.commands.findIndex(({ isDone }) => !isDone)]?.start ?? 0);
      error.position = String(Number(error.position) + [...before].length);
    }
    return explain(this.connection, error, statement, this.mayBeStored);
  }

  /** The error for a statement that has run, but whose result cannot be trusted or read. */
  private faultInResult(): Error | undefined {
    const { statement, commands } = this;
    if (statement.unchecked) return undefined;
    let error: Error | undefined;
    try {
      const rows = this.rows as ServerRow[];
      if (statement.hasFloatSample && rows.length > 0) {
        rows[0] = learnFromSample(this.connection, rows[0]);
        this.floatDigits = this.connection.session.floatDigits;
      }
      const output = statement.hasFloatSample && rows.length === 0 ? undefined : statement.output;
      if (statement.values && !statement.quiet) checkOutput(this.connection, output ?? PLAIN_OUTPUT, this.floatDigits);
      error = commands.find(({ unread }) => unread)?.unread;
    } catch (wrong) {
      error = wrong as Error;
    }
    return error && afterResult(error, statement, commands.at(-1)!.tag);
  }
}
