import type pg from 'pg';
import { observe, type Observer } from '../driver/client.js';
import type { Block } from './block.js';

const connections = new WeakMap<pg.ClientBase, Connection>();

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
  /** Hears every error from the server, even one that the running query ignores. */
  onFailure: ((error: Error) => void) | undefined;
  /** The server accepted the values of the latest statement. */
  didBind = false;
  /** How often the session has dropped all its prepared statements. */
  deallocations = 0;
  /** Whether the client speaks to the backend itself; undefined until asked. */
  direct: boolean | undefined;
  /** Undefined where a SET may have changed it, for the server does not announce this one. */
  floatDigits: number | undefined;
  dateStyle = 'ISO';
  encoding = 'UTF8';
  private busy = false;
  private readonly waiting: { block: Block | undefined; wake: () => void }[] = [];

  static of(client: pg.ClientBase): Connection {
    return connections.get(client) ?? new Connection(client);
  }

  private constructor(readonly client: pg.ClientBase) {
    connections.set(client, this);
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
    if (tag === 'COMMIT') for (let block = this.top; block; block = block.parent) block.undoLog?.clear();
    if (tag === 'SET' || tag === 'RESET' || tag === 'DISCARD ALL') this.floatDigits = undefined;
    if (tag === 'DISCARD ALL' || tag === 'DEALLOCATE ALL') this.deallocations++;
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
