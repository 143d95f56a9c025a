// Turns one operator and its argument into a comparison of the where builder.
import { isList, isPlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import { Computed } from '../record/read/computed.js';
import { sql } from '../sql/tag.js';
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
import { or } from '../where/logic.js';
import { Comparison } from '../where/nodes.js';
import { comparable } from '../where/operands.js';
import { ilike, like, startsWith } from '../where/text.js';
import { convert, convertAs, convertJson, readerFor } from './convert.js';
import { anyOf, pathTo, type Reading } from './reading.js';
import type { FieldRule, Operator, Vocabulary } from './rules.js';

const SIMPLE = { $eq: equal, $ne: notEqual, $gt: greaterThan, $gte: greaterEqual, $lt: lessThan, $lte: lessEqual };

export interface Test {
  readonly rule: FieldRule;
  readonly operator: Operator;
  readonly argument: unknown;
  readonly path: string;
}

/** The name in `{ $var: 'name' }` or `{ $field: 'name' }`. */
export function referenceIn(value: unknown, kind: '$var' | '$field', reading: Reading): unknown {
  const entries = isPlainObject(value) ? Object.entries(value) : [];
  return entries.length === 1 && reading.operator(entries[0][0]) === kind ? entries[0][1] : undefined;
}

function withVariable(value: unknown, path: string, reading: Reading): unknown {
  const name = referenceIn(value, '$var', reading);
  if (name === undefined) return value;
  if (typeof name === 'string' && Object.hasOwn(reading.vars, name)) return reading.vars[name];
  throw new FilterError(pathTo(path, '$var'), anyOf(Object.keys(reading.vars)));
}

/** The other field must allow the operator too, or comparing would reveal what its own rule withholds. */
function compareFields({ rule, operator, path }: Test, name: unknown, { fields }: Vocabulary): unknown {
  const familyOf = ({ column }: FieldRule): string | undefined =>
    column.array ? undefined : readerFor(column)?.family;
  const fits = (other: FieldRule): boolean =>
    operator in SIMPLE &&
    familyOf(rule) !== undefined &&
    familyOf(other) === familyOf(rule) &&
    other.operators.includes(operator);
  const other = fields.get(name as string);
  if (other && fits(other)) {
    return new Comparison((column, scope) => {
      const right = other.column instanceof Computed ? other.column.columnIn(scope) : other.column;
      return SIMPLE[operator as keyof typeof SIMPLE](sql.raw(comparable(right))).compile(column, scope);
    });
  }
  throw new FilterError(pathTo(path, '$field'), anyOf([...fields].flatMap(([key, field]) => (fits(field) ? key : []))));
}

function matchText({ rule, operator }: Test, value: unknown, path: string): unknown {
  const text = convertAs('text', value, path) as string;
  if (operator === '$startsWith') return startsWith(text, { ignoreCase: rule.ignoreCase });
  if (text.replace(/\\./gs, '').includes('\\'))
    throw new FilterError(path, 'a pattern that does not end with a lone backslash');
  return operator === '$ilike' || rule.ignoreCase ? ilike(text) : like(text);
}

export function comparisonFor(test: Test, vocabulary: Vocabulary, reading: Reading): unknown {
  const { rule, operator, path } = test;
  const { column } = rule;
  const otherField = referenceIn(test.argument, '$field', reading);
  if (otherField !== undefined) return compareFields(test, otherField, vocabulary);

  const argument = withVariable(test.argument, path, reading);
  const commas = reading.fromText && argument === test.argument && ['$in', '$nin'].includes(operator);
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
    case '$startsWith': {
      const matches = each((value, at) => matchText(test, value, at));
      for (let i = 1; i < matches.length; i++) reading.countCondition(path);
      return or(...matches);
    }
    case '$contains':
    case '$overlaps':
      return (operator === '$contains' ? contains : overlaps)(each((value, at) => convert(column, value, at)));
    default:
      return SIMPLE[operator](meanings(argument, path)[0]);
  }
}
