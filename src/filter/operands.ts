// The typed values that the expressions of a request are made of. None can make the server fail.
import { FilterError } from '../errors.js';
import { Column } from '../types/column.js';
import { Expression, type Scope } from '../where/nodes.js';
import { asText } from '../where/operands.js';
import { convert, readerFor } from './convert.js';

/** All numbers are `numeric` on the server. A `double` arrives as a number, and a `numeric` as a string. */
export type Kind =
  'double' | 'numeric' | 'text' | 'boolean' | 'uuid' | 'date' | 'time' | 'timestamp' | 'timestamptz' | 'inet';

export interface Operand {
  readonly kind: Kind;
  render(scope: Scope): string;
}

/** A value of the request, which gets its kind from what it stands beside. */
export interface Literal {
  readonly kind?: undefined;
  readonly value: unknown;
  readonly path: string;
}

export const isNumber = (kind: Kind): boolean => kind === 'double' || kind === 'numeric';
export const sameFamily = (a: Kind, b: Kind): boolean => a === b || (isNumber(a) && isNumber(b));
export const describeKind = (kind: Kind): string =>
  isNumber(kind) ? 'a number' : kind === 'text' ? kind : `a ${kind}`;

/** NULL for a number that JavaScript could not hold, NaN included. It keeps every next step within `numeric`. */
export function bounded(sql: string): string {
  // GREATEST turns NULL into the bound too, and NULLIF turns that back.
  return `NULLIF(NULLIF(LEAST(GREATEST(${sql}, -1e308), 1e308), -1e308), 1e308)`;
}

export function kindOfColumn(column: Column): Kind | undefined {
  const family = column.array ? undefined : readerFor(column)?.family;
  if (family !== 'number') return family?.startsWith('labels') ? 'text' : (family as Kind | undefined);
  return ['bigint', 'bigserial', 'numeric'].includes(column.type) && column.options.as !== 'number'
    ? 'numeric'
    : 'double';
}

/** The column in a type and collation that every other value of its kind has. */
export function uniform(column: Column): string {
  const kind = kindOfColumn(column)!;
  if (kind === 'text') return `(${asText(column)}::text COLLATE "default")`;
  if (!isNumber(kind)) return column.sql;
  // A direct cast would round a float.
  return `${column.sql}${column.type === 'real' || column.type === 'double' ? '::text' : ''}::numeric`;
}

export function columnIn(column: Column, scope: Scope): Column {
  return column instanceof Expression ? column.columnIn(scope) : column;
}

export function ofColumn(column: Column): Operand {
  const kind = kindOfColumn(column)!;
  return { kind, render: (scope) => (isNumber(kind) ? bounded : String)(uniform(columnIn(column, scope))) };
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
  if (given.kind !== undefined) {
    if (sameFamily(given.kind, kind)) return given;
    throw new FilterError(path, describeKind(kind));
  }
  const type = isNumber(kind) ? 'numeric' : kind;
  const column = new Column('', '', { type });
  // As text, since the codec refuses a large number as inexact.
  const value = isNumber(kind) && typeof given.value === 'number' ? String(given.value) : given.value;
  const text = value === null ? null : column.encode(convert(column, value, given.path));
  const render = ({ parameters }: Scope): string =>
    (isNumber(kind) ? bounded : String)(`${parameters.bind(text)}::${type}`);
  return { kind: isNumber(kind) ? 'double' : kind, render };
}
