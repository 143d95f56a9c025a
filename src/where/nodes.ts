// The parts of a condition. They are class instances, so that parsed JSON can never pass for one.
import type { Sql } from '../sql/compose.js';
import type { Expression, Namespace } from './expression.js';

export abstract class Node {
  /** Also keeps a condition from being taken for part of a JSON document. */
  get [Symbol.toStringTag](): 'Condition' {
    return 'Condition';
  }
}

/** `SQL.and`, `SQL.or` or `SQL.not`: of conditions, or of the values and comparisons for one field. */
export class Junction<out Expected, out Given = never> extends Node {
  declare protected readonly holds: [Expected, Given];

  /** @internal */
  constructor(
    /** @internal */ readonly operator: 'AND' | 'OR' | 'NOT',
    /** @internal */ readonly items: readonly unknown[],
  ) {
    super();
  }
}

/** A test of one field whose values are `T`. */
export class Comparison<out T = never> extends Node {
  declare protected readonly compares: T;

  /** @internal */
  constructor(/** @internal */ readonly compile: (column: Expression, names: Namespace) => Sql) {
    super();
  }
}

/** A condition that belongs to no single field. */
export class Predicate extends Node {
  declare private readonly brand: never;

  /** @internal @param compile Gives the tests that it ANDs together. */
  constructor(/** @internal */ readonly compile: (names: Namespace) => Sql[]) {
    super();
  }
}

/** `SQL.some` or `SQL.none`. */
export class RelationTest<out Expected, out Given = never> extends Node {
  declare protected readonly related: [Expected, Given];

  /** @internal */
  constructor(
    /** @internal */ readonly wanted: boolean,
    /** @internal */ readonly where: unknown,
  ) {
    super();
  }
}

/** A query that can stand inside a condition, where it yields values of `T`. */
export abstract class Subquery<out T = unknown> {
  declare protected readonly yields: T;

  /** @internal The query in parentheses: of the one column that a field is compared with, or for EXISTS. */
  abstract toSubquery(outer: Namespace, use: 'comparison' | 'exists'): Sql;
}
