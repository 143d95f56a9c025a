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

/** Writes ` FILTER (WHERE ...)`, or nothing, which follows each call of an aggregate function. */
type Only = (names: Namespace) => Sql;
type Keys = Pick<Namespace, 'source' | 'computed'>;

const ALL_ROWS: Only = () => '';

/** An entry of `select` in `aggregate`, over the field `Key`. */
export class Aggregate<Kind extends AggregateKind = AggregateKind, Key = string> {
  declare protected readonly computes: [Kind, Key];

  /** @internal */
  constructor(
    /** @internal */ private readonly define: (keys: Keys, label: string, only: Only) => Expression,
    /** @internal Equal for equal aggregates, if it is known. */ readonly signature?: string,
  ) {}

  /** @internal Its expression over rows that have these keys. */
  of(keys: Keys, label: string, only = ALL_ROWS): Expression {
    return this.define(keys, label, only);
  }
}

function signatureOf(name: string | undefined, key: unknown): string | undefined {
  if (!name || (typeof key !== 'string' && key !== undefined)) return undefined;
  return `${name}(${key?.length}:${key})`;
}

/** The type of an aggregate's result, and its SQL. */
type Outcome = [options: ColumnOptions, write: (names: Namespace) => Sql];

/** An aggregate that shows the values of the field `key`, and so is private if that field is. */
export function showing<Kind extends AggregateKind, Key>(
  key: Key,
  outcomeOf: (field: Expression, only: Only) => Outcome,
  name?: string,
): Aggregate<Kind, Key> {
  return new Aggregate(
    (keys, label, only) => {
      const field = expressionOf(keys, key);
      return new Expression(label, ...outcomeOf(field, only), { isPrivate: field.isPrivate, typedBy: field.typedBy });
    },
    signatureOf(name, key),
  );
}

const COUNT: ColumnOptions = { type: 'bigint', as: 'number' };
const NOT_NULL = { nullable: false };

/** A total or mean of small integers or floats is a number; one of `bigint` or `numeric` keeps every digit. */
export function arithmetic(name: 'sum' | 'avg', field: Expression, only: Only): Outcome {
  const { label, type, array, options } = field;
  const call = (names: Namespace, called: string = name): Sql =>
    compose`${called}(${field.sqlIn(names)})${only(names)}`;
  if (!array) {
    if (type === 'real' || type === 'double')
      return [{ type: 'double' }, (names) => compose`${name}(${field.sqlIn(names)}::float8)${only(names)}`];
    if (field.abilities.isWideNumber) return [{ type: 'numeric', as: name === 'sum' ? options.as : undefined }, call];
    if (field.abilities.bytes)
      return name === 'sum' ? [COUNT, call] : [{ type: 'double' }, (names) => compose`(${call(names)})::float8`];
    if (type === 'money' && name === 'avg')
      return [{ type }, (names) => compose`(${call(names, 'sum')} / ${call(names, 'count')})`];
    if (type === 'interval' || type === 'money') return [{ type }, call];
  }
  throw new UsageError(`SQL.${name} cannot be taken of ${label}, which is not a number.`);
}

function extreme(name: 'min' | 'max', field: Expression, only: Only): Outcome {
  const { options, type, array } = field;
  function write(names: Namespace): Sql {
    const sql = comparable(field, names);
    if (array || field.abilities.hasExtremes) return compose`${name}(${sql})`;
    if (type === 'boolean') return compose`${name === 'min' ? 'bool_and' : 'bool_or'}(${sql})`;
    return compose`percentile_disc(${name === 'min' ? '0' : '1'}::float8) WITHIN GROUP (ORDER BY ${sql})`;
  }
  return [options, (names) => [write(names), only(names)]];
}

/** The number of rows, or of those where the field is not NULL. */
export function count<const Key extends string = never>(key?: Key): Aggregate<'count', NoInfer<Key>> {
  checkArity(arguments, 1, 'SQL.count');
  return new Aggregate(
    (keys, label, only) => {
      const field = key === undefined ? undefined : expressionOf(keys, key);
      const write = (names: Namespace): Sql => compose`count(${field?.sqlIn(names) ?? '*'})${only(names)}`;
      return new Expression(label, COUNT, write, NOT_NULL);
    },
    signatureOf('count', key),
  );
}

export function countDistinct<const Key extends string>(key: Key): Aggregate<'count', Key> {
  checkArity(arguments, 1, 'SQL.countDistinct');
  return new Aggregate(
    (keys, label, only) => {
      const field = expressionOf(keys, key);
      const write = (names: Namespace): Sql => compose`count(DISTINCT ${sortable(field, names)})${only(names)}`;
      return new Expression(label, COUNT, write, NOT_NULL);
    },
    signatureOf('countDistinct', key),
  );
}

export function sum<const Key extends string>(key: Key): Aggregate<'sum', Key> {
  checkArity(arguments, 1, 'SQL.sum');
  return showing(key, (field, only) => arithmetic('sum', field, only), 'sum');
}

export function avg<const Key extends string>(key: Key): Aggregate<'avg', Key> {
  checkArity(arguments, 1, 'SQL.avg');
  return showing(key, (field, only) => arithmetic('avg', field, only), 'avg');
}

export function min<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.min');
  return showing(key, (field, only) => extreme('min', field, only), 'min');
}

export function max<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.max');
  return showing(key, (field, only) => extreme('max', field, only), 'max');
}

const SEPARATOR = new Column('The separator of SQL.stringAgg', { type: 'text' });

/** The field's values as one text, in their own order unless `orderBy` gives another. */
export function stringAgg<const Key extends string>(
  key: Key,
  separator = ',',
  options: { orderBy?: OrderBy<string> | undefined } = {},
): Aggregate<'text', Key> {
  checkArity(arguments, 3, 'SQL.stringAgg');
  checkOptions(options, ['orderBy'], 'SQL.stringAgg');
  return showing(key, (field, only) => [
    SEPARATOR.options,
    (names) => {
      const order = orderClause(planOrder(parseOrder(options.orderBy ?? key, names), names));
      const between = isSql(separator) ? textOperand(field, separator, names) : new Slot(SEPARATOR.encode(separator));
      return compose`string_agg(${asText(field, names)}, ${between}${order})${only(names)}`;
    },
  ]);
}
