// `aggregate`: groups of rows.
import { checkOptions, isPlainObject, type PlainObject, toList } from '../../checks.js';
import { fieldsOf, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { outputOf } from '../../connection/statement/output.js';
import type { ReadOptions } from '../../connection/statement/statement.js';
import { FieldNotFoundError, UsageError } from '../../errors.js';
import { compose, type Sql } from '../../sql/compose.js';
import { rawIn } from '../../sql/compose.js';
import { allOf, compileTests } from '../../where/compile.js';
import { Expression, type Keyed, type Namespace, type KeySource } from '../../where/expression.js';
import { sortable } from '../../where/operands.js';
import { Aggregate } from '../query/aggregate-functions.js';
import { checkTaken } from '../query/calls.js';
import { ofSql } from '../query/computed.js';
import { joinablesIn } from '../query/joinable.js';
import { checkFind } from '../query/options.js';
import { ascending, parseOrder, planOrder } from '../query/order.js';
import { valueAt } from '../query/paths.js';
import { planUnselected } from '../query/plan.js';
import { renderSelect } from '../query/render.js';
import { rowsOf } from '../query/rows.js';
import type { Table } from '../table/table.js';
import { toStatement } from './statement.js';

export interface AnyAggregateOptions extends ReadOptions {
  computed?: unknown;
  unscoped?: unknown;
  groupBy?: unknown;
  select?: unknown;
  having?: unknown;
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
}

/** One entry of `select`. */
function selectedValue(
  table: Table,
  computed: readonly Keyed[],
  key: string,
  label: string,
  entry: unknown,
): Expression {
  const keys = { source: table, computed };
  if (entry instanceof Aggregate) return entry.of(keys, label);
  if (isPlainObject(entry) && 'sql' in entry) return ofSql(table, key, label, entry);
  if (!isPlainObject(entry) || !(entry.value instanceof Aggregate))
    throw new UsageError(`${label} must be SQL.count, SQL.sum or the like, or { value, where }, or { type, sql }.`);
  checkOptions(entry, ['value', 'where'], label);
  const only = (names: Namespace): Sql => compose` FILTER (WHERE ${allOf(compileTests(entry.where, names))})`;
  return entry.value.of(keys, label, 'where' in entry ? only : undefined);
}

/** The columns of the result, by key: the grouping fields, then the aggregates. */
export function resultColumns(
  table: Table,
  groups: readonly string[],
  select: unknown,
  computed: readonly Keyed[],
): Map<string, Expression> {
  const { name } = table;
  if (!isPlainObject(select)) throw new UsageError(`${name}.aggregate: select is an object of aggregates.`);
  const columns = new Map(
    groups.map((key) => {
      const field = valueAt({ source: table, computed }, key);
      return [key, new Expression(field.label, field.options, (names) => sortable(field, names), field)];
    }),
  );
  for (const [key, entry] of Object.entries(select)) {
    const label = `${name}.aggregate: ${JSON.stringify(key)}`;
    if (columns.has(key)) throw new UsageError(`${label} is also in groupBy. Give the aggregate another name.`);
    columns.set(key, selectedValue(table, computed, key, label, entry));
  }
  if (columns.size === 0) throw new UsageError(`${name}.aggregate needs groupBy or select.`);
  return columns;
}

/** The names that `having` and `orderBy` can use, which are the keys of the result. */
function resultNames(call: string, columns: ReadonlyMap<unknown, Expression>, names: Namespace): Namespace {
  const missing = (key: unknown): never => {
    throw new FieldNotFoundError(`${call}: ${JSON.stringify(key)} is in neither groupBy nor select.`);
  };
  const source: KeySource = {
    name: call,
    field: (key) => columns.get(key) ?? missing(key),
    hasField: (key) => columns.has(key),
  };
  return { ...names, source, computed: [], relation: () => undefined };
}

/** @param computed The computed values of a filter, which are checked already, in place of the option. */
export async function aggregate(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyAggregateOptions,
  computed?: readonly Keyed[],
): Promise<PlainObject[]> {
  const name = `${table.name}.aggregate`;
  checkTaken('aggregate', options, name);
  // The order is that of the groups, whose keys are not those of the rows.
  const find = checkFind(table, { ...options, orderBy: [] });
  const own = { source: table, computed: computed ?? find.computed };
  const groups = [...new Set(toList(options.groupBy ?? []))] as string[];
  const joined = joinablesIn(groups.map((key) => valueAt(own, key)));
  const rows = rowsOf({ ...find, computed: own.computed, joined }, where);
  const [query, names] = [planUnselected(find, rows), rows.names];
  const byKey = resultColumns(table, groups, options.select ?? {}, own.computed);
  const [keys, values] = [[...byKey.keys()], [...byKey.values()]];
  // Write the columns first: an aggregate's SQL needs the namespace of the rows, and `having` then reuses that SQL.
  const columns = values.map((value) => ({ sql: value.sqlIn(names) }));
  const result = resultNames(name, byKey, names);
  const having = 'having' in options ? compileTests(options.having, result) : [];
  const terms =
    options.orderBy === undefined ? values.slice(0, groups.length).map(ascending) : parseOrder(options.orderBy, result);
  // By position, since the result of count(*) is itself called "count", like a field might be.
  const order = planOrder(terms, result, (value) => String(values.indexOf(value) + 1));
  const sql = renderSelect({ ...query, columns, groupBy: groups.length, having, order });

  const read = (row: ServerRow): PlainObject =>
    Object.fromEntries(fieldsOf(row).map((text, i) => [keys[i], values[i].decode(text)]));
  const output = outputOf(values.map(({ type }) => type));
  const sharing = rawIn(sql).length === 0 ? 'other' : undefined;
  return (await execute(resolve(db), { read, output, sharing, ...find.run, ...toStatement(table, sql) })).rows;
}
