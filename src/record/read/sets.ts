// Reads the result of a statement of `render-sets.ts`, and hands each related row to its parents.
import { fieldAt, keepRow, lastAsRow, type RowReader, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import { attach, type Layout, type Taker } from './layout.js';

/** The columns of the statement. */
const [PART, PARENT, ROW] = [0, 1, 2];

/** A row of the statement. */
export interface PartRow {
  readonly part: number;
  /** The position of its first parent, or what else the part has in that column. */
  readonly parent: string | null;
  /** For a related row, its result. For a top-level row, the raw row. */
  readonly value: unknown;
}

function depthFirst(layout: Layout): Layout[] {
  return [layout, ...layout.includes.flatMap(depthFirst)];
}

export function partReader(layout: Layout, origin: Origin): RowReader<PartRow> {
  const readers = depthFirst(layout).map(({ read }, part) => (part === 0 ? keepRow : read));
  return (row) => {
    const part = Number(fieldAt(row, PART));
    const value = part >= 0 && part < readers.length ? readers[part](lastAsRow(row, ROW), origin) : undefined;
    return { part, parent: fieldAt(row, PARENT), value };
  };
}

/** The rows of the statement, by their part. */
class Parts {
  private readonly byNumber = new Map<number, PartRow[]>();
  private taken = 0;

  constructor(rows: readonly PartRow[]) {
    let list: PartRow[] = [];
    for (const row of rows) {
      if (row.part !== list[0]?.part) this.byNumber.set(row.part, (list = this.byNumber.get(row.part) ?? []));
      list.push(row);
    }
  }

  rowsOf(number: number): PartRow[] {
    return this.byNumber.get(number) ?? [];
  }

  /** The number of the next part after the first. */
  next(): number {
    return ++this.taken;
  }

  /** For each position of a parent, from 1, that of the first parent with the same key, where that is another. */
  firstParents(number: number, parents: number): Int32Array {
    const firsts = new Int32Array(parents + 1);
    const pairs = this.rowsOf(-number)[0]?.parent?.split(',') ?? [];
    for (let i = 0; i < pairs.length; i += 2) firsts[Number(pairs[i])] = Number(pairs[i + 1]);
    return firsts;
  }
}

/**
 * Gives results their includes, from the next parts.
 * @param results In the order of their part. One that is not wanted, such as the row after a page, is `undefined`.
 */
function fill(layout: Layout, results: readonly unknown[], parts: Parts): void {
  for (const inner of layout.includes) {
    const number = parts.next();
    const [rows, firsts] = [parts.rowsOf(number), parts.firstParents(number, results.length)];
    const lists = new Array<unknown[] | undefined>(results.length + 1).fill(undefined);
    results.forEach((result, i) => result !== undefined && (lists[firsts[i + 1] || i + 1] ??= []));
    const children = rows.map(({ parent, value }) => (lists[Number(parent)]?.push(value) ? value : undefined));
    fill(inner, children, parts);
    results.forEach((result, i) => {
      const first = firsts[i + 1];
      if (result !== undefined) attach(layout, result, inner.include, first ? lists[first]!.slice() : lists[i + 1]!);
    });
  }
}

/** Gives results in hand their includes, from a statement that has no part 0. */
export function fillFromSets(layout: Layout, results: readonly unknown[], rows: readonly PartRow[]): void {
  fill(layout, results, new Parts(rows));
}

export function readSets(
  layout: Layout,
  rows: readonly PartRow[],
  origin: Origin,
  { keep, onCount }: Taker,
): unknown[] {
  const parts = new Parts(rows);
  const own = parts.rowsOf(0).map(({ value }) => value as ServerRow);
  const results = (keep ? keep(own) : own).map((row) => layout.read(row, origin));
  fill(layout, results, parts);
  onCount?.(Number(parts.rowsOf(parts.next())[0].parent));
  return results;
}
