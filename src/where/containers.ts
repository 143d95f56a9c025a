// Comparisons that look inside arrays, JSON documents and ranges.
import { checkArity, isList } from '../checks.js';
import { quoteLiteral } from '../sql/names.js';
import { typedLike } from '../sql/parameters.js';
import { arrayLiteral } from '../types/array-text.js';
import { Column } from '../types/column.js';
import { isDate } from '../types/timestamps.js';
import { encodeUntyped } from '../types/untyped.js';
import { type Compare, comparison, type Test } from './comparisons.js';
import { compileField, deeper } from './compile.js';
import { Comparison } from './nodes.js';
import { comparable, JsonPathColumn, operand, refuse } from './operands.js';

function containment(operator: string, networkOperator: string): Test {
  return (column, value, scope) => {
    if (value === null) refuse(column, `${operator} with null matches nothing. Use SQL.jsonNull for JSON null.`);
    const isNetwork = !column.array && (column.type === 'inet' || column.type === 'cidr');
    if (!isNetwork && !column.array && !column.isJson && column.type !== 'other') {
      refuse(column, 'this comparison is for arrays, JSON, ranges and networks. For text, use SQL.includes.');
    }
    return `${comparable(column)} ${isNetwork ? networkOperator : operator} ${operand(column, value, scope)}`;
  };
}

function isRangeElement(column: Column, value: unknown): boolean {
  if (column.type !== 'other' || column.array) return false;
  if (typeof value === 'string') return /^\d{4}-\d\d-\d\d/.test(value);
  return typeof value === 'number' || typeof value === 'bigint' || isDate(value);
}

/** `@>`. A range can also contain one number, `Date` or ISO date string. */
export const contains: Compare = comparison((column, value, scope) => {
  if (!isRangeElement(column, value)) return containment('@>', '>>=')(column, value, scope);
  const element = scope.parameters.bind(encodeUntyped(value, scope.parameters.values.length + 1));
  return `${column.sql} @> ${typedLike(`lower(${column.sql})`, element)}`;
});

/** `<@`. */
export const containedBy: Compare = comparison(containment('<@', '<<='));

/** `&&`. On JSON, the argument is an array and the document contains any of its elements. */
export const overlaps: Compare = comparison((column, value, scope) => {
  if (!column.isJson || column.array) return containment('&&', '&&')(column, value, scope);
  if (!isList(value)) return refuse(column, 'SQL.overlaps on JSON takes an array.');
  const candidates = Array.from(value, (element) => column.encode([element]));
  return `${comparable(column)} @> ANY (${scope.parameters.bind(arrayLiteral(candidates))}::jsonb[])`;
});

/**
 * Applies a value or comparison to a place in a JSON field: `'a.b'`, or `['a', 0]` for keys with dots. `null` matches
 * both JSON null and a missing key.
 */
export function jsonPath(path: string | readonly (string | number)[], condition: unknown): Comparison {
  checkArity(arguments, 2, 'SQL.jsonPath');
  return new Comparison((column, scope) => {
    if (!column.isJson || column.array) refuse(column, 'SQL.jsonPath needs a JSON field.');
    if (typeof path === 'string' && /^\$[.[]/.test(path)) refuse(column, "write a JSON path as 'a.b', without $.");
    const steps = typeof path === 'string' ? path.split('.') : path;
    if (!isList(steps)) refuse(column, 'a JSON path is a string or an array.');
    const step = new Column(`${column.label} path`, '', { type: 'text' });
    const texts = Array.from(steps, (key) => step.encode(Number.isInteger(key) ? String(key) : (key ?? undefined)));
    // A constant, so that an index on the same expression applies.
    return compileField(new JsonPathColumn(column, quoteLiteral(arrayLiteral(texts))), condition, deeper(scope));
  });
}
