// The typed values that the expressions of a request are made of. None can make the server fail.
import { FilterError } from '../errors.js';
import { compose, Slot, type Sql } from '../sql/compose.js';
import { Column } from '../types/column.js';
import { Expression, type Namespace, type Traits } from '../where/expression.js';
import { asText } from '../where/operands.js';
import { convert, readerFor } from './convert.js';

/** All numbers are `numeric` on the server. A `double` arrives as a number, and a `numeric` as a string. */
export type Kind =
  'double' | 'numeric' | 'text' | 'boolean' | 'uuid' | 'date' | 'time' | 'timestamp' | 'timestamptz' | 'inet';

/** An expression whose type is a `Kind`. */
export type Operand = Expression & { readonly type: Kind };

export function operandOf(type: Kind, write: Sql | ((names: Namespace) => Sql), traits: Traits = {}): Operand {
  return new Expression(traits.key ?? 'An expression', { type }, write, traits) as Operand;
}

/** A value of the request, which gets its kind from what it stands beside. */
export interface Literal {
  readonly type?: undefined;
  readonly value: unknown;
  readonly path: string;
}

export const isNumber = (kind: Kind): boolean => kind === 'double' || kind === 'numeric';
export const sameFamily = (a: Kind, b: Kind): boolean => a === b || (isNumber(a) && isNumber(b));
export const describeKind = (kind: Kind): string =>
  isNumber(kind) ? 'a number' : kind === 'text' ? kind : `a ${kind}`;

/** NULL for a number that JavaScript could not hold, NaN included. It keeps every next step within `numeric`. */
export function bounded(sql: Sql): Sql {
  // GREATEST turns NULL into the bound too, and NULLIF turns that back.
  return compose`NULLIF(NULLIF(LEAST(GREATEST(${sql}, -1e308), 1e308), -1e308), 1e308)`;
}

export function kindOfColumn(column: Column): Kind | undefined {
  const family = column.array ? undefined : readerFor(column)?.family;
  if (family !== 'number') return family?.startsWith('labels') ? 'text' : (family as Kind | undefined);
  return column.abilities.isWideNumber && column.options.as !== 'number' ? 'numeric' : 'double';
}

/** The column in a type and collation that every other value of its kind has. */
export function uniform(column: Expression, names: Namespace): Sql {
  const kind = kindOfColumn(column)!;
  if (kind === 'text') return compose`(${asText(column, names)}::text COLLATE "default")`;
  if (!isNumber(kind)) return column.sqlIn(names);
  // A direct cast would round a float.
  return compose`${column.sqlIn(names)}${column.type === 'real' || column.type === 'double' ? '::text' : ''}::numeric`;
}

export function ofColumn(column: Expression): Operand {
  const kind = kindOfColumn(column)!;
  const write = (names: Namespace): Sql => (isNumber(kind) ? bounded(uniform(column, names)) : uniform(column, names));
  return operandOf(kind, write, { isPrivate: column.isPrivate });
}

/** What a value is where nothing says what is expected. */
export function ownKind({ value }: Literal): Kind | undefined {
  if (value instanceof Date) return 'timestamptz';
  if (value === null) return undefined;
  return typeof value === 'number' || typeof value === 'bigint'
    ? 'double'
    : typeof value === 'boolean'
      ? 'boolean'
      : 'text';
}

/** Checks that it is of that family. */
export function asKind(given: Operand | Literal, kind: Kind, path: string): Operand {
  if (given.type !== undefined) {
    if (sameFamily(given.type, kind)) return given;
    throw new FilterError(path, describeKind(kind));
  }
  const type = isNumber(kind) ? 'numeric' : kind;
  const column = new Column('', { type });
  // As text, since the codec refuses a large number as inexact.
  const value = isNumber(kind) && typeof given.value === 'number' ? String(given.value) : given.value;
  const text = value === null ? null : column.encode(convert(column, value, given.path));
  const sql = compose`${new Slot(text)}::${type}`;
  return isNumber(kind) ? operandOf('double', bounded(sql)) : operandOf(kind, sql);
}
