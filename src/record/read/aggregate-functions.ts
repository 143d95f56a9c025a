// The aggregate functions.
import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { Column, type ColumnOptions } from '../../types/column.js';
import type { Scope } from '../../where/nodes.js';
import { asText, comparable, sortable } from '../../where/operands.js';
import { type OrderBy, orderClause, parseOrder } from './order.js';

export type AggregateKind = 'count' | 'sum' | 'avg' | 'extreme' | 'text';

/** An entry of `select` in `aggregate`, over the field `Key`. */
export class Aggregate<Kind extends AggregateKind = AggregateKind, Key = string> {
  declare protected readonly computes: [Kind, Key];

  /** @internal */
  constructor(
    /** @internal */ readonly compile: (scope: Scope) => [sql: string, result: ColumnOptions],
    /** @internal The field whose values it shows. A count shows none. */
    readonly shows?: string,
  ) {}
}

const COUNT: ColumnOptions = { type: 'bigint', as: 'number' };
const SMALL_NUMBERS = ['smallint', 'integer', 'smallserial', 'serial'];

/** A total or mean of small integers or floats is a number; one of `bigint` or `numeric` keeps every digit. */
function arithmetic(name: 'sum' | 'avg', { label, sql, type, array, options }: Column): [string, ColumnOptions] {
  const call = `${name}(${sql})`;
  if (!array) {
    if (type === 'real' || type === 'double') return [`${name}(${sql}::float8)`, { type: 'double' }];
    if (SMALL_NUMBERS.includes(type)) return name === 'sum' ? [call, COUNT] : [`${call}::float8`, { type: 'double' }];
    if (type === 'bigint' || type === 'bigserial' || type === 'numeric') {
      return [call, { type: 'numeric', as: name === 'sum' ? options.as : undefined }];
    }
    if (type === 'money' && name === 'avg') return [`(sum(${sql}) / count(${sql}))`, { type }];
    if (type === 'interval' || type === 'money') return [call, { type }];
  }
  throw new UsageError(`SQL.${name} cannot be taken of ${label}, which is not a number.`);
}

/** Types that can be sorted, and have no `min` or `max` on some supported server. */
const WITHOUT_EXTREMES = ['uuid', 'bytea', 'cidr', 'macaddr', 'bit', 'tsvector', 'tsquery', 'json', 'jsonb', 'other'];

function extreme(name: 'min' | 'max', field: Column): [string, ColumnOptions] {
  const { options, type, array } = field;
  const sql = comparable(field);
  if (array || !(type === 'boolean' || WITHOUT_EXTREMES.includes(type))) return [`${name}(${sql})`, options];
  if (type === 'boolean') return [`${name === 'min' ? 'bool_and' : 'bool_or'}(${sql})`, options];
  return [`percentile_disc(${name === 'min' ? 0 : 1}::float8) WITHIN GROUP (ORDER BY ${sql})`, options];
}

/** The number of rows, or of those where the field is not NULL. */
export function count<const Key extends string = never>(key?: Key): Aggregate<'count', NoInfer<Key>> {
  checkArity(arguments, 1, 'SQL.count');
  return new Aggregate(({ source }) => [`count(${key === undefined ? '*' : source.field(key).sql})`, COUNT]);
}

export function countDistinct<const Key extends string>(key: Key): Aggregate<'count', Key> {
  checkArity(arguments, 1, 'SQL.countDistinct');
  return new Aggregate(({ source }) => [`count(DISTINCT ${sortable(source.field(key))})`, COUNT]);
}

export function sum<const Key extends string>(key: Key): Aggregate<'sum', Key> {
  checkArity(arguments, 1, 'SQL.sum');
  return new Aggregate(({ source }) => arithmetic('sum', source.field(key)), key);
}

export function avg<const Key extends string>(key: Key): Aggregate<'avg', Key> {
  checkArity(arguments, 1, 'SQL.avg');
  return new Aggregate(({ source }) => arithmetic('avg', source.field(key)), key);
}

export function min<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.min');
  return new Aggregate(({ source }) => extreme('min', source.field(key)), key);
}

export function max<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.max');
  return new Aggregate(({ source }) => extreme('max', source.field(key)), key);
}

/** The field's values as one text, in their own order unless `orderBy` gives another. */
export function stringAgg<const Key extends string>(
  key: Key,
  separator = ',',
  options: { orderBy?: OrderBy<string> } = {},
): Aggregate<'text', Key> {
  checkArity(arguments, 3, 'SQL.stringAgg');
  checkOptions(options, ['orderBy'], 'SQL.stringAgg');
  return new Aggregate((scope) => {
    const { source } = scope;
    const text = new Column('The separator of SQL.stringAgg', '', { type: 'text' });
    const order = orderClause(parseOrder(options.orderBy ?? key, source), scope);
    return [
      `string_agg(${asText(source.field(key))}, ${scope.parameters.value(text, separator)}${order})`,
      text.options,
    ];
  }, key);
}
