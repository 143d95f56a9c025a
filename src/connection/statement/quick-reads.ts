// Which reads are quick enough to share a batch. Each text has a credit, in milliseconds: it gains what a batch stays
// under its allowance, and loses several times what a batch goes over, since that holds up the other reads too. So a
// read that is slow now and then stays apart, and one that only met a slow neighbour soon shares again.
import type { DeclaredTable } from './declared.js';
import type { Statement } from './statement.js';

const MAX_CREDIT = 100;
const MAX_DEBT = 1000;
/** A lookup starts with full credit, and any other read with this debt. */
const FIRST_DEBT = 2;
const PENALTY = 4;
const MAX_TEXTS = 2000;

/** How much of a batch each kind of read fills. */
export const SHARES = { row: 1 / 50, lookup: 1 / 8, other: 1 / 8 };
/** The time on the server that a full batch may take, and that any batch may. */
const ALLOWANCE = { full: 4, least: 1 };

export class QuickReads {
  /** Whether the table of a class is a view or a foreign table, once that is known. Its reads never share. */
  readonly isView = new WeakMap<DeclaredTable, boolean>();
  private readonly credits = new Map<string, number>();

  has(statement: Statement<unknown>): boolean {
    return this.creditOf(statement) > 0;
  }

  /** Whether to time a read that goes alone. That takes a statement, so one that is deep in debt is seldom timed. */
  shouldTime(statement: Statement<unknown>): boolean {
    return this.creditOf(statement) > -MAX_CREDIT || Math.random() < 1 / 8;
  }

  /** The server took this long for the reads together. */
  noteTime(reads: readonly { readonly statement: Statement<unknown> }[], ms: number): void {
    const filled = reads.reduce((sum, { statement }) => sum + SHARES[statement.sharing!], 0);
    const left = Math.max(ALLOWANCE.least, ALLOWANCE.full * filled) - ms;
    reads.forEach(({ statement }, i) => {
      if (reads.findIndex((read) => read.statement.text === statement.text) === i)
        this.set(statement, this.creditOf(statement) + (left < 0 ? PENALTY * left : left));
    });
  }

  /** The read had to be cancelled for the sake of those behind it. */
  noteCancel(statement: Statement<unknown>): void {
    this.set(statement, -MAX_DEBT);
  }

  private creditOf({ text, sharing }: Statement<unknown>): number {
    return this.credits.get(text) ?? (sharing === 'other' ? -FIRST_DEBT : MAX_CREDIT);
  }

  private set({ text }: Statement<unknown>, credit: number): void {
    if (this.credits.size >= MAX_TEXTS && !this.credits.has(text)) this.credits.clear();
    this.credits.set(text, Math.max(-MAX_DEBT, Math.min(credit, MAX_CREDIT)));
  }
}
