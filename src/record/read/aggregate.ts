// `aggregate`: groups of rows.
import { checkOptions, isPlainObject, type PlainObject, toList } from '../../checks.js';
import { fieldsOf, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { outputOf } from '../../connection/statement/session-check.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { FieldNotFoundError, UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { Column } from '../../types/column.js';
import { compileTests, whereClause } from '../../where/compile.js';
import type { Scope, Source } from '../../where/nodes.js';
import { sortable } from '../../where/operands.js';
import type { Table } from '../table/table.js';
import { Aggregate } from './aggregate-functions.js';
import { type Computed, planComputed, withComputed } from './computed.js';
import { ascending, orderClause, parseOrder } from './order.js';
import { checkRange, limitClause } from './select.js';

export interface AnyAggregateOptions extends ReadOptions {
  computed?: unknown;
  groupBy?: unknown;
  select?: unknown;
  having?: unknown;
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
}

/** The columns of the result, by key: the grouping fields, then the aggregates. */
export function resultColumns(groups: readonly string[], select: unknown, scope: Scope): Map<string, Column> {
  const { source } = scope;
  if (!isPlainObject(select)) throw new UsageError(`${source.name}.aggregate: select is an object of aggregates.`);
  const columns = new Map<string, Column>(
    groups.map((key) => {
      const field = source.field(key);
      return [key, new Column(field.label, sortable(field), field.options)];
    }),
  );
  for (const [key, entry] of Object.entries(select)) {
    const label = `${source.name}.aggregate: ${JSON.stringify(key)}`;
    if (!(entry instanceof Aggregate)) throw new UsageError(`${label} must be SQL.count, SQL.sum or the like.`);
    if (columns.has(key)) throw new UsageError(`${label} is also in groupBy. Give the aggregate another name.`);
    columns.set(key, new Column(label, ...entry.compile(scope)));
  }
  if (columns.size === 0) throw new UsageError(`${source.name}.aggregate needs groupBy or select.`);
  return columns;
}

/** @param computed Those of a filter, which are checked already, in place of the option. */
export async function aggregate(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyAggregateOptions,
  computed?: readonly Computed[],
): Promise<PlainObject[]> {
  const name = `${table.name}.aggregate`;
  checkOptions(
    options,
    ['computed', 'groupBy', 'select', 'having', 'orderBy', 'limit', 'offset', ...READ_OPTIONS],
    name,
  );
  const parameters = new Parameters();
  const scope = withComputed(table.scope(parameters), computed ?? planComputed(table, options.computed));
  const groups = toList(options.groupBy ?? []) as readonly string[];
  const byKey = resultColumns(groups, options.select ?? {}, scope);
  const [keys, columns] = [[...byKey.keys()], [...byKey.values()]];
  const missing = (key: string): never => {
    throw new FieldNotFoundError(`${name}: ${JSON.stringify(key)} is in neither groupBy nor select.`);
  };
  const result: Source = { name, field: (key) => byKey.get(key) ?? missing(key), hasField: (key) => byKey.has(key) };
  const resultScope = { ...scope, source: result };

  const having = 'having' in options ? compileTests(options.having, resultScope) : [];
  const terms = options.orderBy === undefined ? groups.map(ascending) : parseOrder(options.orderBy, result);
  const text = [
    `SELECT ${columns.map(({ sql }) => sql).join(', ')} FROM ${table.sql}`,
    whereClause(compileTests(where, scope)),
    groups.length > 0 ? ` GROUP BY ${groups.map((key) => keys.indexOf(key) + 1).join(', ')}` : '',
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
      table,
      signal,
      prepare,
      replica,
    })
  ).rows;
}
