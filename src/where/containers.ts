// Comparisons that look inside arrays, JSON documents and ranges.
import { checkArity, isList } from '../checks.js';
import { compose, typedLike } from '../sql/compose.js';
import { quoteLiteral } from '../sql/names.js';
import { arrayLiteral } from '../types/array-text.js';
import { Column } from '../types/column.js';
import { isDate } from '../types/timestamps.js';
import { encodeUntyped } from '../types/untyped.js';
import { type Compare, comparison, type Test } from './comparisons.js';
import { compileField } from './compile.js';
import { deeper } from './expression.js';
import { Comparison } from './nodes.js';
import { comparable, JsonPath, operand, refuse, slotFor } from './operands.js';

function containment(operator: string, networkOperator: string): Test {
  return (column, value, names) => {
    if (value === null) refuse(column, `${operator} with null matches nothing. Use SQL.jsonNull for JSON null.`);
    const isNetwork = !column.array && (column.type === 'inet' || column.type === 'cidr');
    if (!isNetwork && !column.array && !column.isJson && column.type !== 'other') {
      refuse(column, 'this comparison is for arrays, JSON, ranges and networks. For text, use SQL.includes.');
    }
    return compose`${comparable(column, names)} ${isNetwork ? networkOperator : operator} ${operand(column, value, names)}`;
  };
}

function isRangeElement(column: Column, value: unknown): boolean {
  if (column.type !== 'other' || column.array) return false;
  if (typeof value === 'string') return /^\d{4}-\d\d-\d\d/.test(value);
  return typeof value === 'number' || typeof value === 'bigint' || isDate(value);
}

/** `@>`. A range can also contain one number, `Date` or ISO date string. */
export const contains: Compare = comparison((column, value, names) => {
  if (!isRangeElement(column, value)) return containment('@>', '>>=')(column, value, names);
  const range = column.sqlIn(names);
  const element = slotFor(column, encodeUntyped(value, column.label), names);
  return compose`${range} @> ${typedLike(compose`lower(${range})`, element)}`;
});

/** `<@`. */
export const containedBy: Compare = comparison(containment('<@', '<<='));

/** `&&`. On JSON, the argument is an array and the document contains any of its elements. */
export const overlaps: Compare = comparison((column, value, names) => {
  if (!column.isJson || column.array) return containment('&&', '&&')(column, value, names);
  if (!isList(value)) return refuse(column, 'SQL.overlaps on JSON takes an array.');
  const candidates = Array.from(value, (element) => column.encode([element]));
  return compose`${comparable(column, names)} @> ANY (${slotFor(column, arrayLiteral(candidates), names)}::jsonb[])`;
});

/**
 * Applies a value or comparison to a place in a JSON field: `'a.b'`, or `['a', 0]` for keys with dots. `null` matches
 * both JSON null and a missing key.
 */
export function jsonPath(path: string | readonly (string | number)[], condition: unknown): Comparison {
  checkArity(arguments, 2, 'SQL.jsonPath');
  return new Comparison((column, names) => {
    if (!column.isJson || column.array) refuse(column, 'SQL.jsonPath needs a JSON field.');
    if (typeof path === 'string' && /^\$[.[]/.test(path)) refuse(column, "write a JSON path as 'a.b', without $.");
    const steps = typeof path === 'string' ? path.split('.') : path;
    if (!isList(steps)) refuse(column, 'a JSON path is a string or an array.');
    const step = new Column(`${column.label} path`, { type: 'text' });
    const texts = Array.from(steps, (key) => step.encode(Number.isInteger(key) ? String(key) : (key ?? undefined)));
    // A constant, so that an index on the same expression applies.
    return compileField(new JsonPath(column, quoteLiteral(arrayLiteral(texts)), names), condition, deeper(names));
  });
}
