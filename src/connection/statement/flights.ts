// Puts what waits on a connection into flights, one at a time, and hands each call its part of the answer.
import type pg from 'pg';
import { copyError, isServerError } from '../../errors.js';
import { abandon } from '../driver/cancel.js';
import { isBroken, sever } from '../driver/client.js';
import { Flight, type FlightOwner, type Landing } from '../driver/flight.js';
import { announce, interceptQueries } from '../driver/queue.js';
import { type Request, Step, UNPREPARED } from '../driver/step.js';
import { rolledBack } from '../session/block.js';
import { settings } from '../session/configure.js';
import type { Connection } from '../session/connection.js';
import type { LocalSettings } from '../session/settings.js';
import type { Call, Rider } from './call.js';
import { report, startClock } from './events.js';
import { connectionLost } from './failures.js';
import { PreparedStatements } from './prepared.js';
import { bearsOnValues, checkFailure, checkFor, learnProcessId, SHOW_DIGITS } from './session-check.js';
import type { Statement } from './statement.js';

/** What a prepared statement fails with, before it starts, when the schema or the session has changed under it. */
const STALE_PLAN = /^(?:0A|26|42|XX)/;
/** What it fails with when a value no longer suits the type that it was prepared with, or never did. */
const BAD_VALUE = /^2[23]/;
const stalePlanErrors = new WeakSet<object>();

export function isStalePlan(error: object): boolean {
  return stalePlanErrors.has(error);
}

const SETTLED = Promise.resolve();

/** Runs `work` once the code that is running, and all that it has made ready to run, is done. */
export function afterThisTick(work: () => void): void {
  void SETTLED.then(() => process.nextTick(work));
}

/** What the flight under way is made of. */
interface Manifest {
  readonly steps: Step[];
  /** They are the first steps. */
  readonly riders: Rider[];
  readonly calls: Call[];
  readonly status: string;
  readonly settingChanges: number;
  /** The flight has a BEGIN and COMMIT of its own. */
  readonly commit: Rider | undefined;
}

function isStillWanted(call: Call): boolean {
  if (call.block?.state !== 'rolledBack') return true;
  call.error = rolledBack();
  call.settle();
  return false;
}

export class Flights implements FlightOwner {
  readonly prepared: PreparedStatements;
  private riders: Rider[] = [];
  private waiting: Call[] = [];
  private underWay: Manifest | undefined;
  private whenAllLanded: (() => void) | undefined;
  private isScheduled = false;
  private isBoarding = false;
  /** Settings are about to be sent that bear on values. */
  private doubtsSession = false;

  static of(connection: Connection): Flights {
    return (connection.flights as Flights | undefined) ?? new Flights(connection);
  }

  private constructor(private readonly connection: Connection) {
    connection.flights = this;
    this.prepared = new PreparedStatements(connection);
    // Whatever a callback sends on its client comes after what was called before, a BEGIN above all.
    interceptQueries(connection.client, (text) => {
      connection.noteText(text);
      this.depart();
    });
  }

  get hasRiders(): boolean {
    return this.riders.length > 0;
  }

  /** Keeps a statement for the next flight. @param quiet `onQuery` and tracing do not see it. */
  defer<T>(request: Request<T>, settings?: LocalSettings, quiet = false): Rider<T> {
    // Tracing may send a query of its own here, which must not take the riders along.
    const wasBoarding = this.isBoarding;
    this.isBoarding = true;
    const rider = {
      step: new Step(request),
      ticket: quiet ? undefined : announce(this.connection.client, request.text, false),
      quiet,
    };
    this.isBoarding = wasBoarding;
    this.riders.push(rider);
    this.doubtsSession ||= bearsOnValues(settings);
    return rider;
  }

  /** Drops `from` and the riders after it, or all. Returns false if `from` has left already. */
  withdraw(from?: Rider): boolean {
    const at = from ? this.riders.indexOf(from) : 0;
    if (at >= 0) for (const { ticket, step } of this.riders.splice(at)) ticket?.callback?.(undefined, step);
    return at >= 0;
  }

  prepares(statement: Statement<unknown>): boolean {
    const { stablePlan, values } = statement;
    const prepare = statement.prepare ?? settings.prepare;
    if (!values) return false;
    if (prepare !== 'auto') return prepare === true;
    const { direct, top, settings: local } = this.connection;
    return stablePlan === true && direct === true && !top?.ownSearchPath && !local?.has('search_path');
  }

  /** In a shared turn the flight leaves a moment later, so that the calls made beside these go too. */
  add(calls: readonly Call[], whenAllLanded?: () => void): void {
    const { connection } = this;
    this.whenAllLanded = whenAllLanded;
    this.isBoarding = true;
    try {
      for (const call of calls) call.assignTo(connection, this.prepares(call.statement));
    } finally {
      this.isBoarding = false;
    }
    for (const call of calls) {
      if (connection.isShared) call.block = connection.top;
      this.waiting.push(call);
    }
    if (connection.isShared) this.schedule();
    else this.depart();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    afterThisTick(() => {
      this.isScheduled = false;
      if (this.waiting.length > 0) this.depart();
    });
  }

  private depart(): void {
    if (this.underWay || this.isBoarding || this.waiting.length + this.riders.length === 0) return;
    const { connection } = this;
    const calls = connection.top ? this.waiting.filter(isStillWanted) : this.waiting;
    this.waiting = [];
    if (calls.length + this.riders.length === 0) return;

    const status = connection.client.getTransactionStatus() ?? 'I';
    const local = status === 'I' && calls.length > 0 ? connection.settings : undefined;
    // A procedure could commit an implicit transaction, and go on without the settings.
    const wraps = local !== undefined && calls[0].statement.handWritten === true;
    if (wraps) this.defer({ text: 'BEGIN' });
    if (local) this.defer(local.request, local);
    const { riders } = this;
    this.riders = [];
    if (this.doubtsSession) connection.settingChanges++;
    const settingChanges = this.doubtsSession ? NaN : connection.settingChanges;
    this.doubtsSession = false;

    const steps: Step[] = riders.map(({ step }) => step);
    const started = startClock();
    let checked = '';
    for (const call of calls)
      checked = this.board(call, steps, checked, calls.length > 1 || riders.length > 0, started);
    const commit = wraps ? { step: new Step({ text: 'COMMIT' }) } : undefined;
    if (commit) calls[0].last = steps.push(commit.step) - 1;
    if (riders.length > 0 && calls.length > 0) calls[0].riders = riders;
    this.underWay = { steps, riders, calls, status, settingChanges, commit };
    new Flight(connection.client, steps, this).start();
  }

  /** Adds the steps of a call. `checked` is what the last check in this flight covered, and the same is returned. */
  private board(call: Call, steps: Step[], checked: string, hasCompany: boolean, started: number | undefined): string {
    const { statement, guards } = call;
    const check = statement.alone ? undefined : checkFor(this.connection, statement);
    const covers = check ? check.values!.join() : checked;
    call.first = steps.length;
    call.started = started;
    call.check = check && (covers !== checked || !statement.isLookup) ? new Step(check) : undefined;
    if (call.check) steps.push(call.check);
    const isPrepared = guards !== undefined && this.prepares(statement);
    call.makeSteps(hasCompany, isPrepared);
    if (isPrepared) call.steps[0].preparation = this.prepared.plan(statement.text, guards);
    for (const step of call.steps) steps.push(step);
    // After the statement, which may itself have changed the setting.
    call.digits = statement.values && statement.output?.floats ? new Step(SHOW_DIGITS) : undefined;
    if (call.digits) steps.push(call.digits);
    call.last = steps.length - 1;
    return covers;
  }

  completed(tag: string): void {
    this.connection.completed(tag);
  }

  refused(step: Step | undefined): void {
    const [first] = this.underWay!.riders;
    // What the callback has queued on its client, or sends later, would run outside any transaction.
    if (step && step === first?.step && step.text.startsWith('BEGIN')) sever(this.connection.client);
  }

  landed(landing: Landing): void {
    const { connection } = this;
    const manifest = this.underWay!;
    const { riders, calls, commit } = manifest;
    const { error, at } = landing;
    if (error && !isServerError(error)) abandon(connection.client);
    if (error && at < riders.length) riders[at].error = error;
    for (const { ticket, step } of riders) ticket?.callback?.(step.isDone ? undefined : error, step);
    if (calls.length === 0)
      for (const { step, error, quiet } of riders)
        if ((step.isDone || error) && !quiet) report(step.text, startClock(), step.rowCount, error);
    if (commit?.step.isDone) calls[0].riders = [...riders, commit];
    this.learn(manifest);
    const ended = error ? this.sortOut(manifest, landing, error) : calls;
    if (!error) for (const call of calls) call.wasReached = true;

    const finish = (): void => {
      this.underWay = undefined;
      for (const call of ended) call.settle();
      if (this.waiting.length > 0) return this.schedule();
      const { whenAllLanded } = this;
      this.whenAllLanded = undefined;
      whenAllLanded?.();
    };
    if (!commit || !connection.inTransaction || isBroken(connection.client)) return finish();
    const owner = { completed() {}, refused() {}, landed: finish };
    new Flight(connection.client, [new Step({ text: 'ROLLBACK' })], owner).start();
  }

  private learn({ calls, settingChanges }: Manifest): void {
    const { connection } = this;
    let digits = Infinity;
    for (const call of calls) {
      if (call.digits?.isDone) digits = Math.min(digits, Number(call.digits.rows[0][0]));
      if (!call.check?.isDone) continue;
      const [processId, isAllRight] = call.check.rows[0];
      learnProcessId(connection, processId);
      if (isAllRight === 't') connection.checkedAt = settingChanges;
    }
    if (digits !== Infinity) connection.floatDigits = digits;
    if (digits < 1) connection.settingChanges++;
  }

  /** After a failure: gives each call its error, queues those that are to be sent again, and returns the others. */
  private sortOut({ steps, riders, calls, status }: Manifest, { at, wasSent }: Landing, error: Error): Call[] {
    const isLost = isBroken(this.connection.client);
    for (const { text, preparation } of steps.slice(at)) {
      if (preparation.parse && preparation !== UNPREPARED) this.prepared.discard(text, preparation);
    }
    const isStale = !isLost && isServerError(error) && at < steps.length && this.dropIfStale(steps[at], error);
    const cause = wasSent || !isServerError(error) ? error : connectionLost(this.connection, error);
    const failsAll = isLost || at < riders.length || at >= steps.length || status === 'E';
    const again: Call[] = [];
    let isTaken = false;
    const ended = calls.filter((call) => {
      const isAhead = call.last < at && !failsAll;
      const isAtFault = call.first <= at && at <= call.last;
      call.wasReached = isLost || at >= call.first + (call.check ? 1 : 0);
      if (isAhead) return true;
      if (!failsAll && (!isAtFault || (isStale && status === 'I'))) return void again.push(call);
      const failedCheck = call.check !== undefined && steps[at] === call.check;
      call.error = (failedCheck && checkFailure(error)) || (isTaken ? copyError(cause) : cause);
      call.mayStand = wasSent && (status === 'I' || call.statement.alone === true);
      return (isTaken = true);
    });
    for (const call of again) {
      call.riders = undefined;
      // Those that were looked up may be what is stale.
      if (isStale && call.statement.values?.length) call.guards = call.statement.guards;
    }
    this.waiting.unshift(...again);
    return ended;
  }

  private dropIfStale({ text, preparation, isBound }: Step, error: pg.DatabaseError): boolean {
    const wasPrepared = !preparation.parse || preparation.guards.some(({ parse }) => !parse);
    if (isBound || !wasPrepared) return false;
    // The neighbours of a stale statement are likely stale too, and each would cost another transaction.
    if (STALE_PLAN.test(error.code!)) this.prepared.discardAll();
    else if (BAD_VALUE.test(error.code!) && !preparation.parse) this.prepared.discard(text, preparation);
    else return false;
    stalePlanErrors.add(error);
    return true;
  }
}
