// The one queue of a connection, which has taken the place of the client's own. It holds what is ready to be sent:
// pgrecord's statements, BEGIN and its like, and the queries that other code makes on the client. Each gets here in its
// call's turn, and so in call order.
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
import { Turns, type TurnsOwner } from './turns.js';

/** A statement of pgrecord's, as the queue sees it. */
export interface Sendable {
  /** Nothing waits for the statement's answer, so it stays in the queue until something behind it has to be sent. */
  readonly isDeferred: boolean;
  /** The statement can share a batch with other reads, even outside a transaction. */
  readonly isSharedRead: boolean;
  /** Adds the statement's commands to the batch. Returns false if it may no longer run, and has settled instead. */
  addTo(batch: Batch, isOnly: boolean, isLast: boolean): boolean;
  /** Takes its outcome from the batch. Returns false if it was not reached, and is to be sent again. */
  settleFrom(batch: Batch): boolean;
}

/** What the queue needs to know of its connection. */
export interface QueueOwner extends TurnsOwner {
  readonly client: pg.ClientBase;
  readonly pool: pg.Pool | undefined;
  completed(tag: string): void;
  /** Other code has made a query. Gives the block that it belongs to. */
  blockOfQuery(query: Submittable): Block | undefined;
}

export type Entry =
  | { readonly statement: Sendable; readonly query?: undefined }
  | { readonly statement?: undefined; readonly query: Submittable };

export class Queue implements QueryQueue {
  readonly turns: Turns;
  /** The query of other code that is running. */
  runningQuery: Submittable | undefined;
  private readonly line = new Line<Entry>();
  /** For each query of other code that waits for its turn, the function that gives that up. */
  private readonly waitingQueries = new Map<Submittable, () => void>();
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
    this.turns = new Turns(owner, () => this.noteDrain());
    this.isBusy = this.isDrainDue = isBusy;
    for (const query of waiting) this.line.insertBefore(this.line.end, { query });
  }

  // Sending

  /**
   * Queues a statement or a cursor of the call that has the turn. In a shared turn it leaves a moment later, so that
   * the calls made beside it go too.
   * @param isFollowUp The entry follows up a statement that has just been answered, and so goes before all others.
   */
  add(entry: Entry, isFollowUp = false): Place<Entry> {
    const place = this.line.insertBefore(isFollowUp ? this.line.end.next : this.line.end, entry);
    if (entry.statement && this.turns.isShared) this.flushSoon();
    else if (!entry.statement?.isDeferred) this.flush();
    return place;
  }

  remove(place: Place<Entry>): void {
    this.line.remove(place);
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
    for (let place = this.line.end.next; place !== this.line.end; place = place.next)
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

  /** Whether the queue holds anything but deferred statements. */
  private get hasWork(): boolean {
    let place = this.line.end.next;
    while (place !== this.line.end && place.item.statement?.isDeferred) place = place.next;
    return place !== this.line.end;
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
      this.waitingQueries.delete(query);
      this.add({ query });
      this.turns.end();
    };
    if (this.turns.tryTake(block, true)) start();
    else this.waitingQueries.set(query, this.turns.wait({ block, shares: true, start }));
  }

  /** `pg` calls this for a query of other code that has passed its `query_timeout`. */
  forget(query: Submittable): void {
    this.waitingQueries.get(query)?.();
    this.waitingQueries.delete(query);
    for (let place = this.line.end.next; place !== this.line.end; place = place.next)
      if (place.item.query === query) this.remove(place);
  }

  /** `pg` calls this whenever the server is ready. It gives what to send next. */
  shift(): Submittable | undefined {
    if (this.isBusy) this.finish();
    else if (this.corks > 0) return undefined;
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
   * Takes statements for the next batch. Outside a transaction the statements of a batch fail together, so there it
   * takes only one, apart from deferred statements and shared reads.
   */
  private startBatch(): Batch | undefined {
    const { client, inTransaction } = this.owner;
    const batch = new Batch(client, this.batchOwner);
    const statements: Sendable[] = [];
    const first = this.line.end.next;
    for (let place = first, isLast = false; !isLast; place = place.next) {
      const statement = place.item.statement!;
      const next = place.next === this.line.end ? undefined : place.next.item.statement;
      isLast = !next || !(inTransaction || statement.isDeferred || (statement.isSharedRead && next.isSharedRead));
      this.line.remove(place);
      if (statement.addTo(batch, isLast && place === first, isLast)) statements.push(statement);
    }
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
    const { batch, statements } = running;
    for (let i = 0; i < statements.length; i++)
      if (!statements[i].settleFrom(batch)) this.line.insertBefore(front, { statement: statements[i] });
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
    return this.isDrainDue && !this.isBusy && !this.turns.hasHolders && !this.turns.hasWaiters && !this.hasWork;
  }

  private noteProgress(): void {
    if (this.onProgress.length === 0) return;
    const listeners = this.onProgress;
    this.onProgress = [];
    for (const listener of listeners) listener();
  }
}
