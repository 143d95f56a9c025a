// Calls on one connection take turns, in the order in which they were made. A call waits for work that needs the
// connection to itself, and for the blocks that have been opened inside its own.
import type { Block } from '../context/block.js';
import { Line, type Place } from './line.js';

/** A call that wants the connection. */
export interface Turn {
  /** The block that the call was made in. */
  readonly block: Block | undefined;
  /** In a transaction, the call can share its turn with neighbouring calls that also allow that. */
  readonly shares: boolean;
  /** Called as soon as the call gets its turn, which it has to end with `end`. */
  start(): void;
}

interface Waiting {
  readonly turn: Turn;
  /** Rises from one call to the next. */
  readonly number: number;
}

/** What the turns need to know of their connection. */
export interface TurnsOwner {
  readonly top: Block | undefined;
  readonly inTransaction: boolean;
}

export class Turns {
  /** The current turn can be held by several calls at once, whose statements go in one batch. */
  isShared = false;
  private holders = 0;
  /** A line for each block that has waiting calls, so that finding the next call never passes those that cannot start. */
  private readonly lines = new Map<Block | undefined, Line<Waiting>>();
  private count = 0;
  private isAdmitting = false;

  /** @param onAdmitted Called each time that all the calls which can start have done so. */
  constructor(
    private readonly owner: TurnsOwner,
    private readonly onAdmitted: () => void,
  ) {}

  get hasHolders(): boolean {
    return this.holders > 0;
  }

  get hasWaiters(): boolean {
    return this.lines.size > 0;
  }

  /** Takes a turn if that needs no wait. */
  tryTake(block: Block | undefined, shares: boolean): boolean {
    if (!this.admits(block) || !this.hasRoomFor(shares) || this.next()) return false;
    this.hold(shares);
    return true;
  }

  /** Returns a function that gives up the wait. Do not call that once the turn has started. */
  wait(turn: Turn): () => void {
    const line = this.lines.get(turn.block) ?? new Line();
    this.lines.set(turn.block, line);
    const place = line.insertBefore(line.end, { turn, number: this.count++ });
    return () => this.remove(place);
  }

  end(): void {
    if (--this.holders > 0) return;
    this.isShared = false;
    this.admitWaiting();
  }

  /** Starts the calls whose turn has come. It has to be called when a block has ended outside any turn. */
  admitWaiting(): void {
    if (this.isAdmitting) return;
    this.isAdmitting = true;
    for (let place = this.next(); place && this.hasRoomFor(place.item.turn.shares); place = this.next()) {
      this.remove(place);
      this.hold(place.item.turn.shares);
      place.item.turn.start();
    }
    this.isAdmitting = false;
    this.onAdmitted();
  }

  /** Of the calls whose block lets them start, the one that has waited longest. */
  private next(): Place<Waiting> | undefined {
    let first: Place<Waiting> | undefined;
    for (const [block, { end }] of this.lines)
      if (this.admits(block) && end.next.item.number < (first?.item.number ?? Infinity)) first = end.next;
    return first;
  }

  private remove(place: Place<Waiting>): void {
    const { block } = place.item.turn;
    const line = this.lines.get(block)!;
    line.remove(place);
    if (line.end.next === line.end) this.lines.delete(block);
  }

  /** Whether a call made in `block` may start. A call of an ended block may, so that it can be refused or rerouted. */
  private admits(block: Block | undefined): boolean {
    return block === this.owner.top || (block !== undefined && block.state !== 'open');
  }

  private hasRoomFor(shares: boolean): boolean {
    return this.holders === 0 || (shares && this.isShared);
  }

  private hold(shares: boolean): void {
    if (this.holders++ === 0) this.isShared = shares && this.owner.inTransaction;
  }
}
