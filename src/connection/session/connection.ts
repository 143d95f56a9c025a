import type pg from 'pg';
import { UsageError } from '../../errors.js';
import { firstWord } from '../../sql/statements.js';
import { checkClient, observe, type Observer, startupOptions } from '../driver/client.js';
import { IdleTimer } from '../driver/pool.js';
import type { Block } from './block.js';
import type { Sandbox } from './sandbox.js';
import type { LocalSettings } from './settings.js';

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

/** What pgrecord knows about one connection, and whose turn it is to use it. */
export class Connection implements Observer {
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
  /** Why the connection was lost, if it was and said so. */
  lost: Error | undefined;
  /** Hears every error from the server, even one that the running query ignores. */
  onFailure: ((error: Error) => void) | undefined;
  /** How often the session has dropped all its prepared statements. */
  deallocations = 0;
  /** Whether the client speaks to the backend itself; undefined until asked. */
  direct: boolean | undefined;
  /** How often a setting that bears on values may have changed, and what that count was when they were last all right. */
  settingChanges = 0;
  checkedAt = -1;
  /** As the server last told them. Unlike the encoding, it does not announce a change of the digits. */
  encoding = 'UTF8';
  floatDigits = 1;
  /** In this checkout, something asked for a read-only transaction, or it is a replica's. */
  expectsReadOnly = false;
  /** What the statements of the current turn carry, outside a transaction. */
  settings: LocalSettings | undefined;
  /** Several calls can have the current turn, and their statements go together. */
  isShared = false;
  readonly idleTimer = new IdleTimer();
  /** Present if it is, or was, the connection of a test. */
  sandbox: Sandbox | undefined;
  /** Belongs to `Flights`. */
  flights: object | undefined;
  private holders = 0;
  private readonly waiting: { block: Block | undefined; shares: boolean; wake: () => void }[] = [];

  static of(client: pg.ClientBase): Connection {
    return connections.get(client) ?? new Connection(client);
  }

  static known(client: pg.ClientBase): Connection | undefined {
    return connections.get(client);
  }

  private constructor(readonly client: pg.ClientBase) {
    checkClient(client);
    claimDb(client);
    connections.set(client, this);
    observe(client, this);
    // A checked-out client has no listener, so a lost connection would end the process. Its statements fail instead.
    client.on('error', (error) => (this.lost ??= error));
  }

  get inTransaction(): boolean {
    // The status is still null when a pool hands out a new client.
    return (this.client.getTransactionStatus() ?? 'I') !== 'I' && this.sandbox?.isBusy !== false;
  }

  /** No block is open on it, and no call has its turn. */
  get isFree(): boolean {
    return this.holders === 0 && this.top === undefined;
  }

  /**
   * Takes the connection for work of `block`. Returns a promise only if there is a wait. Follow it with `pass`.
   * @param shares In a transaction, the work can run beside the work before it that also can.
   */
  take(block: Block | undefined, shares = false): Promise<void> | undefined {
    const joins = (): boolean => shares && this.isShared && !this.waiting.some((next) => this.admits(next.block));
    if (!this.admits(block) || (this.holders > 0 && !joins()))
      return new Promise((wake) => this.waiting.push({ block, shares, wake }));
    this.hold(shares);
    return undefined;
  }

  pass(): void {
    if (--this.holders > 0) return;
    this.isShared = false;
    this.settings = undefined;
    this.admitWaiting();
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
    if (this.holders === 0) this.admitWaiting();
  }

  private hold(shares: boolean): void {
    if (this.holders++ === 0) this.isShared = shares && this.inTransaction;
  }

  private admitWaiting(): void {
    for (let i = 0; i < this.waiting.length;) {
      const { block, shares, wake } = this.waiting[i];
      if (!this.admits(block)) i++;
      else if (this.holders > 0 && !(shares && this.isShared)) return;
      else {
        this.waiting.splice(i, 1);
        this.hold(shares);
        wake();
      }
    }
  }

  /** Work of an ended block is let through, to be refused or sent elsewhere. */
  private admits(block: Block | undefined): boolean {
    return block === this.top || (block !== undefined && block.state !== 'open');
  }

  completed(tag: string): void {
    // Whoever sent it, the writes so far are stored.
    if (tag === 'COMMIT') for (let block = this.top; block; block = block.parent) block.undoLog?.clear();
    if (tag === 'SET' || tag === 'RESET' || tag === 'DISCARD ALL') this.settingChanges++;
    if (tag === 'DISCARD ALL' || tag === 'DEALLOCATE ALL') this.deallocations++;
  }

  failed(error: pg.DatabaseError, sql: string | undefined): void {
    if (this.client.getTransactionStatus() === 'T') this.failure = error;
    if (this.top && sql !== undefined) Object.assign(error, { sql });
    // After a failover this may be a standby, where a new connection would reach the primary.
    if (error.code === '25006' && this.checkout?.released === false) this.discard ||= !this.askedForReadOnly();
    this.onFailure?.(error);
  }

  private askedForReadOnly(): boolean {
    const settings = `${startupOptions(this.client)} ${this.settings?.key} ${this.top?.settings?.key}`;
    return this.expectsReadOnly || this.top?.readOnly === true || settings.includes('transaction_read_only');
  }

  /** Looks at SQL that pgrecord did not write. */
  noteText(text: string | undefined): void {
    // The transaction that follows lacks the settings of this one.
    if (
      this.top?.settings &&
      /\band\s+chain\b/i.test(text ?? '') &&
      /^(?:COMMIT|END|ROLLBACK|ABORT)$/.test(firstWord(text!))
    )
      for (let block: Block | undefined = this.top; block; block = block.parent) block.settings = undefined;
    if (this.checkout?.released === false && text) this.expectsReadOnly ||= /read(?:\s+|_)only/i.test(text);
  }

  settingChanged(name: string, value: string): void {
    if (name === 'DateStyle' || name === 'client_encoding') this.settingChanges++;
    if (name === 'client_encoding') this.encoding = value;
  }
}
