// The SQL for the two sides of a comparison.
import { isList, isPlainObject, kindOf } from '../checks.js';
import { WhereParserError } from '../errors.js';
import { compose, Equality, joined, privateAs, Slot, type Sql, typedLike } from '../sql/compose.js';
import { fragmentValue } from '../sql/embed.js';
import { Fragment } from '../sql/fragment.js';
import { arrayLiteral } from '../types/array-text.js';
import type { Column } from '../types/column.js';
import type { Parameter } from '../types/untyped.js';
import { Expression, type Namespace } from './expression.js';
import { Node, Subquery } from './nodes.js';

/** A place inside a JSON column: compared as jsonb, and matched as text. */
export class JsonPath extends Expression {
  readonly text: Sql;

  constructor(document: Expression, path: string, names: Namespace) {
    super(document.label, { type: 'jsonb' }, compose`(${comparable(document, names)} #> ${path})`, {
      typedBy: document.typedBy,
    });
    this.text = compose`(${comparable(document, names)} #>> ${path})`;
  }
}

/** `sql`, which has the type of `column`, in a type that has equality. `json` and a domain over an enum lack it. */
export function withEquality(column: Column, sql: Sql): Sql {
  // A domain over an enum or an array of composites has no operators. A CASE has the base type, and costs nothing.
  if (column.type === 'other' && (column.options.values || column.array))
    return compose`CASE WHEN true THEN ${sql} END`;
  return column.type === 'json' ? compose`${sql}::jsonb${column.array ? '[]' : ''}` : sql;
}

export function comparable(column: Expression, names: Namespace): Sql {
  return withEquality(column, column.sqlIn(names));
}

/** The column in a type that can be sorted and grouped, which `json` cannot. */
export function sortable(column: Expression, names: Namespace): Sql {
  return column.type === 'json' ? comparable(column, names) : column.sqlIn(names);
}

export function asText(column: Expression, names: Namespace): Sql {
  if (column instanceof JsonPath) return column.text;
  const sql = column.sqlIn(names);
  if (column.array) return compose`${sql}::text`;
  if (column.type === 'timestamptz') return compose`(${sql} AT TIME ZONE 'UTC')::text`;
  // A cast would add the mask to an address, and take the padding off a char.
  if (column.type === 'inet') return compose`abbrev(${sql})`;
  return ['text', 'citext', 'char'].includes(column.type) ? sql : compose`${sql}::text`;
}

export function isNull(column: Expression, names: Namespace, negate = false): Sql {
  const sql = column instanceof JsonPath ? column.text : column.sqlIn(names);
  // IS NULL looks inside a composite value, so that one can be neither NULL nor NOT NULL.
  if (column.type === 'other') return compose`${sql} IS ${negate ? '' : 'NOT '}DISTINCT FROM NULL`;
  return compose`${sql} IS ${negate ? 'NOT ' : ''}NULL`;
}

export function refuse(column: Column, problem: string): never {
  throw new WhereParserError(`${column.label}: ${problem}`);
}

/** Whether an operand is SQL, and not a value to bind. */
export function isSql(value: unknown): value is Fragment | Subquery | Expression {
  return value instanceof Fragment || value instanceof Subquery || value instanceof Expression;
}

/** JSON would drop such a member, and the condition would then match more rows than was meant. */
function holdsUndefined(value: unknown): boolean {
  const pending = new Set([value]);
  for (const item of pending)
    if (isList(item) || isPlainObject(item)) for (const inner of Object.values(item)) pending.add(inner);
  return pending.has(undefined);
}

function encodeOperand(column: Column, value: unknown): string | null {
  if (value === undefined || (column.isJson && holdsUndefined(value)))
    refuse(column, 'the value in a condition is undefined. Use null, or leave the key out.');
  if (value instanceof Node || typeof value === 'function')
    refuse(column, 'expected a value, got a condition or function.');
  if (isPlainObject(value) && !column.isJson && !column.options.codec) {
    refuse(column, 'an object is not a value of this field. Compare with functions such as SQL.greaterThan.');
  }
  return column.encode(value);
}

/** The slot of a value that takes its type from `column`. */
export function slotFor(column: Expression, value: Parameter, names: Namespace): Slot {
  return privateAs(column, new Slot(value, column.typedBy ?? names.table));
}

/** Without help, the server takes a parameter beside a composite column for an anonymous record, which it cannot read. */
export function bindFor(column: Expression, text: string | null, names: Namespace): Sql {
  const slot = slotFor(column, text, names);
  return column.type === 'other' ? typedLike(column.sqlIn(names), slot) : slot;
}

/** One value, piece of SQL or sub-query to compare `column` with. */
export function operand(column: Expression, value: unknown, names: Namespace): Sql {
  if (typeof value === 'object') {
    if (value instanceof Subquery) return value.toSubquery(names, 'comparison');
    if (value instanceof Fragment) return fragmentValue(value, column.type, names);
    if (value instanceof Expression) return compose`(${value.sqlIn(names)})`;
  }
  return bindFor(column, encodeOperand(column, value), names);
}

/** As `operand`, for a text whatever the column's type. */
export function textOperand(column: Expression, value: unknown, names: Namespace): Sql {
  return operand(new Expression(column.label, { type: 'text' }, '', column), value, names);
}

function listOf(column: Column, values: unknown): readonly unknown[] {
  if (isList(values) || values instanceof Set) return [...values];
  return refuse(column, `expected an array, a Set or a sub-query, got ${kindOf(values)}.`);
}

/** `column = ANY (...)` or `= ALL (...)`. Plain values travel as one array, so there can be any number of them. */
export function quantified(column: Expression, quantifier: 'ANY' | 'ALL', values: unknown, names: Namespace): Sql {
  const left = comparable(column, names);
  if (isSql(values)) return compose`${left} = ${quantifier} ${operand(column, values, names)}`;
  const list = listOf(column, values);
  if (list.length === 0) return quantifier === 'ANY' ? 'FALSE' : 'TRUE';
  // PostgreSQL has no arrays of arrays.
  if (column.array || list.some(isSql)) {
    const operands = list.map((value) => operand(column, value, names));
    if (quantifier === 'ANY') return compose`${left} IN (${joined(operands)})`;
    const tests = operands.map((right) => compose`${left} = ${right}`);
    return compose`(${joined(tests, ' AND ')})`;
  }
  const array = slotFor(column, arrayLiteral(list.map((value) => encodeOperand(column, value))), names);
  return compose`${left} = ${quantifier} (${column.type === 'other' ? typedLike(compose`ARRAY[${left}]`, array) : array})`;
}

/** "One of", where `null` in the list matches NULL. */
export function oneOf(column: Expression, values: unknown, names: Namespace): Sql {
  if (isSql(values)) return compose`${comparable(column, names)} IN ${operand(column, values, names)}`;
  const list = listOf(column, values);
  const present = list.filter((value) => value !== null);
  const test = quantified(column, 'ANY', present, names);
  return present.length < list.length ? compose`(${test} OR ${isNull(column, names)})` : test;
}

export function equals(column: Expression, value: unknown, names: Namespace, negate = false): Sql {
  if (value === null) return isNull(column, names, negate);
  const right = operand(column, value, names);
  return negate ? compose`${comparable(column, names)} <> ${right}` : equalTo(column, right, names);
}

export function equalTo(column: Expression, right: Sql, names: Namespace): Sql {
  const left = comparable(column, names);
  return right instanceof Slot ? new Equality(left, column, right) : compose`${left} = ${right}`;
}
