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
  checkFloatSample,
  checkFor,
  checkOutput,
  learnFrom,
  otherServerError,
  SHOW_DIGITS,
} from './session-check.js';
import type { Statement } from './statement.js';

export function isPreparedOn(connection: Connection, statement: Statement<unknown>): boolean {
  const prepare = statement.prepare ?? processState.config.prepare;
  if (!statement.values) return false;
  if (prepare !== 'auto') return prepare === true;
  const { direct, top, settings } = connection;
  const ownSearchPath = (top?.allSettings ?? settings)?.has('search_path');
  return statement.stablePlan === true && direct === true && !ownSearchPath;
}

const NO_COMMANDS: readonly never[] = [];
const NO_GUARDS: readonly string[] = [];

export class Call<T = unknown> implements Sendable {
  /** Resolves when the call has a result or an error, which `finish` then gives. */
  readonly settled: Promise<void>;
  error: Error | undefined = undefined;
  isDeferred = false;
  isSharedLookup = false;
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
  private digits: Command<RawRow> | undefined = undefined;
  private settingChanges = 0;
  /**
   * Indexes into the batch: the call's first command (checks included), the first of `commands`, and the call's end.
   */
  private start = 0;
  private ownStart = 0;
  private end = 0;
  private wasAborted = false;
  private wasReached = false;
  private started: number | undefined = undefined;

  /** @param keepsContext The call will be announced from another async context than its caller's. */
  constructor(
    readonly statement: Statement<T>,
    keepsContext = false,
  ) {
    const { read } = statement;
    this.settled = new Promise((resolve) => (this.resolve = resolve));
    this.guards = statement.values?.length ? statement.guards : NO_GUARDS;
    const readsInContext = read && read !== keepRow && read !== fieldsOf;
    this.context = keepsContext || readsInContext ? new AsyncResource('pgrecord') : undefined;
  }

  get isDone(): boolean {
    return this.commands.at(-1)?.isDone === true;
  }

  /** False if the call failed before it had a connection. */
  get isAssigned(): boolean {
    return this.connection !== undefined;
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

  /** Gives the call its connection, and shows it to tracing. The queue has to be corked. */
  assignTo(connection: Connection): this {
    const { statement, context } = this;
    this.connection = connection;
    this.isPrepared = this.guards !== undefined && isPreparedOn(connection, statement);
    if (statement.quiet) return this;
    const values = statement.handWritten ? statement.values : undefined;
    const show = (): Ticket => announce(connection.client, statement.text, this.isPrepared, values);
    this.ticket = context ? context.runInAsyncScope(show) : show();
    return this;
  }

  /** Ends a call that is not sent, with an error or without an outcome. */
  cancel(error?: Error): void {
    this.error = error;
    this.settle();
  }

  addTo(batch: Batch, isOnly: boolean, isLast: boolean): void {
    const { connection, statement, block, context } = this;
    const { commands } = batch;
    if (block?.state === 'rolledBack') return this.cancel(rolledBack());
    // A query of other code, ahead of this one, may have ended the transaction.
    if (block?.undoLog && !connection.inTransaction && !isBroken(connection.client)) return this.cancel(endedByHand());
    this.started = startClock();
    this.wasAborted = connection.client.getTransactionStatus() === 'E';
    this.mayBeStored ||= !connection.inTransaction || statement.alone === true;
    if (statement.changesSession) connection.settingChanges++;
    this.settingChanges = connection.settingChanges;
    this.start = commands.length;

    const check = statement.alone ? undefined : checkFor(connection, statement);
    // A lookup changes no setting, so one check serves all that need the same.
    const isCovered = check && this.isSharedLookup && !batch.isNew(check.values!.join());
    this.check = check && !isCovered ? new Command(check) : undefined;
    if (this.check) commands.push(this.check);
    const { ahead } = statement;
    if (ahead && !isLast && connection.queue.isShared && batch.isNew(ahead.text)) commands.push(new Command(ahead));

    // A text of several statements needs the simple protocol, which a shared batch cannot use, so split the text.
    const text = this.isPrepared ? statement.text : (this.ticket?.text ?? statement.text);
    const spans = !isOnly && statement.alone && !statement.values ? statementsIn(text) : undefined;
    this.spans = spans && spans.length > 1 ? spans : undefined;
    this.commands = this.spans?.map(({ start, end }) => new Command(statement, text.slice(start, end), context)) ?? [
      new Command(statement, text, context),
    ];
    if (this.isPrepared) this.commands[0].preparation = connection.prepared.plan(text, this.guards!, block?.parsed);
    this.ownStart = commands.length;
    for (const command of this.commands) commands.push(command);

    // Ask for `extra_float_digits` after the statement, which may itself have changed it.
    const hasFloats = statement.values && statement.output?.floats && !statement.hasFloatSample;
    this.digits = hasFloats ? new Command(SHOW_DIGITS) : undefined;
    if (this.digits && this.isPrepared) this.digits.preparation = connection.prepared.plan(SHOW_DIGITS.text, NO_GUARDS);
    if (this.digits) commands.push(this.digits);
    this.end = commands.length;
  }

  settleFrom(batch: Batch): boolean {
    const { connection, statement } = this;
    learnFrom(connection, this.check, this.digits, this.settingChanges);
    // The settings end with their transaction, so what the checks of this batch found does not last.
    if (statement.changesSession) connection.settingChanges++;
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
    if (this.digits && !this.digits.isDone)
      connection.prepared.noteFailure(this.digits, commands[at] === this.digits && !isLost ? error : undefined);
    this.wasReached = isLost || at >= this.ownStart;
    // A lost connection or a failed implicit COMMIT takes back what had run.
    const failsAll = isLost || at >= commands.length;
    if (at >= end && !failsAll) return true;
    const isBehind = at < start && !failsAll;
    // A call behind the failure is sent again, with three exceptions: an aborted transaction would refuse it anyway, it
    // must not run after a refused BEGIN, and a shared lookup is retried by `lookups.ts`.
    if (isBehind && !this.wasAborted && !batch.isRefused && !this.isSharedLookup) return false;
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
    return { rows, columns, tag, rowCount, earlier: commands.length > 1 ? commands.slice(0, -1) : last.earlier };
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
      if (statement.hasFloatSample) checkFloatSample(this.connection, this.rows as ServerRow[]);
      else if (statement.values && !statement.quiet) checkOutput(this.connection, statement.output ?? PLAIN_OUTPUT);
      error = commands.find(({ unread }) => unread)?.unread;
    } catch (wrong) {
      error = wrong as Error;
    }
    return error && afterResult(error, statement, commands.at(-1)!.tag);
  }
}
