// Turns a request for groups and aggregates into the options of `aggregate`.
import { checkOptions, type PlainObject } from '../checks.js';
import { DefinitionError, FilterError } from '../errors.js';
import type { AddableKey, FieldKey } from '../record/field-types.js';
import { type AnyAggregateOptions, resultColumns } from '../record/read/aggregate.js';
import { type Aggregate, avg, count, countDistinct, max, min, sum } from '../record/read/aggregate-functions.js';
import type { RecordClass, Table } from '../record/table/table.js';
import { Parameters } from '../sql/parameters.js';
import { conditionsOf } from './conditions.js';
import { anyOf, pathTo, type Reading } from './reading.js';
import { orderOf, rangeOf } from './request.js';
import { checkSortable, fieldRule, type Rules } from './rules.js';

/** The fields allowed for grouping and for each function. `'*'` under `count` allows counting rows. */
export interface AggregateRules<C extends RecordClass> {
  groupBy?: readonly FieldKey<C>[];
  count?: readonly (FieldKey<C> | '*')[];
  countDistinct?: readonly FieldKey<C>[];
  sum?: readonly AddableKey<C>[];
  avg?: readonly AddableKey<C>[];
  min?: readonly FieldKey<C>[];
  max?: readonly FieldKey<C>[];
}

const FUNCTIONS = {
  count: (key: string): Aggregate => count(key === '*' ? undefined : key),
  countDistinct,
  sum,
  avg,
  min,
  max,
};
type Name = keyof typeof FUNCTIONS;
type Allowed = { [Key in Name | 'groupBy']?: readonly string[] };

const NAMES = Object.keys(FUNCTIONS) as Name[];
const WITHOUT_EXTREMES = ['uuid', 'jsonb', 'bytea', 'bit', 'macaddr', 'tsvector', 'tsquery', 'other'];

export function checkAggregateRules(table: Table, allowed: Allowed): void {
  checkOptions(allowed, ['groupBy', ...NAMES], 'The aggregates of a filter');
  const { groupBy = [], countDistinct = [], min = [], max = [] } = allowed;
  for (const key of [...groupBy, ...countDistinct, ...min, ...max]) checkSortable(table.field(key));
  const unordered = [...min, ...max].find((key) => WITHOUT_EXTREMES.includes(table.field(key).type));
  if (unordered) throw new DefinitionError(`PostgreSQL has no min or max for ${table.field(unordered).label}.`);
  for (const name of NAMES)
    for (const key of allowed[name] ?? []) FUNCTIONS[name](key).compile(table.scope(new Parameters()));
}

function aggregateOf(value: unknown, path: string, allowed: Allowed, reading: Reading): Aggregate {
  const expected = `an object with ${anyOf(NAMES.flatMap((name) => (allowed[name]?.length ? `$${name}` : [])))}`;
  const entries = reading.entries(value, path, expected);
  const name = NAMES.find((known) => entries.length === 1 && entries[0][0] === `$${known}` && allowed[known]?.length);
  if (!name) throw new FilterError(path, expected);
  const key = allowed[name]!.find((known) => known === entries[0][1]);
  if (key === undefined) throw new FilterError(pathTo(path, `$${name}`), anyOf(allowed[name]!));
  reading.countCondition(path);
  return FUNCTIONS[name](key);
}

export function aggregateOptionsOf(
  parts: PlainObject,
  rules: Rules,
  allowed: Allowed,
  reading: Reading,
): AnyAggregateOptions {
  const { table } = rules;
  const groupable = allowed.groupBy ?? [];
  const groupBy = reading
    .names(parts.groupBy, 'groupBy')
    .flatMap((key) => (groupable.includes(key) ? key : reading.unknown(pathTo('groupBy', key), groupable)));
  const entries = reading.entries(parts.select ?? {}, 'select').map(([name, value]): [string, Aggregate] => {
    const path = pathTo('select', name);
    if (!/^[a-z]\w{0,62}$/i.test(name) || name in Object.prototype || groupBy.includes(name)) {
      throw new FilterError(path, 'a name of letters and digits that is not in groupBy');
    }
    return [name, aggregateOf(value, path, allowed, reading)];
  });
  if (groupBy.length + entries.length === 0) throw new FilterError('', 'groupBy or select');

  const select = Object.fromEntries(entries);
  const columns = resultColumns(groupBy, select, table.scope(new Parameters()));
  const result = {
    fields: new Map(Array.from(columns, ([key, column]) => [key, fieldRule(column)])),
    relations: new Map<string, Rules>(),
  };
  return {
    groupBy,
    select,
    having: conditionsOf(parts.having ?? {}, 'having', result, reading),
    orderBy: orderOf(parts.sort, new Map(Array.from(columns.keys(), (key) => [key, key])), groupBy, reading),
    ...rangeOf(parts, rules.maxLimit, reading),
  };
}
