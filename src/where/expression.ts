// Typed SQL, and the names that it can refer to.
import { WhereParserError } from '../errors.js';
import type { Sql } from '../sql/compose.js';
import { Column, type ColumnOptions } from '../types/column.js';

const MAX_DEPTH = 256;

export interface Traits {
  /** Its key in a condition, an order and a result. */
  readonly key?: string;
  /** True by default. */
  readonly nullable?: boolean;
  /** It shows a private field. */
  readonly isPrivate?: boolean;
  /** The field whose column gives it its type. */
  readonly typedBy?: object;
}

/** A value of each row: a field, a computed value, an aggregate or an operand of a filter. */
export class Expression extends Column {
  override readonly key: string | undefined;
  readonly nullable: boolean;
  readonly isPrivate: boolean;
  readonly typedBy: object | undefined;

  /** @param write Its SQL, or a function that gives it where it depends on the tables around it. */
  constructor(
    label: string,
    options: ColumnOptions,
    private readonly write: Sql | ((names: Namespace) => Sql),
    { key, nullable = true, isPrivate = false, typedBy }: Traits = {},
  ) {
    super(label, options);
    this.key = key;
    this.nullable = nullable;
    this.isPrivate = isPrivate;
    this.typedBy = typedBy;
  }

  /** Each use in one namespace gets the same slots, so that the server sees one expression and works it out once. */
  sqlIn(names: Namespace): Sql {
    if (typeof this.write !== 'function') return this.write;
    let sql = names.written.get(this);
    if (sql === undefined) names.written.set(this, (sql = this.write(names)));
    return sql;
  }
}

/** An expression that has a key: a field or a computed value. */
export type Keyed = Expression & { readonly key: string };

/** What keys refer to: a class, or the result of `aggregate`. */
export interface KeySource {
  readonly name: string;
  /** @throws FieldNotFoundError */
  field(key: unknown): Expression;
  hasField(key: string): boolean;
}

/** Rows that a field in the application's SQL can mean. */
export interface Reached {
  /** The quoted table, with its schema. */
  readonly table: string;
  /** Undefined for the parents of an include, which are known by their level, from 0 for the find itself. */
  readonly alias: string | undefined;
  /** The place from which a field of these rows cannot be used, if this is one. */
  readonly refusedIn?: string;
}

/** The names that SQL can use at one place in a statement. */
export interface Namespace {
  /** The table whose rows are in question. */
  readonly table: { readonly tableName: string; readonly ownName: string };
  readonly source: KeySource;
  /** The computed values whose keys serve beside those of the source. */
  readonly computed: readonly Keyed[];
  /** The quoted names by which the enclosing tables are known, this one last. */
  readonly aliases: readonly string[];
  /** The rows that are in reach, these last. */
  readonly reach: readonly Reached[];
  /** The last of `aliases`. */
  readonly alias: string;
  /** What goes before the name of a column: the alias and a dot, or nothing where no other table is in reach. */
  readonly prefix: string;
  /** The tests that the rows pass. Empty until their condition has been compiled. */
  tests: readonly Sql[];
  /** The SQL for `SQL.valueNow`, if it is not `now()`. */
  readonly now?: Sql;
  /** How many conditions are around this place. */
  readonly depth: number;
  /** The SQL is written only to find mistakes, perhaps outside any request, so scopes are left out of it. */
  readonly isTrial: boolean;
  /** The SQL that expressions have here; see `Expression.sqlIn`. */
  readonly written: Map<Expression, Sql>;
  /** For the key of a relation: gives a query, in parentheses, that has a row if a related row meets a condition. */
  relation(key: string): ((where: unknown, names: Namespace) => Sql) | undefined;
}

/** The field or computed value with this key. */
export function expressionOf({ source, computed }: Pick<Namespace, 'source' | 'computed'>, key: unknown): Expression {
  return computed.find((value) => value.key === key) ?? source.field(key);
}

export function hasKey({ source, computed }: Pick<Namespace, 'source' | 'computed'>, key: string): boolean {
  return source.hasField(key) || computed.some((value) => value.key === key);
}

export function deeper(names: Namespace): Namespace {
  if (names.depth >= MAX_DEPTH) {
    throw new WhereParserError(
      `A condition can nest ${MAX_DEPTH} levels deep. Pass all items to one SQL.and or SQL.or.`,
    );
  }
  return { ...names, depth: names.depth + 1 };
}
