import { isList, isPlainObject, kindOf } from '../checks.js';
import { InvalidValueError, WhereParserError } from '../errors.js';
import { Fragment } from '../sql/fragment.js';
import type { Column } from '../types/column.js';
import { Comparison, Junction, Predicate, RelationTest, type Scope, Subquery } from './nodes.js';
import { equals, oneOf } from './operands.js';

const MAX_DEPTH = 256;

export function deeper(scope: Scope): Scope {
  if (scope.depth >= MAX_DEPTH) {
    throw new WhereParserError(
      `A condition can nest ${MAX_DEPTH} levels deep. Pass all items to one SQL.and or SQL.or.`,
    );
  }
  return { source: scope.source, parameters: scope.parameters, tables: scope.tables, depth: scope.depth + 1 };
}

function join(tests: string[], operator: 'AND' | 'OR' | 'NOT'): string {
  if (operator === 'NOT') return `NOT (${tests[0]})`;
  if (tests.length === 0) return operator === 'AND' ? 'TRUE' : 'FALSE';
  return tests.length === 1 ? tests[0] : `(${tests.join(` ${operator} `)})`;
}

/** The test of one field. Like every compiled condition, it can stand beside AND or OR as it is. */
export function compileField(column: Column, condition: unknown, scope: Scope): string {
  if (typeof condition !== 'object') return equals(column, condition, scope);
  if (condition instanceof Comparison) return condition.compile(column, scope);
  if (condition instanceof Junction) {
    const inner = deeper(scope);
    const tests = condition.items.map((item) => compileField(column, item, inner));
    return join(tests, condition.operator);
  }
  const isValue = column.array || column.isJson;
  const isOneOf = condition instanceof Set || condition instanceof Subquery || (isList(condition) && !isValue);
  return isOneOf ? oneOf(column, condition, scope) : equals(column, condition, scope);
}

function compileColumn(key: string, condition: unknown, scope: Scope): string {
  const { values } = scope.parameters;
  const bound = values.length;
  const column = scope.source.field(key);
  const binds = values.length > bound;
  try {
    const test = compileField(column, condition, scope);
    // A test against an empty list is a constant, but the server must still find each bound value in the text.
    return !binds || test.includes(column.sql) ? test : `(${test} AND (${column.sql} IS NULL OR TRUE))`;
  } catch (error) {
    if (error instanceof InvalidValueError) error.field ??= key;
    throw error;
  }
}

function compileKey(key: string, condition: unknown, scope: Scope): string {
  const relation = scope.source.relation?.(key);
  if (!relation) return compileColumn(key, condition, scope);
  if (condition instanceof Junction) {
    const inner = deeper(scope);
    const tests = condition.items.map((item) => compileKey(key, item, inner));
    return join(tests, condition.operator);
  }
  if (!(condition instanceof RelationTest)) {
    throw new WhereParserError(`${scope.source.name}.${key} is a relation. Test it with SQL.some or SQL.none.`);
  }
  return `${condition.wanted ? '' : 'NOT '}EXISTS ${relation.select(condition.where, deeper(scope))}`;
}

/** The tests that a condition ANDs together; none if it is empty. */
export function compileTests(where: unknown, scope: Scope): string[] {
  if (isPlainObject(where) && Object.getOwnPropertySymbols(where).length === 0) {
    return Object.keys(where).map((key) => compileKey(key, where[key], scope));
  }
  if (where instanceof Fragment) return [scope.parameters.expression(where)];
  if (where instanceof Predicate) return [where.compile(scope)];
  const inner = deeper(scope);
  if (isList(where)) return Array.from(where, (item) => compileTests(item, inner)).flat();
  if (where instanceof Junction) {
    if (where.operator === 'OR' && where.items.length === 1 && isList(where.items[0])) {
      throw new WhereParserError('SQL.or got one array, which is an AND. Spread it: SQL.or(...conditions).');
    }
    const tests = where.items.map((item) => join(compileTests(item, inner), 'AND'));
    return [join(tests, where.operator)];
  }
  const got = where instanceof Comparison || where instanceof RelationTest ? 'a test with no key' : kindOf(where);
  throw new WhereParserError(
    `${scope.source.name}: a condition is an object with field keys, an array, SQL.and, SQL.or, SQL.not or a ` +
      `fragment; got ${got}.`,
  );
}

/** ` WHERE ...`, or nothing. */
export function whereClause(tests: readonly string[]): string {
  return tests.length > 0 ? ` WHERE ${tests.join(' AND ')}` : '';
}

/** True or false where the shape alone decides, as for `{}` and `SQL.or()`; undefined where the row does. */
function constantOf(where: unknown, underKey: boolean): boolean | undefined {
  let values;
  if (where instanceof Junction) values = where.items.map((item) => constantOf(item, underKey));
  else if (underKey) return undefined;
  else if (isList(where)) values = where.map((item) => constantOf(item, false));
  else if (isPlainObject(where)) values = Object.values(where).map((item) => constantOf(item, true));
  else return undefined;
  const operator = where instanceof Junction ? where.operator : 'AND';
  if (operator === 'NOT') return values[0] === undefined ? undefined : !values[0];
  const decisive = operator === 'OR';
  return values.includes(decisive) ? decisive : values.includes(undefined) ? undefined : !decisive;
}

/** As `compileTests`, for calls in which a condition that turned out empty would reach the wrong rows. */
export function compileRequired(where: unknown, scope: Scope, call: string): string[] {
  const tests = compileTests(where, scope);
  if (constantOf(where, false) === true) {
    throw new WhereParserError(
      `${scope.source.name}.${call}: the condition is empty. To mean that, pass SQL.everyRow.`,
    );
  }
  return tests;
}
