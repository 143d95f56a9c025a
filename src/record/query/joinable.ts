import { compose, type Sql } from '../../sql/compose.js';
import type { ColumnOptions } from '../../types/column.js';
import { Expression, type Namespace, type Traits } from '../../where/expression.js';

/**
 * A value from a query that has at most one row for each of ours. It is a sub-query, except that a find which sorts or
 * groups by it joins that query, so that the server can read the other table once.
 */
export class Joinable extends Expression {
  /** @param select Gives the query, with its one column. */
  constructor(
    label: string,
    options: ColumnOptions,
    private readonly select: (names: Namespace) => Sql,
    traits: Traits,
  ) {
    super(label, options, (names) => compose`(${select(names)})`, traits);
  }

  /** Its SQL beside the join. No name in the application's SQL can be taken for it. */
  static columnAt(position: number): string {
    return `pgrecord_joined_${position}.pgrecord_value`;
  }

  /** The planner makes a plain join of this. */
  joinAt(position: number, names: Namespace): Sql {
    return compose` LEFT JOIN LATERAL (${this.select(names)}) AS pgrecord_joined_${String(position)} (pgrecord_value) ON true`;
  }
}

export function joinablesIn(values: readonly unknown[]): Joinable[] {
  return [...new Set(values.filter((value) => value instanceof Joinable))];
}
