import type pg from 'pg';
import { TransactionEndedError } from '../errors.js';
import { observe, type Observer } from './driver.js';
import type { Journal } from './journal.js';
import { PreparedStatements } from './prepared.js';

/** One `SQL.connected` or `SQL.transaction` call's hold on a connection. */
export class Block {
  state: 'open' | 'done' | 'rolledBack' = 'open';
  readonly root: Block;
  readonly depth: number;
  /** It is inside a transaction that other code began. */
  readonly foreign: boolean;
  readonly afterCommit: (() => unknown)[] = [];
  isolation: string | undefined;
  /** The same text may mean other tables than it did a moment ago. */
  ownSearchPath: boolean;

  /**
   * @param pool The pool whose calls join this block.
   * @param owned The connection was taken from the pool for this block, and goes back with it.
   * @param parent The block around this one on the same connection.
   * @param journal Present in a transaction. A `connected` block shares that of its parent.
   */
  constructor(
    readonly link: Link,
    readonly pool: pg.Pool | undefined,
    readonly owned: boolean,
    readonly parent: Block | undefined,
    readonly journal: Journal | undefined,
  ) {
    this.root = parent?.root ?? this;
    this.foreign = parent?.journal ? parent.foreign : link.inTransaction;
    this.isolation = parent?.isolation;
    this.ownSearchPath = parent?.ownSearchPath ?? false;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** Hands the `afterCommit` callbacks to the transaction around this block, if there is one. */
  passHooksOut(): void {
    if (this.parent?.journal) for (const hook of this.afterCommit.splice(0)) this.parent.afterCommit.push(hook);
  }

  /** Where work made in this block runs now: here, in a block around it, or in none. Throws after a rollback. */
  live(): Block | undefined {
    if (this.state === 'rolledBack') throw rolledBack();
    return this.state === 'open' ? this : this.parent?.live();
  }
}

export function rolledBack(): TransactionEndedError {
  return new TransactionEndedError(
    'This work belongs to a transaction that was rolled back, so it was not run. ' +
      'Await it inside the block, or use SQL.detached to run it on its own.',
  );
}

const links = new WeakMap<pg.ClientBase, Link>();

/** What pgrecord knows about one connection, and whose turn it is to use it. */
export class Link implements Observer {
  readonly prepared = new PreparedStatements();
  /** The innermost block. Work for the blocks around it waits until it ends. */
  top: Block | undefined;
  /** pgrecord's latest checkout of this client, if it made one. */
  checkout: { pool: pg.Pool; lease: unknown; released: boolean; rolledBack: boolean } | undefined;
  /** Close the connection rather than reuse it. */
  discard = false;
  /** Cursors that would outlive the checkout unless they are closed. */
  heldCursors = 0;
  /** The error that aborted the current transaction. */
  failure: pg.DatabaseError | undefined;
  /** Hears every error from the server, even one that the running query ignores. */
  onFailure: ((error: Error) => void) | undefined;
  /** The server accepted the values of the latest statement. */
  didBind = false;
  /** Whether the client speaks to the backend itself; undefined until asked. */
  direct: boolean | undefined;
  /** Undefined where a SET may have changed it, for the server does not announce this one. */
  floatDigits: number | undefined;
  dateStyle = 'ISO';
  encoding = 'UTF8';
  private busy = false;
  private readonly waiting: { block: Block | undefined; wake: () => void }[] = [];

  static of(client: pg.ClientBase): Link {
    return links.get(client) ?? new Link(client);
  }

  private constructor(readonly client: pg.ClientBase) {
    links.set(client, this);
    observe(client, this);
    // A checked-out client has no listener, so a lost connection would end the process. Its statements fail instead.
    client.on('error', () => {});
  }

  get inTransaction(): boolean {
    // The status is still null when a pool hands out a new client.
    return (this.client.getTransactionStatus() ?? 'I') !== 'I';
  }

  /** Takes the connection for work of `block`. Returns a promise only if there is a wait. Follow it with `pass`. */
  take(block: Block | undefined): Promise<void> | undefined {
    if (this.busy || !this.admits(block)) return new Promise((wake) => this.waiting.push({ block, wake }));
    this.busy = true;
    return undefined;
  }

  pass(): void {
    const next = this.waiting.findIndex(({ block }) => this.admits(block));
    this.busy = next >= 0;
    if (next >= 0) this.waiting.splice(next, 1)[0].wake();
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
    if (!this.busy) this.pass();
  }

  /** Work of an ended block is let through, to be refused or sent elsewhere. */
  private admits(block: Block | undefined): boolean {
    return block === this.top || (block !== undefined && block.state !== 'open');
  }

  bound(): void {
    this.didBind = true;
  }

  completed(tag: string): void {
    // Whoever sent it, the writes so far are stored.
    if (tag === 'COMMIT') for (let block = this.top; block; block = block.parent) block.journal?.clear();
    if (tag === 'SET' || tag === 'RESET' || tag === 'DISCARD ALL') this.floatDigits = undefined;
    if (tag === 'DISCARD ALL' || tag === 'DEALLOCATE ALL') this.prepared.discardAll();
  }

  failed(error: pg.DatabaseError): void {
    if (this.client.getTransactionStatus() === 'T') this.failure = error;
    this.onFailure?.(error);
  }

  settingChanged(name: string, value: string): void {
    if (name === 'DateStyle') this.dateStyle = value;
    if (name === 'client_encoding') this.encoding = value;
  }
}
