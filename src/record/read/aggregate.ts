import { checkArity, checkOptions, isPlainObject, type PlainObject, toList } from '../../checks.js';
import { fieldsOf, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { outputOf } from '../../connection/statement/session-check.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { FieldNotFoundError, UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { Column, type ColumnOptions } from '../../types/column.js';
import { compileTests, whereClause } from '../../where/compile.js';
import type { Scope, Source } from '../../where/nodes.js';
import { asText, comparable, sortable } from '../../where/operands.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { ascending, type OrderBy, orderClause, orderOf, parseOrder } from './order.js';
import { checkRange, limitClause } from './select.js';

export type AggregateKind = 'count' | 'sum' | 'avg' | 'extreme' | 'text';

/** An entry of `select` in `aggregate`, over the field `Key`. */
export class Aggregate<Kind extends AggregateKind = AggregateKind, Key = string> {
  declare protected readonly computes: [Kind, Key];

  /** @internal */
  constructor(
    /** @internal */ readonly compile: (table: Table, scope: Scope) => [sql: string, result: ColumnOptions],
  ) {}
}

export interface AnyAggregateOptions extends ReadOptions {
  groupBy?: unknown;
  select?: unknown;
  having?: unknown;
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
}

const COUNT: ColumnOptions = { type: 'bigint', as: 'number' };
const SMALL_NUMBERS = ['smallint', 'integer', 'smallserial', 'serial'];

/** A total or mean of small integers or floats is a number; one of `bigint` or `numeric` keeps every digit. */
function arithmetic(name: 'sum' | 'avg', { label, sql, type, array, options }: Field): [string, ColumnOptions] {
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

function extreme(name: 'min' | 'max', field: Field): [string, ColumnOptions] {
  const { options, type, array } = field;
  const sql = comparable(field);
  if (array || !(type === 'boolean' || WITHOUT_EXTREMES.includes(type))) return [`${name}(${sql})`, options];
  if (type === 'boolean') return [`${name === 'min' ? 'bool_and' : 'bool_or'}(${sql})`, options];
  return [`percentile_disc(${name === 'min' ? 0 : 1}::float8) WITHIN GROUP (ORDER BY ${sql})`, options];
}

/** The number of rows, or of those where the field is not NULL. */
export function count<const Key extends string = never>(key?: Key): Aggregate<'count', NoInfer<Key>> {
  checkArity(arguments, 1, 'SQL.count');
  return new Aggregate((table) => [`count(${key === undefined ? '*' : table.field(key).sql})`, COUNT]);
}

export function countDistinct<const Key extends string>(key: Key): Aggregate<'count', Key> {
  checkArity(arguments, 1, 'SQL.countDistinct');
  return new Aggregate((table) => [`count(DISTINCT ${sortable(table.field(key))})`, COUNT]);
}

export function sum<const Key extends string>(key: Key): Aggregate<'sum', Key> {
  checkArity(arguments, 1, 'SQL.sum');
  return new Aggregate((table) => arithmetic('sum', table.field(key)));
}

export function avg<const Key extends string>(key: Key): Aggregate<'avg', Key> {
  checkArity(arguments, 1, 'SQL.avg');
  return new Aggregate((table) => arithmetic('avg', table.field(key)));
}

export function min<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.min');
  return new Aggregate((table) => extreme('min', table.field(key)));
}

export function max<const Key extends string>(key: Key): Aggregate<'extreme', Key> {
  checkArity(arguments, 1, 'SQL.max');
  return new Aggregate((table) => extreme('max', table.field(key)));
}

/** The field's values as one text, in their own order unless `orderBy` gives another. */
export function stringAgg<const Key extends string>(
  key: Key,
  separator = ',',
  options: { orderBy?: OrderBy<string> } = {},
): Aggregate<'text', Key> {
  checkArity(arguments, 3, 'SQL.stringAgg');
  checkOptions(options, ['orderBy'], 'SQL.stringAgg');
  return new Aggregate((table, scope) => {
    const text = new Column('The separator of SQL.stringAgg', '', { type: 'text' });
    const order = orderClause(orderOf(table, options.orderBy ?? key), scope);
    return [
      `string_agg(${asText(table.field(key))}, ${scope.parameters.value(text, separator)}${order})`,
      text.options,
    ];
  });
}

/** The columns of the result, by key: the grouping fields, then the aggregates. */
export function resultColumns(
  table: Table,
  groups: readonly Field[],
  select: unknown,
  scope: Scope,
): Map<string, Column> {
  if (!isPlainObject(select)) throw new UsageError(`${table.name}.aggregate: select is an object of aggregates.`);
  const columns = new Map<string, Column>(
    groups.map((field) => [field.key, new Column(field.label, sortable(field), field.options)]),
  );
  for (const [key, entry] of Object.entries(select)) {
    const label = `${table.name}.aggregate: ${JSON.stringify(key)}`;
    if (!(entry instanceof Aggregate)) throw new UsageError(`${label} must be SQL.count, SQL.sum or the like.`);
    if (columns.has(key)) throw new UsageError(`${label} is also in groupBy. Give the aggregate another name.`);
    columns.set(key, new Column(label, ...entry.compile(table, scope)));
  }
  if (columns.size === 0) throw new UsageError(`${table.name}.aggregate needs groupBy or select.`);
  return columns;
}

export async function aggregate(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyAggregateOptions,
): Promise<PlainObject[]> {
  const name = `${table.name}.aggregate`;
  checkOptions(options, ['groupBy', 'select', 'having', 'orderBy', 'limit', 'offset', ...READ_OPTIONS], name);
  const parameters = new Parameters();
  const scope = table.scope(parameters);
  const groups = toList(options.groupBy ?? []).map((key) => table.field(key));
  const byKey = resultColumns(table, groups, options.select ?? {}, scope);
  const [keys, columns] = [[...byKey.keys()], [...byKey.values()]];
  const missing = (key: string): never => {
    throw new FieldNotFoundError(`${name}: ${JSON.stringify(key)} is in neither groupBy nor select.`);
  };
  const result: Source = { name, field: (key) => byKey.get(key) ?? missing(key) };
  const resultScope = { ...scope, source: result };

  const having = 'having' in options ? compileTests(options.having, resultScope) : [];
  const terms =
    options.orderBy === undefined
      ? groups.map(({ key }) => ascending(key))
      : parseOrder(options.orderBy, (key) => byKey.has(key));
  const text = [
    `SELECT ${columns.map(({ sql }) => sql).join(', ')} FROM ${table.sql}`,
    whereClause(compileTests(where, scope)),
    groups.length > 0 ? ` GROUP BY ${groups.map(sortable).join(', ')}` : '',
    having.length > 0 ? ` HAVING ${having.join(' AND ')}` : '',
    // By position, since the result of count(*) is itself called "count", like a field might be.
    orderClause(terms, resultScope, (column) => String(columns.indexOf(column) + 1)),
    limitClause(checkRange(options)),
  ].join('');
  const read = (row: ServerRow): PlainObject =>
    Object.fromEntries(fieldsOf(row).map((text, i) => [keys[i], columns[i].decode(text)]));
  const output = outputOf(columns.map(({ type }) => type));
  const { signal, prepare, replica } = options;
  return (
    await execute(resolve(db), {
      text,
      values: parameters.values,
      guards: parameters.knownGuards(),
      read,
      output,
      signal,
      prepare,
      replica,
    })
  ).rows;
}
