// The aggregate functions.
import { checkArity, checkOptions } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { compose, Slot, type Sql } from '../../sql/compose.js';
import { Column, type ColumnOptions } from '../../types/column.js';
import { Expression, expressionOf, type Namespace } from '../../where/expression.js';
import { asText, comparable, isSql, sortable, textOperand } from '../../where/operands.js';
import { type OrderBy, parseOrder, planOrder } from './order.js';
import { orderClause } from './render.js';

export type AggregateKind = 'count' | 'sum' | 'avg' | 'extreme' | 'text';

/** An entry of `select` in `aggregate`, over the field `Key`. */
export class Aggregate<Kind extends AggregateKind = AggregateKind, Key = string> {
  declare protected readonly computes: [Kind, Key];

  /** @internal @param of Gives its expression over rows that have these keys. */
  constructor(
    /** @internal */ readonly of: (keys: Pick<Namespace, 'source' | 'computed'>, label: string) => Expression,
  ) {}
}

/** The type of an aggregate's result, and its SQL. */
type Outcome = [options: ColumnOptions, write: (names: Namespace) => Sql];

/** An aggregate that shows the values of the field `key`, and so is private if that field is. */
export function showing<Kind extends AggregateKind, Key>(
  key: Key,
  outcomeOf: (field: Expression) => Outcome,
): Aggregate<Kind, Key> {
  return new Aggregate((keys, label) => {
    const field = expressionOf(keys, key);
    return new Expression(label, ...outcomeOf(field), { isPrivate: field.isPrivate, table: field.table });
  });
}

const COUNT: ColumnOptions = { type: 'bigint', as: 'number' };
const NOT_NULL = { nullable: false };
const SMALL_NUMBERS = ['smallint', 'integer', 'smallserial', 'serial'];

/** A total or mean of small integers or floats is a number; one of `bigint` or `numeric` keeps every digit. */
export function arithmetic(name: 'sum' | 'avg', field: Expression): Outcome {
  const { label, type, array, options } = field;
  const call = (names: Namespace): Sql => compose`${name}(${field.sqlIn(names)})`;
  if (!array) {
    if (type === 'real' || type === 'double')
      return [{ type: 'double' }, (names) => compose`${name}(${field.sqlIn(names)}::float8)`];
    if (SMALL_NUMBERS.includes(type))
      return name === 'sum' ? [COUNT, call] : [{ type: 'double' }, (names) => compose`${call(names)}::float8`];
    if (type === 'bigint' || type === 'bigserial' || type === 'numeric')
      return [{ type: 'numeric', as: name === 'sum' ? options.as : undefined }, call];
    if (type === 'money' && name === 'avg')
      return [{ type }, (names) => compose`(sum(${field.sqlIn(names)}) / count(${field.sqlIn(names)}))`];
    if (type === 'interval' || type === 'money') return [{ type }, call];
  }
  throw new UsageError(`SQL.${name} cannot be taken of ${label}, which is not a number.`);
}

/** Types that can be sorted, and have no `min` or `max` on some supported server. */
const WITHOUT_EXTREMES = ['uuid', 'bytea', 'cidr', 'macaddr', 'bit', 'tsvector', 'tsquery', 'json', 'jsonb', 'other'];

function extreme(name: 'min' | 'max', field: Expression): Outcome {
  const { options, type, array } = field;
  function write(names: Namespace): Sql {
    const sql = comparable(field, names);
    if (array || !(type === 'boolean' || WITHOUT_EXTREMES.includes(type))) return compose`${name}(${sql})`;
    if (type === 'boolean') return compose`${name === 'min' ? 'bool_and' : 'bool_or'}(${sql})`;
    return compose`percentile_disc(${name === 'min' ? '0' : '1'}::float8) WITHIN GROUP (ORDER BY ${sql})`;
  }
  return [options, write];
}

/** The number of rows, or of those where the field is not NULL. */
export function count<const Key extends string = never>(key?: Key): Aggregate<'count', NoInfer<Key>> {
  checkArity(arguments, 1, 'SQL.count');
  return new Aggregate((keys, label) => {
    const field = key === undefined ? undefined : expressionOf(keys, key);
    return new Expression(
      label,
      COUNT,
      field ? (names) => compose`count(${field.sqlIn(names)})` : 'count(*)',
      NOT_NULL,
    );
  });
}

export function countDistinct<const Key extends string>(key: Key): Aggregate<'count', Key> {
  checkArity(arguments, 1, 'SQL.countDistinct');
  return new Aggregate((keys, label) => {
    const field = expressionOf(keys, key);
    return new Expression(label, COUNT, (names) => compose`count(DISTINCT ${sortable(field, names)})`, NOT_NULL);
  });
}

export function sum<const Key extends string>(key: Key): Aggregate<'sum', Key> {
  checkArity(arguments, 1, 'SQL.sum');
  return showing(key, (field) => arithmetic('sum', field));
}

export function avg<const Key extends string>(key: Key): Aggregate<'avg', Key> {
  checkArity(arguments, 1, 'SQL.avg');
  return showing(key, (field) => arithmetic('avg', field));
}

export function min<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.min');
  return showing(key, (field) => extreme('min', field));
}

export function max<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.max');
  return showing(key, (field) => extreme('max', field));
}

const SEPARATOR = new Column('The separator of SQL.stringAgg', { type: 'text' });

/** The field's values as one text, in their own order unless `orderBy` gives another. */
export function stringAgg<const Key extends string>(
  key: Key,
  separator = ',',
  options: { orderBy?: OrderBy<string> } = {},
): Aggregate<'text', Key> {
  checkArity(arguments, 3, 'SQL.stringAgg');
  checkOptions(options, ['orderBy'], 'SQL.stringAgg');
  return showing(key, (field) => [
    SEPARATOR.options,
    (names) => {
      const order = orderClause(planOrder(parseOrder(options.orderBy ?? key, names), names));
      const between = isSql(separator) ? textOperand(field, separator, names) : new Slot(SEPARATOR.encode(separator));
      return compose`string_agg(${asText(field, names)}, ${between}${order})`;
    },
  ]);
}
