// The parts of a condition. They are class instances, so that parsed JSON can never pass for one.
import type { Parameters } from '../sql/parameters.js';
import { Column } from '../types/column.js';

/** What the keys of a condition refer to. */
export interface Source {
  readonly name: string;
  /** @throws FieldNotFoundError */
  field(key: string): Column;
  hasField(key: string): boolean;
  relation?(key: string): Related | undefined;
}

export interface Related {
  /** A sub-query, in parentheses, of the rows that are related to the scope's row and meet `where`. */
  select(where: unknown, scope: Scope, columns?: (inner: Scope) => string): string;
}

export interface Scope {
  readonly source: Source;
  readonly parameters: Parameters;
  /** The quoted names by which the enclosing tables are known, this one last. */
  readonly tables: readonly string[];
  /** How many conditions are around this one. */
  readonly depth: number;
}

/** A column whose SQL depends on the statement that it is in. Its own `sql` is its name in a result. */
export abstract class Expression extends Column {
  /** Binds its values, so the column has to be used. */
  abstract columnIn(scope: Scope): Column;
}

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
  constructor(/** @internal */ readonly compile: (column: Column, scope: Scope) => string) {
    super();
  }
}

/** A test that belongs to no single field. */
export class Predicate extends Node {
  declare private readonly brand: never;

  /** @internal */
  constructor(/** @internal */ readonly compile: (scope: Scope) => string) {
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

  /** @internal @param oneColumn It is to be compared with a field. */
  abstract toSubquery(outer: Scope, oneColumn: boolean): string;
}
