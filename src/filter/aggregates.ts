// Turns a request for groups and aggregates into the options of `aggregate`.
import { checkOptions, isList, type PlainObject } from '../checks.js';
import { DefinitionError, FilterError } from '../errors.js';
import type { AddableKey, FieldKey } from '../record/field-types.js';
import {
  type Aggregate,
  arithmetic,
  count,
  countDistinct,
  max,
  min,
  showing,
  stringAgg,
} from '../record/query/aggregate-functions.js';
import { type AnyAggregateOptions, resultColumns } from '../record/read/aggregate.js';
import type { RecordClass } from '../record/table/table.js';
import { compose } from '../sql/compose.js';
import { type Expression, expressionOf, type Namespace } from '../where/expression.js';
import { conditionsOf } from './conditions.js';
import { convertAs } from './convert.js';
import { bounded } from './operands.js';
import { anyOf, checkAlias, pathTo, type Reading } from './reading.js';
import { orderOf, rangeOf } from './request.js';
import { checkSortable, fieldRule, type Rules } from './rules.js';

/** The fields allowed for grouping and for each function. `'*'` under `count` allows counting rows. */
export interface AggregateRules<C extends RecordClass, Extra extends string = never> {
  groupBy?: readonly (FieldKey<C> | Extra)[] | undefined;
  count?: readonly (FieldKey<C> | Extra | '*')[] | undefined;
  countDistinct?: readonly (FieldKey<C> | Extra)[] | undefined;
  sum?: readonly (AddableKey<C> | Extra)[] | undefined;
  avg?: readonly (AddableKey<C> | Extra)[] | undefined;
  min?: readonly (FieldKey<C> | Extra)[] | undefined;
  max?: readonly (FieldKey<C> | Extra)[] | undefined;
  stringAgg?: readonly (FieldKey<C> | Extra)[] | undefined;
}

/** Floats are added up as numerics, where the server would fail on an overflow. */
function withoutOverflow(name: 'sum' | 'avg'): (key: string) => Aggregate {
  return (key) =>
    showing(key, (field, only) => {
      if (field.array || (field.type !== 'real' && field.type !== 'double')) return arithmetic(name, field, only);
      return [
        { type: 'double' },
        (names) => bounded(compose`${name}(${field.sqlIn(names)}::float8::text::numeric)${only(names)}`),
      ];
    });
}

const FUNCTIONS = {
  count: (key: string): Aggregate => count(key === '*' ? undefined : key),
  countDistinct,
  sum: withoutOverflow('sum'),
  avg: withoutOverflow('avg'),
  min,
  max,
  stringAgg,
};
type Name = keyof typeof FUNCTIONS;
type Allowed = { [Key in Name | 'groupBy']?: readonly string[] };

const NAMES = Object.keys(FUNCTIONS) as Name[];
const MAX_SEPARATOR = 10;

function keysOf({ table, computed }: Rules): Pick<Namespace, 'source' | 'computed'> {
  return { source: table, computed };
}

export function checkAggregateRules(rules: Rules, allowed: Allowed): void {
  const field = (key: string): Expression => expressionOf(keysOf(rules), key);
  checkOptions(allowed, ['groupBy', ...NAMES], 'The aggregates of a filter');
  const { groupBy = [], countDistinct = [], min = [], max = [], stringAgg = [] } = allowed;
  for (const key of [...groupBy, ...countDistinct, ...min, ...max, ...stringAgg]) checkSortable(field(key));
  const document = [...min, ...max].map(field).find(({ isJson }) => isJson);
  if (document)
    throw new DefinitionError(`A filter takes no min or max of ${document.label}, which is a JSON document.`);
  for (const name of NAMES) for (const key of allowed[name] ?? []) FUNCTIONS[name](key).of(keysOf(rules), name);
}

function aggregateOf(value: unknown, path: string, allowed: Allowed, reading: Reading): Aggregate {
  const expected = `an object with ${anyOf(NAMES.flatMap((name) => (allowed[name]?.length ? `$${name}` : [])))}`;
  const entries = reading.entries(value, path, expected);
  const name = NAMES.find((known) => entries.length === 1 && entries[0][0] === `$${known}` && allowed[known]?.length);
  if (!name) throw new FilterError(path, expected);
  const [[, argument]] = entries;
  const at = pathTo(path, `$${name}`);
  const [field, separator] = name === 'stringAgg' && isList(argument) && argument.length === 2 ? argument : [argument];
  const key = allowed[name]!.find((known) => known === field);
  if (key === undefined) throw new FilterError(at, anyOf(allowed[name]!));
  reading.countCondition(path);
  if (separator === undefined) return FUNCTIONS[name](key);
  const text = convertAs('text', separator, pathTo(at, 1)) as string;
  if (text.length > MAX_SEPARATOR) throw new FilterError(pathTo(at, 1), `at most ${MAX_SEPARATOR} characters`);
  return stringAgg(key, text);
}

export function aggregateOptionsOf(
  parts: PlainObject,
  rules: Rules,
  allowed: Allowed,
  reading: Reading,
): AnyAggregateOptions {
  const groupable = allowed.groupBy ?? [];
  const groupBy = reading
    .names(parts.groupBy, 'groupBy')
    .flatMap((key) => (groupable.includes(key) ? key : reading.unknown(pathTo('groupBy', key), groupable)));
  const entries = reading.entries(parts.select ?? {}, 'select').map(([name, value]): [string, Aggregate] => {
    const path = pathTo('select', name);
    checkAlias(name, path, groupBy, 'not in groupBy');
    return [name, aggregateOf(value, path, allowed, reading)];
  });
  if (groupBy.length + entries.length === 0) throw new FilterError('', 'groupBy or select');

  const select = Object.fromEntries(entries);
  const columns = resultColumns(rules.table, groupBy, select, rules.computed);
  const result = {
    fields: new Map(Array.from(columns, ([key, column]) => [key, fieldRule(column)])),
    relations: new Map<string, Rules>(),
    isGrouped: true,
  };
  return {
    groupBy,
    select,
    having: conditionsOf(parts.having ?? {}, 'having', result, reading),
    orderBy: orderOf(parts.sort, new Map(Array.from(columns.keys(), (key) => [key, key])), groupBy, reading),
    ...rangeOf(parts, rules.maxLimit, reading),
  };
}
