// Reads the result of a statement of `render-nested.ts`.
import { fieldsOf, type ServerRow, splitLast } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import { UsageError } from '../../errors.js';
import { endOfRowText, isRowText } from '../../types/row-text.js';
import { MAX_NESTED_LENGTH } from '../query/render-nested.js';
import type { Table } from '../table/table.js';
import { attach, type IncludeLayout, type Layout, type Taker } from './layout.js';

/** A row that is cut from a text keeps all of that text in memory, which is accepted up to this length. */
const MAX_SHARED_LENGTH = 16_384;

/** Hands the rows in the texts of one statement to their parents. */
class NestedReader {
  private text = '';
  private at = 0;
  /** For each include whose parents can refer to the same row: the result of each row, by its text. */
  private shared: Map<IncludeLayout, Map<string, unknown>> | undefined;

  constructor(private readonly origin: Origin) {}

  /** False if the server has left out a part of the text. */
  fill(layout: Layout, result: unknown, text: string): boolean {
    this.text = text;
    this.at = 0;
    return text.length < MAX_NESTED_LENGTH && this.readIncludes(layout, result, true);
  }

  /** @param isNew The result does not have its includes yet. */
  private readIncludes(layout: Layout, result: unknown, isNew: boolean): boolean {
    for (const inner of layout.includes) {
      const related = [];
      const known = this.sharedBy(inner);
      while (isRowText(this.text, this.at)) {
        const row = this.text.slice(this.at, (this.at = endOfRowText(this.text, this.at)));
        const isKnown = known?.has(row) === true;
        const value = isKnown ? known.get(row) : inner.read(this.apart(row), this.origin);
        known?.set(row, value);
        if (!this.readIncludes(inner, value, !isKnown)) return false;
        related.push(value);
      }
      if (this.text[this.at++] !== ';') return false;
      if (isNew) attach(layout, result, inner.include, related);
    }
    return true;
  }

  private sharedBy(layout: IncludeLayout): Map<string, unknown> | undefined {
    if (!layout.isShared) return undefined;
    this.shared ??= new Map();
    return this.shared.get(layout) ?? this.shared.set(layout, new Map()).get(layout);
  }

  /** The row, as a text of its own if the text that it was cut from is long. */
  private apart(row: string): string {
    return this.text.length > MAX_SHARED_LENGTH ? ` ${row}`.slice(1) : row;
  }
}

export function tooLongToNest({ name }: Table): UsageError {
  return new UsageError(
    `What one ${name} includes is over 10 MB, which is too much for an include whose SQL uses a field of its parent. ` +
      'Give it a limit, or read the related rows with a find of their own.',
  );
}

/** Gives results in hand their includes, from the text for each. False if one of those is incomplete. */
export function fillNested(
  layout: Layout,
  results: readonly unknown[],
  texts: readonly string[],
  origin: Origin,
): boolean {
  const reader = new NestedReader(origin);
  return results.every((result, i) => reader.fill(layout, result, texts[i]));
}

/** The results of a statement. Undefined if their includes were too long to nest. */
export function readNested(
  layout: Layout,
  rows: ServerRow[],
  origin: Origin,
  { keep, onCount }: Taker,
): unknown[] | undefined {
  if (onCount) {
    const [isFound, count] = fieldsOf(rows[0]).slice(-2);
    onCount(Number(count));
    rows = isFound ? rows.map((row) => splitLast(splitLast(row)[0])[0]) : [];
  }
  if (layout.includes.length === 0) return (keep ? keep(rows) : rows).map((row) => layout.read(row, origin));
  const texts: string[] = [];
  rows = rows.map((row) => {
    const parts = splitLast(row);
    texts.push(parts[1]);
    return parts[0];
  });
  const results = (keep ? keep(rows) : rows).map((row) => layout.read(row, origin));
  return fillNested(layout, results, texts, origin) ? results : undefined;
}
