import { AsyncResource } from 'node:async_hooks';
import { isServerError, withCallerStack } from '../../errors.js';
import { statementsIn, type StatementSpan } from '../../sql/statements.js';
import { announce, type Ticket } from '../driver/queue.js';
import { fieldsOf, keepRow, type RawRow } from '../driver/rows.js';
import { type Result, Step } from '../driver/step.js';
import type { Block } from '../session/block.js';
import type { Connection } from '../session/connection.js';
import { report } from './events.js';
import { afterResult, explain } from './failures.js';
import { checkOutput, PLAIN_OUTPUT } from './session-check.js';
import type { Statement } from './statement.js';

/** A statement of transaction control that waits to go with the next flight. */
export interface Rider<T = unknown> {
  readonly step: Step<T>;
  readonly ticket?: Ticket;
  readonly quiet?: boolean;
  /** What it failed with. */
  error?: Error;
}

const NO_STEPS: readonly never[] = [];

/** One caller's statement, from when it is queued until its flight has landed. */
export class Call<T = unknown> {
  readonly landed: Promise<void>;
  settle!: () => void;
  /** Where its steps start and end in its flight, with what rides along for it. */
  first = 0;
  last = 0;
  /** Its own steps: one, unless its text had to be split. */
  steps: readonly Step<T>[] = NO_STEPS;
  check: Step<RawRow> | undefined = undefined;
  digits: Step<RawRow> | undefined = undefined;
  /** The steps that went ahead of it, for `onQuery`. */
  riders: readonly Rider[] | undefined = undefined;
  error: Error | undefined = undefined;
  /** Its own statement was run or tried. */
  wasReached = false;
  /** It was sent outside a transaction, or may have ended one. */
  mayStand = false;
  started: number | undefined = undefined;
  guards: readonly string[] | undefined;
  ticket: Ticket | undefined = undefined;
  /** The block whose rollback keeps it from being sent. */
  block: Block | undefined = undefined;
  private spans: readonly StatementSpan[] | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private readonly scope: AsyncResource | undefined;

  /** @param keepsContext It will be announced from another async context than its caller's. */
  constructor(
    readonly statement: Statement<T>,
    keepsContext = false,
  ) {
    const { read } = statement;
    this.landed = new Promise((resolve) => (this.settle = resolve));
    this.guards = statement.values?.length ? statement.guards : [];
    this.scope =
      keepsContext || (read && read !== keepRow && read !== fieldsOf) ? new AsyncResource('pgrecord') : undefined;
  }

  /** Gives the call its connection, and shows it to tracing. */
  assignTo(connection: Connection, isPrepared: boolean): void {
    const { client } = (this.connection = connection);
    const { text, values, handWritten, quiet } = this.statement;
    if (quiet) return;
    const show = (): Ticket => announce(client, text, isPrepared, handWritten ? values : undefined);
    this.ticket = this.scope ? this.scope.runInAsyncScope(show) : show();
  }

  /** @param hasCompany Other steps go in the same flight, so the text cannot go by the simple protocol. */
  makeSteps(hasCompany: boolean, isPrepared: boolean): void {
    const { statement, scope } = this;
    const text = isPrepared ? statement.text : (this.ticket?.text ?? statement.text);
    const spans = hasCompany && statement.alone && !statement.values ? statementsIn(text) : undefined;
    this.spans = spans && spans.length > 1 ? spans : undefined;
    this.steps = this.spans?.map(({ start, end }) => new Step(statement, text.slice(start, end), scope)) ?? [
      new Step(statement, text, scope),
    ];
  }

  /** Reports the call, and gives its result or throws its error. It runs in the caller's async context. */
  finish(): Result<T> {
    const { connection, statement, started, steps } = this;
    for (const { step, error, quiet } of this.riders ?? NO_STEPS) {
      if ((step.isDone || error) && !quiet) report(step.text, started, step.rowCount, error);
    }
    const step = steps[steps.length - 1];
    if (this.spans && isServerError(this.error) && this.error.position) {
      const before = statement.text.slice(0, this.spans[steps.findIndex(({ isDone }) => !isDone)]?.start ?? 0);
      this.error.position = String(Number(this.error.position) + [...before].length);
    }
    let error = this.error && connection ? explain(connection, this.error, statement, this.mayStand) : this.error;
    if (!error) {
      try {
        if (statement.values && !statement.unchecked && !statement.quiet)
          checkOutput(connection!, statement.output ?? PLAIN_OUTPUT);
        error = statement.unchecked ? undefined : steps.find(({ unread }) => unread)?.unread;
      } catch (wrong) {
        error = wrong as Error;
      }
      error &&= afterResult(error, statement, step.tag);
    }
    this.ticket?.callback?.(error, step);
    if (this.wasReached && !statement.quiet) report(statement.text, started, error ? null : step.rowCount, error);
    if (error) throw withCallerStack(error);
    const { rows, columns, tag, rowCount } = step;
    // A step that has reached V8's old generation would keep the rows from being collected young, even once it is dead.
    step.rows = [];
    return { rows, columns, tag, rowCount, earlier: steps.length > 1 ? steps.slice(0, -1) : step.earlier };
  }
}
