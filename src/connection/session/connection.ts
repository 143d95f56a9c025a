import type pg from 'pg';
import { UsageError } from '../../errors.js';
import { firstWord } from '../../sql/statements.js';
import type { Block } from '../context/block.js';
import { currentContext } from '../context/context.js';
import type { LocalSettings } from '../context/local-settings.js';
import { observe, type Observer } from '../driver/client.js';
import { checkClient, startupOptions, type Submittable } from '../driver/internals.js';
import { PreparedStatements } from './prepared.js';
import { Queue, type QueueOwner } from './queue.js';
import { SessionState } from './session-state.js';
import type { Turns } from './turns.js';

const connections = new WeakMap<pg.ClientBase, Connection>();
const OWNER = Symbol.for('pgrecord.owner');

/** Refuses a pool or client that another version of pgrecord uses, whose transactions this one would not see. */
export function claimDb(db: object): void {
  const owner: unknown = Reflect.get(db, OWNER);
  if (owner === undefined) Object.defineProperty(db, OWNER, { value: connections });
  else if (owner !== connections)
    throw new UsageError(
      'Another version of pgrecord uses this pool. Install one version, or give each a pool of its own.',
    );
}

/** One time that pgrecord took a client from its pool. */
interface Checkout {
  /** See `leaseOf`. */
  readonly lease: unknown;
  readonly pool: pg.Pool;
  /** When it began, by `performance.now`. */
  readonly since: number;
  /** A call or a block has the connection. */
  isHeld: boolean;
  /** A refused write is no surprise: the holder asked for a read-only transaction, or the pool is a replica's. */
  expectsReadOnly: boolean;
  /** The block that held this checkout was rolled back. */
  rolledBack: boolean;
}

/** While a test of `pgrecord/testing` is open, one connection stands in for its pool, inside one transaction. */
export interface TestHold {
  /** Whether the application is in a transaction, as it would see that. */
  isInTransaction: boolean;
  /** Throws if the test has ended, or if this hand-written SQL would end it. */
  check(text?: string): void;
  rollback(): Promise<void>;
}

/** A `pg` client with its queue, its open blocks and what is known about its session. */
export class Connection implements Observer, QueueOwner {
  readonly queue: Queue;
  readonly turns: Turns;
  readonly prepared = new PreparedStatements();
  readonly session = new SessionState();
  /** How many cursors have been declared, and how many WITH HOLD cursors are open and would outlive the checkout. */
  readonly cursors = { declared: 0, held: 0 };
  /** The pool that the client belongs to, or whose config a standalone client matches, if that is known. */
  pool: pg.Pool | undefined;
  /** The latest checkout that pgrecord made. */
  checkout: Checkout | undefined;
  /** The latest checkout of other code that pgrecord has seen, and how often the client had been released by then. */
  borrowed: { readonly lease: unknown; readonly releases: number } | undefined;
  /** The innermost block. Work for the blocks around it waits until it ends. */
  top: Block | undefined;
  /** Present if this is, or was, the connection of a test. */
  test: TestHold | undefined;
  /** A BEGIN is in the queue or on its way. */
  isBeginning = false;
  /** Close the connection rather than reuse it. */
  discard = false;
  /** The error that aborted the current transaction. */
  failure: pg.DatabaseError | undefined;
  /** Why the connection was lost, if it was and said so. */
  lost: Error | undefined;
  /** Hears every error from the server, even one that the running query ignores. */
  onFailure: ((error: Error) => void) | undefined;
  /** The settings of `SQL.withSettings` for the call that has the turn, or had it last. */
  settings: LocalSettings | undefined;

  static of(client: pg.ClientBase): Connection {
    return connections.get(client) ?? new Connection(client);
  }

  private constructor(readonly client: pg.ClientBase) {
    claimDb(client);
    checkClient(client);
    connections.set(client, this);
    this.queue = new Queue(this);
    this.turns = this.queue.turns;
    observe(client, this);
    // The application sees a transaction from the start of its block, although the BEGIN goes with its first statement.
    const serverStatus = client.getTransactionStatus.bind(client);
    const status = (): ReturnType<typeof serverStatus> => (this.isBeginning ? 'T' : serverStatus());
    Object.defineProperty(client, 'getTransactionStatus', { value: status, writable: true, configurable: true });
    // A checked-out client has no listener, so a lost connection would end the process. Its statements fail instead.
    client.on('error', (error) => this.queue.fail((this.lost ??= error)));
    client.on('end', () => this.queue.fail(this.lost ?? new Error('Connection terminated')));
  }

  get inTransaction(): boolean {
    // The status is still null when a pool hands out a new client.
    return (this.client.getTransactionStatus() ?? 'I') !== 'I' && this.test?.isInTransaction !== false;
  }

  /** `block` and the blocks open inside it, innermost first; empty once it has left the connection. */
  within(block: Block): Block[] {
    const blocks = [];
    for (let inner = this.top; inner; inner = inner.parent) {
      blocks.push(inner);
      if (inner === block) return blocks;
    }
    return [];
  }

  /** From here on, work of `block` and of the blocks inside it is refused. */
  abandon(block: Block): void {
    for (const inner of this.within(block)) inner.state = 'rolledBack';
    this.turns.admitWaiting();
  }

  /**
   * The block that a query of other code belongs to. With no async context, as in a `pg` callback, it is the innermost.
   */
  blockOfQuery({ text }: Submittable): Block | undefined {
    this.noteText(text);
    for (let around = this.top && currentContext().blocks; around; around = around.outer)
      if (around.block.client === this.client && around.block.state === 'open') return around.block;
    return this.top;
  }

  completed(tag: string): void {
    // After a COMMIT, whoever sent it, the writes so far are stored and must not be undone in memory.
    if (tag === 'COMMIT') for (let block = this.top; block; block = block.parent) block.undoLog?.clear();
    if (tag === 'SET' || tag === 'RESET' || tag === 'DISCARD ALL') this.session.settingChanges++;
    if (tag === 'DISCARD ALL' || tag === 'DEALLOCATE ALL') this.prepared.discardAll();
  }

  failed(error: pg.DatabaseError): void {
    const sql = this.queue.runningQuery?.text;
    if (this.client.getTransactionStatus() === 'T') this.failure = error;
    if (this.top && sql !== undefined) Object.assign(error, { sql });
    // After a failover this may be a standby, where a new connection would reach the primary.
    if (error.code === '25006' && this.checkout?.isHeld) this.discard ||= !this.askedForReadOnly();
    this.onFailure?.(error);
  }

  private askedForReadOnly(): boolean {
    const settings = `${startupOptions(this.client)} ${this.settings?.key} ${this.top?.settings?.key}`;
    return this.checkout!.expectsReadOnly || this.top?.readOnly === true || settings.includes('transaction_read_only');
  }

  /** Notes what SQL that pgrecord did not write may do to the session: chain a transaction, or make one read-only. */
  noteText(text: string | undefined): void {
    if (typeof text !== 'string') return;
    // The transaction that AND CHAIN starts lacks the local settings of this one.
    if (
      this.top?.settings &&
      /\band\s+chain\b/i.test(text) &&
      /^(?:COMMIT|END|ROLLBACK|ABORT)$/.test(firstWord(text))
    ) {
      for (let block: Block | undefined = this.top; block; block = block.parent)
        block.settings = block.allSettings = undefined;
    }
    if (this.checkout?.isHeld) this.checkout.expectsReadOnly ||= /read(?:\s+|_)only/i.test(text);
  }

  settingChanged(name: string, value: string): void {
    if (name === 'DateStyle' || name === 'client_encoding') this.session.settingChanges++;
    if (name === 'client_encoding') this.session.encoding = value;
  }
}
