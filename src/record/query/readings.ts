// Notes which conditions a plan reads. They hold its values, and a function or a getter can make them differ from call
// to call, so a plan that is used again has to read them again.
import type { Sql } from '../../sql/compose.js';
import type { Namespace } from '../../where/expression.js';
import type { Query } from './query.js';
import { renderRows } from './render.js';

export interface Rows {
  /** The query has no columns yet. */
  readonly query: Query;
  /** For the columns, order and further tests of the query. */
  readonly names: Namespace;
}

/** Reads the conditions of some rows as they are at that moment. */
export type Reading = () => Sql;

interface Notes {
  readonly readings: Reading[];
  /** What each of them gave. */
  readonly results: Sql[];
}

/** Planning is synchronous, so one plan at most is under way. */
let notes: Notes | undefined;

function withNotes<T>(own: Notes | undefined, work: () => T): T {
  const outer = notes;
  notes = own;
  try {
    return work();
  } finally {
    notes = outer;
  }
}

/** All the SQL that the rest of a plan can take from the rows. */
export function sqlOfRows({ query, names }: Rows): Sql {
  const sql = renderRows(query);
  return names.written.size === 0 ? sql : [sql, Array.from(names.written.values(), (value) => ['\0', value])];
}

/** Whether a reading that is done now may be done again for a later call, which has other values. */
export const isKept = (): boolean => notes !== undefined;

/**
 * Does the reading. What it reads in turn, as for a sub-query, is a part of it.
 * @param isEmpty Whether there is no condition to read. While that is so, nothing can come out differently.
 */
export function read(reading: () => Rows, isEmpty: () => boolean): Rows {
  if (!notes) return reading();
  const rows = withNotes(undefined, reading);
  const sqlOf = (given?: Rows): Sql => (isEmpty() ? '' : sqlOfRows(given ?? reading()));
  notes.readings.push(sqlOf);
  notes.results.push(sqlOf(rows));
  return rows;
}

export function notingReadings<T>(plan: () => T): Notes & { readonly planned: T } {
  const own = { readings: [], results: [] };
  return { ...own, planned: withNotes(own, plan) };
}
