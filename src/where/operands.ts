// The SQL for the two sides of a comparison.
import { isList, isPlainObject, kindOf } from '../checks.js';
import { WhereParserError } from '../errors.js';
import { Fragment } from '../sql/fragment.js';
import { typedLike } from '../sql/parameters.js';
import { arrayLiteral } from '../types/array-text.js';
import { Column } from '../types/column.js';
import { Node, type Scope, Subquery } from './nodes.js';

/** A place inside a JSON column: compared as jsonb, and matched as text. */
export class JsonPathColumn extends Column {
  readonly text: string;

  constructor(document: Column, path: string) {
    super(document.label, `(${comparable(document)} #> ${path})`, { type: 'jsonb' });
    this.text = `(${comparable(document)} #>> ${path})`;
  }
}

/** The column in a type that has equality, which `json` and a domain over an enum lack. */
export function comparable(column: Column, sql = column.sql): string {
  // A domain over an enum or an array of composites has no operators. A CASE has the base type, and costs nothing.
  if (column.type === 'other' && (column.options.values || column.array)) return `CASE WHEN true THEN ${sql} END`;
  return column.type === 'json' ? `${sql}::jsonb${column.array ? '[]' : ''}` : sql;
}

/** The column in a type that can be sorted and grouped, which `json` cannot. */
export function sortable(column: Column): string {
  return column.type === 'json' ? comparable(column) : column.sql;
}

export function asText(column: Column): string {
  if (column instanceof JsonPathColumn) return column.text;
  if (column.array) return `${column.sql}::text`;
  if (column.type === 'timestamptz') return `(${column.sql} AT TIME ZONE 'UTC')::text`;
  // A cast would add the mask to an address, and take the padding off a char.
  if (column.type === 'inet') return `abbrev(${column.sql})`;
  return ['text', 'citext', 'char'].includes(column.type) ? column.sql : `${column.sql}::text`;
}

export function isNull(column: Column, negate = false): string {
  const sql = column instanceof JsonPathColumn ? column.text : column.sql;
  // IS NULL looks inside a composite value, so that one can be neither NULL nor NOT NULL.
  if (column.type === 'other') return `${sql} IS ${negate ? '' : 'NOT '}DISTINCT FROM NULL`;
  return `${sql} IS ${negate ? 'NOT ' : ''}NULL`;
}

export function refuse(column: Column, problem: string): never {
  throw new WhereParserError(`${column.label}: ${problem}`);
}

export function isExpression(value: unknown): value is Fragment | Subquery {
  return value instanceof Fragment || value instanceof Subquery;
}

/** JSON would drop such a member, and the condition would then match more rows than was meant. */
function holdsUndefined(value: unknown): boolean {
  const pending = new Set([value]);
  for (const item of pending)
    if (isList(item) || isPlainObject(item)) for (const inner of Object.values(item)) pending.add(inner);
  return pending.has(undefined);
}

function checkValue(column: Column, value: unknown): void {
  if (value === undefined || (column.isJson && holdsUndefined(value)))
    refuse(column, 'the value in a condition is undefined. Use null, or leave the key out.');
  if (value instanceof Node || typeof value === 'function')
    refuse(column, 'expected a value, got a condition or function.');
  if (isPlainObject(value) && !column.isJson && !column.options.codec) {
    refuse(column, 'an object is not a value of this field. Compare with functions such as SQL.greaterThan.');
  }
}

/** Without help, the server takes a parameter beside a composite column for an anonymous record, which it cannot read. */
export function bindFor(column: Column, text: string | null, scope: Scope): string {
  const parameter = scope.parameters.bind(text);
  return column.type === 'other' ? typedLike(column.sql, parameter) : parameter;
}

/** One value, raw expression or sub-query to compare `column` with. */
export function operand(column: Column, value: unknown, scope: Scope): string {
  if (value instanceof Subquery) return `(${value.toSubquery(scope, true)})`;
  if (value instanceof Fragment) return scope.parameters.expression(value, column);
  checkValue(column, value);
  return bindFor(column, column.encode(value), scope);
}

function listOf(column: Column, values: unknown): readonly unknown[] {
  if (isList(values) || values instanceof Set) return [...values];
  return refuse(column, `expected an array, a Set or a sub-query, got ${kindOf(values)}.`);
}

/** `column = ANY (...)` or `= ALL (...)`. Plain values travel as one array, so there can be any number of them. */
export function quantified(column: Column, quantifier: 'ANY' | 'ALL', values: unknown, scope: Scope): string {
  const left = comparable(column);
  if (isExpression(values)) return `${left} = ${quantifier} ${operand(column, values, scope)}`;
  const list = listOf(column, values);
  if (list.length === 0) return quantifier === 'ANY' ? 'FALSE' : 'TRUE';
  // PostgreSQL has no arrays of arrays.
  if (column.array || list.some(isExpression)) {
    const operands = list.map((value) => operand(column, value, scope));
    if (quantifier === 'ANY') return `${left} IN (${operands.join(', ')})`;
    return `(${operands.map((right) => `${left} = ${right}`).join(' AND ')})`;
  }
  const texts = list.map((value) => (checkValue(column, value), column.encode(value)));
  const array = scope.parameters.bind(arrayLiteral(texts));
  return `${left} = ${quantifier} (${column.type === 'other' ? typedLike(`ARRAY[${left}]`, array) : array})`;
}

/** "One of", where `null` in the list matches NULL. */
export function oneOf(column: Column, values: unknown, scope: Scope): string {
  if (isExpression(values)) return `${comparable(column)} IN ${operand(column, values, scope)}`;
  const list = listOf(column, values);
  const present = list.filter((value) => value !== null);
  const test = quantified(column, 'ANY', present, scope);
  return present.length < list.length ? `(${test} OR ${isNull(column)})` : test;
}

export function equals(column: Column, value: unknown, scope: Scope, negate = false): string {
  if (value === null) return isNull(column, negate);
  return `${comparable(column)} ${negate ? '<>' : '='} ${operand(column, value, scope)}`;
}
