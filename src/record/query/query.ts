// The query value: one SELECT as plain data. `render.ts` turns it into SQL.
import type { Slot, Sql } from '../../sql/compose.js';
import type { Hop, Join, Table } from '../table/table.js';

export interface ResultColumn {
  readonly sql: Sql;
  /** The quoted name by which an enclosing query knows it. */
  readonly name?: string;
}

export interface Ordering {
  readonly sql: Sql;
  /** What follows `sql`, such as ` DESC`. */
  readonly direction: string;
}

export interface Query {
  readonly table: Table;
  /** A sub-query of some rows of the table, to select from in its place. */
  readonly source: Sql | undefined;
  /** The quoted name by which the statement knows the table. */
  readonly alias: string;
  /** Other FROM items, to which the tests join the table. */
  readonly beside: readonly Sql[];
  /** Each is ` LEFT JOIN ...`, which adds values to the rows and neither drops nor repeats one. */
  readonly joins: readonly Sql[];
  readonly tests: readonly Sql[];
  readonly columns: readonly ResultColumn[];
  /** The query groups by this many of its first columns. */
  readonly groupBy: number;
  readonly having: readonly Sql[];
  readonly order: readonly Ordering[];
  readonly limit: number | string | undefined;
  /** That of a whole statement is a slot, so that all its pages have one text. */
  readonly offset: number | Slot | undefined;
  /** ` FOR UPDATE` or the like, or nothing. */
  readonly lock: string;
  readonly ranges: Ranges | undefined;
  readonly totals: Totals | undefined;
  readonly includes: readonly IncludeQuery[];
}

export interface PlannedHop extends Hop {
  /** For a hop that `picks`: the first row of that relation, not yet tied to any owner. */
  readonly picked?: { readonly path: Path; readonly query: Query };
}

/** A relation in one statement. */
export interface Path {
  readonly hops: readonly PlannedHop[];
  /** The rows of each hop but the last. */
  readonly links: readonly Query[];
  /** The rows come in the order of the steps. The links that end a step then have its order. */
  readonly followsSteps?: boolean;
}

export interface IncludeQuery {
  readonly join: Join;
  readonly path: Path;
  /** The rows of the target, not yet tied to any parent. Its limit is for each parent. */
  readonly query: Query;
}

/** Disjoint sets of further tests. Each is read by a SELECT of its own, and the results are merged. */
export interface Ranges {
  readonly tests: readonly (readonly Sql[])[];
  /** The query's order, by the names of its columns. */
  readonly order: readonly Ordering[];
}

/** Aggregates of related rows, which are worked out for the rows that are left after LIMIT and OFFSET. */
export interface Totals {
  /** Each query gives one row, whose columns supply the outer query's columns of the same names. */
  readonly queries: readonly Query[];
  /** The quoted columns of the outer table that `queries` refer to. */
  readonly keys: readonly string[];
}

const NONE: readonly never[] = [];

/** A query with no columns yet. It has every property, so that copies with other values stay quick to make. */
export function newQuery(table: Table, alias: string, tests: readonly Sql[]): Query {
  return {
    table,
    source: undefined,
    alias,
    beside: NONE,
    joins: NONE,
    tests,
    columns: NONE,
    groupBy: 0,
    having: NONE,
    order: NONE,
    limit: undefined,
    offset: undefined,
    lock: '',
    ranges: undefined,
    totals: undefined,
    includes: NONE,
  };
}

/** The query with more tests, which come first. */
export function narrowed(query: Query, tests: readonly Sql[]): Query {
  return tests.length === 0 ? query : { ...query, tests: [...tests, ...query.tests] };
}

/** The query with one more FROM item, and the tests that join the two. */
export function joinedWith(query: Query, item: Sql, tests: readonly Sql[]): Query {
  return narrowed({ ...query, beside: [...query.beside, item] }, tests);
}
