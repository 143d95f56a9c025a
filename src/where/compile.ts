import { isList, isPlainObject, kindOf } from '../checks.js';
import { InvalidValueError, WhereParserError } from '../errors.js';
import { compose, joined, privateAs, type Sql } from '../sql/compose.js';
import { fragmentValue } from '../sql/embed.js';
import { Fragment } from '../sql/fragment.js';
import { deeper, type Expression, expressionOf, type Namespace } from './expression.js';
import { Comparison, Junction, Predicate, RelationTest, Subquery } from './nodes.js';
import { equals, oneOf } from './operands.js';

function combine(tests: readonly Sql[], operator: 'AND' | 'OR' | 'NOT'): Sql {
  if (operator === 'NOT') return compose`NOT (${tests[0]})`;
  if (tests.length === 0) return operator === 'AND' ? 'TRUE' : 'FALSE';
  return tests.length === 1 ? tests[0] : compose`(${joined(tests, ` ${operator} `)})`;
}

/** The tests as one. */
export function allOf(tests: readonly Sql[]): Sql {
  return combine(tests, 'AND');
}

/** The test of one field. Like every compiled condition, it can stand beside AND or OR as it is. */
export function compileField(column: Expression, condition: unknown, names: Namespace): Sql {
  return privateAs(column, testOf(column, condition, names));
}

function testOf(column: Expression, condition: unknown, names: Namespace): Sql {
  if (typeof condition !== 'object') return equals(column, condition, names);
  if (condition instanceof Comparison) return condition.compile(column, names);
  if (condition instanceof Junction) {
    const inner = deeper(names);
    const tests = condition.items.map((item) => compileField(column, item, inner));
    return combine(tests, condition.operator);
  }
  const isValue = column.array || column.isJson;
  const isOneOf = condition instanceof Set || condition instanceof Subquery || (isList(condition) && !isValue);
  return isOneOf ? oneOf(column, condition, names) : equals(column, condition, names);
}

function compileColumn(key: string, condition: unknown, names: Namespace): Sql {
  const column = expressionOf(names, key);
  // First, so that a fault in a computed value shows whatever it is compared with, and is not put down to its key.
  column.sqlIn(names);
  try {
    return compileField(column, condition, names);
  } catch (error) {
    if (error instanceof InvalidValueError) error.field ??= key;
    throw error;
  }
}

function compileKey(key: string, condition: unknown, names: Namespace): Sql {
  const related = names.relation(key);
  if (!related || names.computed.some((value) => value.key === key)) return compileColumn(key, condition, names);
  if (condition instanceof Junction) {
    const inner = deeper(names);
    const tests = condition.items.map((item) => compileKey(key, item, inner));
    return combine(tests, condition.operator);
  }
  if (!(condition instanceof RelationTest)) {
    throw new WhereParserError(`${names.source.name}.${key} is a relation. Test it with SQL.some or SQL.none.`);
  }
  return compose`${condition.wanted ? '' : 'NOT '}EXISTS ${related(condition.where, deeper(names))}`;
}

/** The tests that a condition ANDs together; none if it is empty. */
export function compileTests(where: unknown, names: Namespace): Sql[] {
  if (isPlainObject(where) && Object.getOwnPropertySymbols(where).length === 0) {
    return Object.keys(where).map((key) => compileKey(key, where[key], names));
  }
  if (where instanceof Fragment) return [fragmentValue(where, undefined, names)];
  if (where instanceof Predicate) return where.compile(names);
  const inner = deeper(names);
  const all = where instanceof Junction && where.operator === 'AND' ? where.items : where;
  if (isList(all)) {
    const tests = [];
    for (const item of all) for (const test of compileTests(item, inner)) tests.push(test);
    return tests;
  }
  if (where instanceof Junction) {
    if (where.operator === 'OR' && where.items.length === 1 && isList(where.items[0])) {
      throw new WhereParserError('SQL.or got one array, which is an AND. Spread it: SQL.or(...conditions).');
    }
    const tests = where.items.map((item) => allOf(compileTests(item, inner)));
    return [combine(tests, where.operator)];
  }
  const got = where instanceof Comparison || where instanceof RelationTest ? 'a test with no key' : kindOf(where);
  throw new WhereParserError(
    `${names.source.name}: a condition is an object with field keys, an array, SQL.and, SQL.or, SQL.not or a ` +
      `fragment; got ${got}.`,
  );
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

/** For calls in which a condition that turned out empty would reach the wrong rows. The condition has been compiled. */
export function refuseEmpty(where: unknown, call: string): void {
  if (constantOf(where, false) === true)
    throw new WhereParserError(`${call}: the condition is empty. To mean that, pass SQL.everyRow.`);
}
