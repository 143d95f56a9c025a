// Turns the conditions of a request into those of the where builder.
import { isList, isPlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import { Field } from '../record/table/field.js';
import { compose } from '../sql/compose.js';
import { compileField } from '../where/compile.js';
import { jsonPath } from '../where/containers.js';
import { Expression } from '../where/expression.js';
import { and, none, not, or, some } from '../where/logic.js';
import { Comparison, Predicate } from '../where/nodes.js';
import { convertAs } from './convert.js';
import { isExpression, isExpressionKey, type Reach, readExpression, withKey } from './expressions.js';
import { isNumber } from './operands.js';
import { comparisonFor } from './operators.js';
import { anyOf, pathTo, type Reading, referenceIn } from './reading.js';
import {
  type FieldRule,
  fieldRule,
  isOperator,
  isUnrestricted,
  type Operator,
  type Rules,
  type Vocabulary,
} from './rules.js';

/** The key under which a query string's `age=1` stands when there is also `age[lt]=5`. */
export const BARE = '';

const CASTABLE = ['smallint', 'integer', 'bigint', 'numeric', 'text', 'varchar', 'uuid', 'date', 'inet'];

/** Compared as an array of a domain, a value that fails the domain's check would be an error and not a miss. */
function onBaseType(comparison: unknown): Comparison {
  return new Comparison((column, names) => {
    const sql = compose`${column.sqlIn(names)}::${column.type}[]`;
    return compileField(new Expression(column.label, column.options, sql), comparison, names);
  });
}

/** A computed value of the rules is tested directly, since the query does not know its key. */
function testOf(key: string, { column }: FieldRule, comparison: unknown, isGrouped?: boolean): unknown {
  if (!isGrouped && !(column instanceof Field))
    return new Predicate((names) => [compileField(column, comparison, names)]);
  return { [key]: column.array && CASTABLE.includes(column.type) ? onBaseType(comparison) : comparison };
}

/** In a condition, an expression reaches only fields that allow every operator, as it could stand in for any. */
export function reachOf(vocabulary: Vocabulary, reading: Reading, columns?: Reach['columns']): Reach {
  return {
    reading,
    conditionsOf: (where, path) => conditionsOf(where, path, vocabulary, reading),
    get columns() {
      return (
        columns ??
        new Map([...vocabulary.fields].flatMap(([key, rule]) => (isUnrestricted(rule) ? [[key, rule.column]] : [])))
      );
    },
  };
}

function fieldTests(
  key: string,
  rule: FieldRule,
  steps: string[],
  value: unknown,
  path: string,
  vocabulary: Vocabulary,
  reading: Reading,
): unknown[] {
  const isBare =
    !isPlainObject(value) ||
    isExpression(value, reading) ||
    (referenceIn(value, '$var', reading) ?? referenceIn(value, '$field', reading)) !== undefined;
  const entries = isBare ? [[BARE, value] as const] : Object.entries(value);
  if (entries.length === 0) throw new FilterError(path, `a value, or ${anyOf(rule.operators)}`);
  return entries.flatMap(([name, given]) => {
    const bare = name === BARE && (isBare || reading.fromText);
    const at = bare ? path : pathTo(path, name);
    const operator = bare ? (given === null ? '$null' : rule.match) : (reading.operator(name) as Operator);
    if (!rule.operators.includes(operator)) throw new FilterError(at, `an operator, ${anyOf(rule.operators)}`);
    const argument = reading.withoutBlanks(given);
    if (argument === undefined && given !== undefined) return [];
    reading.countCondition(at);
    const test = { rule, operator, argument: bare ? (argument ?? true) : argument, path: at };
    const comparison = comparisonFor(test, vocabulary, reachOf(vocabulary, reading));
    const placed = rule.column.isJson && !rule.column.array ? jsonPath(steps, comparison) : comparison;
    return [testOf(key, rule, placed, vocabulary.isGrouped)];
  });
}

function relationTests(key: string, rules: Rules, value: unknown, path: string, reading: Reading): unknown[] {
  const expected = '$some or $none';
  const entries = reading.entries(value, path, expected);
  if (entries.length === 0) throw new FilterError(path, expected);
  return entries.flatMap(([name, where]) => {
    const [operator, at] = [reading.operator(name), pathTo(path, name)];
    if (operator !== '$some' && operator !== '$none') throw new FilterError(at, expected);
    reading.countCondition(at);
    // A query string has no way to write an empty object.
    const inner = reading.fromText && where === '' ? {} : where;
    const { ignored } = reading;
    const tests = conditionsOf(inner, at, rules, reading);
    // One that held only blanks is dropped, where an empty one would ask whether there are related rows at all.
    if (tests.length === 0 && Object.keys(inner as object).length > 0 && reading.ignored === ignored) return [];
    const allowed = [rules.only.where ?? {}, tests];
    return [{ [key]: operator === '$some' ? some(allowed) : none(allowed) }];
  });
}

function junction(operator: string, value: unknown, path: string, vocabulary: Vocabulary, reading: Reading): unknown[] {
  reading.countCondition(path);
  if (operator !== '$not' && !isList(value)) throw new FilterError(path, 'a list of conditions');
  const items = operator === '$not' ? [value] : reading.list(value, path);
  const kept = items.flatMap((item, i) => {
    const tests = conditionsOf(item, operator === '$not' ? path : pathTo(path, i), vocabulary, reading);
    // One that held only ignored keys or blanks is dropped, where an empty one would match every row.
    return tests.length === 0 && Object.keys(item as object).length > 0 ? [] : [and(...tests)];
  });
  if (kept.length === 0 && items.length > 0) return [];
  return [operator === '$not' ? not(kept[0]) : operator === '$or' ? or(...kept) : and(...kept)];
}

/** The field that a key names, and the path into it if it is JSON: `prefs.theme.dark`. */
function locate(key: string, { fields }: Vocabulary): [field: string, rule: FieldRule, steps: string[]] | undefined {
  const [field, ...steps] = fields.has(key) ? [key] : key.split('.');
  const rule = fields.get(field);
  if (!rule || (steps.length > 0 && (!rule.column.isJson || rule.column.array))) return undefined;
  return !rule.paths || rule.paths.includes(steps.join('.')) ? [field, rule, steps] : undefined;
}

/** `{ $func: ..., $gt: 3 }`: the operators beside an expression test it. */
function expressionTests(
  entries: [string, unknown][],
  path: string,
  vocabulary: Vocabulary,
  reading: Reading,
): unknown[] {
  const [subject, ...others] = entries.filter(([key]) => isExpressionKey(key, reading));
  const operators = entries.filter(([key]) => !isExpressionKey(key, reading));
  if (others.length > 0 || operators.length === 0)
    throw new FilterError(path, 'one expression, with an operator beside it');
  const before = reading.conditions;
  const operand = readExpression(Object.fromEntries([subject]), path, reachOf(vocabulary, reading));
  const size = reading.conditions - before;
  // The server has it as a numeric.
  const column = withKey(operand, '$expression', isNumber(operand.type) ? 'numeric' : operand.type);
  const tests = fieldTests(column.key, fieldRule(column), [], Object.fromEntries(operators), path, vocabulary, reading);
  // Its SQL is written out for each test, and twice for a list with null, which nesting would multiply.
  const lists = operators.filter(([, argument]) => typeof argument === 'object' && argument !== null).length;
  reading.countCondition(path, size * (reading.conditions - before - size + lists - 1));
  return tests;
}

/** The tests that `where` ANDs together. */
export function conditionsOf(where: unknown, path: string, vocabulary: Vocabulary, reading: Reading): unknown[] {
  const entries = reading.entries(where, path, 'an object of conditions');
  const unnamed = entries.filter(([key]) => !vocabulary.fields.has(key) && !vocabulary.relations.has(key));
  const hasExpression = !vocabulary.isGrouped && unnamed.some(([key]) => isExpressionKey(key, reading));
  const own = hasExpression
    ? unnamed.filter(([key]) => isExpressionKey(key, reading) || isOperator(reading.operator(key)))
    : [];
  const tests = entries
    .filter((entry) => !own.includes(entry))
    .flatMap(([key, value]) => {
      const at = pathTo(path, key);
      const place = locate(key, vocabulary);
      if (place) {
        convertAs('text', key, at);
        if (value === undefined) throw new FilterError(at, 'a value');
        return fieldTests(...place, value, at, vocabulary, reading);
      }
      const related = vocabulary.relations.get(key);
      if (related) return relationTests(key, related, value, at, reading);
      const operator = reading.operator(key);
      if (['$and', '$or', '$not'].includes(operator)) return junction(operator, value, at, vocabulary, reading);
      return reading.unknown(at, [...vocabulary.fields.keys(), ...vocabulary.relations.keys()]);
    });
  return hasExpression ? [...tests, ...expressionTests(own, path, vocabulary, reading)] : tests;
}
