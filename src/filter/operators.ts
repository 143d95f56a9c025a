// Turns one operator and its argument into a comparison of the where builder.
import { isList } from '../checks.js';
import { FilterError } from '../errors.js';
import { compose } from '../sql/compose.js';
import {
  equal,
  greaterEqual,
  greaterThan,
  isIn,
  lessEqual,
  lessThan,
  notEqual,
  notIn,
  valueNotNull,
} from '../where/comparisons.js';
import { contains, overlaps } from '../where/containers.js';
import { Expression, expressionOf, type Namespace } from '../where/expression.js';
import { or } from '../where/logic.js';
import { Comparison } from '../where/nodes.js';
import { comparable } from '../where/operands.js';
import { ilike, includes, like, matches, startsWith } from '../where/text.js';
import { convert, convertAs, convertJson, readerFor } from './convert.js';
import { isExpression, type Reach, readExpression } from './expressions.js';
import { asKind, kindOfColumn, operandOf, uniform } from './operands.js';
import { anyOf, pathTo, referenceIn, repeatedKeys, withVariable } from './reading.js';
import type { FieldRule, Operator, Vocabulary } from './rules.js';

const SIMPLE = { $eq: equal, $ne: notEqual, $gt: greaterThan, $gte: greaterEqual, $lt: lessThan, $lte: lessEqual };

export interface Test {
  readonly rule: FieldRule;
  readonly operator: Operator;
  readonly argument: unknown;
  readonly path: string;
}

function uniformly(column: Expression, names: Namespace): Expression {
  return operandOf(kindOfColumn(column)!, uniform(column, names));
}

/** The other field must allow the operator too, or comparing would reveal what its own rule withholds. */
function compareFields({ rule, operator, path }: Test, name: unknown, { fields, isGrouped }: Vocabulary): unknown {
  const familyOf = ({ column }: FieldRule): string | undefined =>
    column.array ? undefined : readerFor(column)?.family;
  const fits = (other: FieldRule): boolean =>
    operator in SIMPLE &&
    familyOf(rule) !== undefined &&
    familyOf(other) === familyOf(rule) &&
    other.operators.includes(operator);
  const other = fields.get(name as string);
  if (other && fits(other)) {
    return new Comparison((column, names) => {
      // The SQL of a group's value is the one that the statement groups by.
      const right = isGrouped ? expressionOf(names, name) : other.column;
      const family = familyOf(rule);
      const types = [column.type, right.type];
      const compare = SIMPLE[operator as keyof typeof SIMPLE];
      // The server would make a float of the numeric, which may not fit.
      const isMixed = types.includes('numeric') && (types.includes('real') || types.includes('double'));
      if (isMixed || (isGrouped && (family === 'text' || family === 'number')))
        return compare(uniformly(right, names)).compile(uniformly(column, names), names);
      // Out of a sub-query, the default collation gives way to that of the left side, where another would conflict.
      const sql =
        family === 'text' ? compose`SELECT ${right.sqlIn(names)} COLLATE "default"` : comparable(right, names);
      return compare(new Expression(right.label, right.options, sql)).compile(column, names);
    });
  }
  throw new FilterError(pathTo(path, '$field'), anyOf([...fields].flatMap(([key, field]) => (fits(field) ? key : []))));
}

function compareWithExpression({ rule, operator, argument, path }: Test, reach: Reach): unknown {
  const kind = kindOfColumn(rule.column);
  if (!kind || !(operator in SIMPLE)) throw new FilterError(path, 'a value, not an expression');
  const right = asKind(readExpression(argument, path, reach, kind), kind, path);
  const compare = SIMPLE[operator as keyof typeof SIMPLE];
  return new Comparison((column, names) => compare(right).compile(uniformly(column, names), names));
}

function matchText({ rule, operator }: Test, value: unknown, path: string): unknown {
  const text = convertAs('text', value, path) as string;
  // The server fails on a long run of negations, so a run counts as one.
  if (operator === '$matches') return matches(text.replace(/-[-\s!&|()<]*-/g, ' -'), { config: rule.config });
  if (operator === '$startsWith') return startsWith(text, { ignoreCase: rule.ignoreCase });
  if (operator === '$includes') return includes(text, { ignoreCase: rule.ignoreCase });
  if (text.replace(/\\./gs, '').includes('\\'))
    throw new FilterError(path, 'a pattern that does not end with a lone backslash');
  return operator === '$ilike' || rule.ignoreCase ? ilike(text) : like(text);
}

function canHoldComma(column: Expression): boolean {
  return column.isJson || kindOfColumn(column) === 'text';
}

export function comparisonFor(test: Test, vocabulary: Vocabulary, reach: Reach): unknown {
  const { rule, operator, path } = test;
  const { column } = rule;
  const { reading } = reach;
  if (!vocabulary.isGrouped && isExpression(test.argument, reading)) return compareWithExpression(test, reach);
  const otherField = referenceIn(test.argument, '$field', reading);
  if (otherField !== undefined) return compareFields(test, otherField, vocabulary);

  const argument = withVariable(test.argument, path, reading);
  const isWhole = isList(argument) && !repeatedKeys.has(argument) && canHoldComma(column);
  const commas = reading.fromText && argument === test.argument && ['$in', '$nin'].includes(operator) && !isWhole;
  const each = <T>(read: (value: unknown, path: string) => T): T[] =>
    reading
      .list(argument, path, commas)
      .map((item, i) => read(withVariable(item, path, reading), isList(argument) ? pathTo(path, i) : path));
  const meanings = (value: unknown, at: string): unknown[] =>
    column.isJson ? convertJson(value, at, reading.fromText) : [convert(column, value, at)];

  switch (operator) {
    case '$null':
      return convertAs('boolean', argument, path) ? null : valueNotNull;
    case '$eq':
    case '$in':
    case '$ne':
    case '$nin': {
      const values = each((value, at) => (value === null ? [null] : meanings(value, at))).flat();
      if (values.includes(null) && !rule.operators.includes('$null'))
        throw new FilterError(path, 'a value other than null');
      if (operator === '$eq' || operator === '$in') return values.length === 1 ? equal(values[0]) : isIn(values);
      return values.length === 1 ? notEqual(values[0]) : notIn(values);
    }
    case '$like':
    case '$ilike':
    case '$includes':
    case '$matches':
    case '$startsWith': {
      const tests = each((value, at) => matchText(test, value, at));
      for (let i = 1; i < tests.length; i++) reading.countCondition(path);
      return or(...tests);
    }
    case '$contains':
    case '$overlaps':
      return (operator === '$contains' ? contains : overlaps)(each((value, at) => convert(column, value, at)));
    default:
      return SIMPLE[operator](meanings(argument, path)[0]);
  }
}
