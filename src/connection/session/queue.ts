// The one queue of a connection, which has taken the place of the client's own. In call order it holds pgrecord's
// statements, BEGIN and its like, the queries that other code makes on the client, and calls that wait for their turn.
//
// The front of the queue is ready to be sent. Behind that are the calls that wait: for a savepoint to end, or for work
// that needs the connection to itself. When such a call gets its turn, its statements join the front.
import type pg from 'pg';
import type { Block } from '../context/block.js';
import { Batch } from '../driver/batch.js';
import { cancelAndSever } from '../driver/cancel.js';
import { isBroken, sever } from '../driver/client.js';
import {
  protocolOf,
  pulse,
  type QueryQueue,
  queryTimeout,
  replaceQueue,
  type Submittable,
} from '../driver/internals.js';
import { tapOf } from '../driver/row-tap.js';
import { isTicket } from '../driver/tracing.js';
import { afterThisTick } from '../driver/waits.js';
import { Line, type Place } from './line.js';

/** A statement of pgrecord's, as the queue sees it. */
export interface Sendable {
  /** Nothing waits for the statement's answer, so it stays in the queue until something behind it has to be sent. */
  readonly isDeferred: boolean;
  /** The statement can share a batch with other lookups, even outside a transaction. */
  readonly isSharedLookup: boolean;
  /** Adds the statement's commands to the batch. A statement that may no longer run adds none, and settles instead. */
  addTo(batch: Batch, isOnly: boolean, isLast: boolean): void;
  /** Takes its outcome from the batch. Returns false if it was not reached, and is to be sent again. */
  settleFrom(batch: Batch): boolean;
}

/** A call that wants the connection. */
export interface Turn {
  /** The block that the call was made in. */
  readonly block: Block | undefined;
  /** In a transaction, the call can share its turn with neighbouring calls that also allow that. */
  readonly shares: boolean;
  /** Called as soon as the call gets its turn, which it has to end with `endTurn`. */
  start(): void;
}

/** What the queue needs to know of its connection. */
export interface QueueOwner {
  readonly client: pg.ClientBase;
  readonly pool: pg.Pool | undefined;
  readonly top: Block | undefined;
  readonly inTransaction: boolean;
  completed(tag: string): void;
  /** Other code has made a query. Gives the block that it belongs to. */
  blockOfQuery(query: Submittable): Block | undefined;
}

export type Entry =
  | { readonly statement: Sendable; readonly query?: undefined; readonly turn?: undefined }
  | { readonly statement?: undefined; readonly query: Submittable; readonly turn?: undefined }
  | { readonly statement?: undefined; readonly query?: Submittable; readonly turn: Turn };

export class Queue implements QueryQueue {
  /** The current turn can be held by several calls at once, whose statements go in one batch. */
  isShared = false;
  /** The query of other code that is running. */
  runningQuery: Submittable | undefined;
  private readonly line = new Line<Entry>();
  /** The first place of the calls that wait for a turn. */
  private waiting = this.line.end;
  private holders = 0;
  private isAdmitting = false;
  private running: { batch: Batch; statements: Sendable[] } | undefined;
  private isBusy: boolean;
  /** Something has been sent since the client last emitted `drain`. */
  private isDrainDue: boolean;
  private corks = 0;
  private isFlushDue = false;
  private onProgress: (() => void)[] = [];
  private readonly batchOwner = { completed: (tag: string) => this.owner.completed(tag), giveUp: () => this.giveUp() };

  constructor(private readonly owner: QueueOwner) {
    const { waiting, isBusy } = replaceQueue(owner.client, this);
    this.isBusy = this.isDrainDue = isBusy;
    for (const query of waiting) this.line.insertBefore(this.waiting, { query });
  }

  // Turns

  get hasHolders(): boolean {
    return this.holders > 0;
  }

  /** Takes a turn if that needs no wait. */
  tryTurn(block: Block | undefined, shares: boolean): boolean {
    if (!this.admits(block) || (this.holders > 0 && !(shares && this.isShared))) return false;
    for (let place = this.waiting; place !== this.line.end; place = place.next)
      if (this.admits(place.item.turn!.block)) return false;
    this.hold(shares);
    return true;
  }

  /** Returns the place, for `remove`. */
  waitForTurn(turn: Turn, query?: Submittable): Place<Entry> {
    const place = this.line.insertBefore(this.line.end, { turn, query });
    if (this.waiting === this.line.end) this.waiting = place;
    return place;
  }

  endTurn(): void {
    if (--this.holders > 0) return;
    this.isShared = false;
    this.admitWaiting();
  }

  remove(place: Place<Entry>): void {
    if (place === this.waiting) this.waiting = place.next;
    this.line.remove(place);
  }

  /** Starts the calls whose turn has come. It has to be called when a block has ended outside any turn. */
  admitWaiting(): void {
    if (this.isAdmitting) return;
    this.isAdmitting = true;
    for (let place = this.waiting; place !== this.line.end; place = place.next) {
      const turn = place.item.turn!;
      if (!this.admits(turn.block)) continue;
      if (this.holders > 0 && !(turn.shares && this.isShared)) break;
      this.remove(place);
      this.hold(turn.shares);
      turn.start();
    }
    this.isAdmitting = false;
    this.noteDrain();
  }

  /** Whether a call made in `block` may start. A call of an ended block may, so that it can be refused or rerouted. */
  private admits(block: Block | undefined): boolean {
    return block === this.owner.top || (block !== undefined && block.state !== 'open');
  }

  private hold(shares: boolean): void {
    if (this.holders++ === 0) this.isShared = shares && this.owner.inTransaction;
  }

  // Sending

  /**
   * Queues a statement or a cursor of the call that has the turn. In a shared turn it leaves a moment later, so that
   * the calls made beside it go too.
   * @param isFollowUp The entry follows up a statement that has just been answered, and so goes before all others.
   */
  add(entry: Entry, isFollowUp = false): Place<Entry> {
    const place = this.line.insertBefore(isFollowUp ? this.line.end.next : this.waiting, entry);
    if (entry.statement && this.isShared) this.flushSoon();
    else if (!entry.statement?.isDeferred) this.flush();
    return place;
  }

  /** Sends nothing while `work` runs. A query that is made on the client meanwhile is part of the current turn. */
  corked<T>(work: () => T): T {
    this.corks++;
    try {
      return work();
    } finally {
      this.corks--;
      this.flush();
    }
  }

  /** The deferred statements that have not been sent. */
  get deferred(): Place<Entry>[] {
    const places = [];
    for (let place = this.line.end.next; place !== this.waiting; place = place.next)
      if (place.item.statement?.isDeferred) places.push(place);
    return places;
  }

  private flush(): void {
    if (this.corks > 0 || this.isBusy || !this.hasWork) return;
    if (isBroken(this.owner.client)) process.nextTick(() => this.fail(new Error('Connection terminated')));
    else pulse(this.owner.client);
  }

  private flushSoon(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    afterThisTick(() => {
      this.isFlushDue = false;
      this.flush();
    });
  }

  /** Whether the front of the queue holds anything but deferred statements. */
  private get hasWork(): boolean {
    let place = this.line.end.next;
    while (place !== this.waiting && place.item.statement?.isDeferred) place = place.next;
    return place !== this.waiting;
  }

  /** `pg` calls this for each query of other code. */
  push(query: Submittable): void {
    if (isTicket(query)) return;
    const block = this.owner.blockOfQuery(query);
    if (this.corks > 0) {
      this.add({ query });
      return;
    }
    const start = (): void => {
      this.add({ query });
      this.endTurn();
    };
    if (this.tryTurn(block, true)) start();
    else this.waitForTurn({ block, shares: true, start }, query);
  }

  /** `pg` calls this for a query of other code that has passed its `query_timeout`. */
  forget(query: Submittable): void {
    for (let place = this.line.end.next; place !== this.line.end; place = place.next)
      if (place.item.query === query) this.remove(place);
  }

  /** `pg` calls this whenever the server is ready. It gives what to send next. */
  shift(): Submittable | undefined {
    if (this.isBusy) this.finish();
    let next: Submittable | undefined;
    while (!next && this.corks === 0 && !this.isFlushDue && this.hasWork && !isBroken(this.owner.client)) {
      const first = this.line.end.next;
      this.runningQuery = first.item.query;
      if (first.item.query) this.remove(first);
      next = first.item.query ?? this.startBatch();
    }
    this.isBusy = next !== undefined;
    this.isDrainDue ||= this.isBusy;
    // The tap also keeps a value that is too large for a string from ending the process.
    if (next) tapOf(protocolOf(this.owner.client));
    this.noteProgress();
    this.noteDrain();
    return next;
  }

  /**
   * Takes the statements for the next batch. Outside a transaction the statements of a batch fail together, so there it
   * takes only one, apart from deferred statements and shared lookups.
   */
  private takeStatements(): Sendable[] {
    const statements: Sendable[] = [];
    const { inTransaction } = this.owner;
    for (let place = this.line.end.next; place !== this.waiting && place.item.statement; place = place.next) {
      const { statement } = place.item;
      const last = statements.at(-1);
      if (last && !inTransaction && !last.isDeferred && !(last.isSharedLookup && statement.isSharedLookup)) break;
      statements.push(statement);
      this.remove(place);
    }
    return statements;
  }

  private startBatch(): Batch | undefined {
    const batch = new Batch(this.owner.client, this.batchOwner);
    const all = this.takeStatements();
    const statements = all.filter((statement, i) => {
      const before = batch.commands.length;
      statement.addTo(batch, all.length === 1, i === all.length - 1);
      return batch.commands.length > before;
    });
    if (statements.length === 0) return undefined;
    this.running = { batch, statements };
    return batch;
  }

  /** Hands each statement of the running batch its outcome. */
  private finish(): void {
    const { running } = this;
    this.isBusy = false;
    this.running = this.runningQuery = undefined;
    if (!running) return;
    running.batch.close();
    const front = this.line.end.next;
    for (const statement of running.statements)
      if (!statement.settleFrom(running.batch)) this.line.insertBefore(front, { statement });
    // The callers get a moment to queue what follows from their answers.
    if (this.hasWork) this.flushSoon();
  }

  private giveUp(): void {
    cancelAndSever(this.owner);
    this.finish();
    this.noteProgress();
  }

  /** The connection is lost: fails what is running, and all that is ready to be sent. */
  fail(error: Error): void {
    const { client } = this.owner;
    sever(client);
    if (this.running) this.running.batch.error ??= error;
    this.finish();
    while (this.hasWork) {
      const first = this.line.end.next;
      const { query } = first.item;
      if (query) {
        this.remove(first);
        process.nextTick(() => query.handleError(error, protocolOf(client)));
      } else {
        const unsent = this.startBatch();
        if (unsent) unsent.error = new Error('The client is closed');
        this.finish();
      }
    }
    this.noteProgress();
  }

  // Waiting for the server

  /** Nothing is running or ready to be sent, deferred statements aside. */
  get isIdle(): boolean {
    return !this.isBusy && !this.hasWork;
  }

  /** Resolves when the queue is idle, or the connection is gone. An answer that outlasts `query_timeout` ends it. */
  async whenIdle(): Promise<void> {
    const { client } = this.owner;
    const timeout = queryTimeout(client);
    while (!this.isIdle && !isBroken(client)) {
      const timer = timeout > 0 ? setTimeout(sever, timeout, client) : undefined;
      await new Promise<void>((resolve) => this.onProgress.push(resolve));
      clearTimeout(timer);
    }
  }

  /** Has the client emit `drain` once no call runs or waits. A listener may make a query, so it runs on a tick of its own. */
  private noteDrain(): void {
    if (!this.isDrained) return;
    const { client } = this.owner;
    if (client.listenerCount('drain') === 0) return void (this.isDrainDue = false);
    process.nextTick(() => {
      if (!this.isDrained) return;
      this.isDrainDue = false;
      client.emit('drain');
    });
  }

  private get isDrained(): boolean {
    return this.isDrainDue && this.holders === 0 && this.waiting === this.line.end && this.isIdle;
  }

  private noteProgress(): void {
    if (this.onProgress.length === 0) return;
    const listeners = this.onProgress;
    this.onProgress = [];
    for (const listener of listeners) listener();
  }
}
