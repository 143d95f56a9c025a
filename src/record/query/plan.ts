// Turns the checked options of a find into its query.
import { rawIn, type Sql } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import type { Keyed, Namespace } from '../../where/expression.js';
import { Field } from '../table/field.js';
import { Total } from './computed.js';
import type { Find } from './options.js';
import { keyOrder, planOrder } from './order.js';
import type { IncludeQuery, Query, ResultColumn, Totals } from './query.js';
import type { Rows } from './readings.js';
import { AMONG_OTHERS, type Outer, planWay, relatedRows, rowsOf } from './rows.js';

/** The name of a selected value in its query. */
export function nameOf({ selected }: Find, value: Keyed): string {
  return value instanceof Field ? value.sql : `pgrecord_computed_${selected.indexOf(value)}`;
}

/**
 * One query for the selected aggregates that have the same related rows. An aggregate stays a sub-query in the select
 * list if the order needs it anyway, or if it holds raw SQL, which may name any column of the parent.
 */
function planTotals(find: Find, names: Namespace): Totals | undefined {
  // A fragment in the order may refer to a column by its number.
  if (find.order?.some(({ by }) => by instanceof Fragment)) return undefined;
  let pending = find.selected.filter(
    (value): value is Total & Keyed => value instanceof Total && !find.order?.some(({ by }) => by === value),
  );
  const queries = [];
  const keys = new Set<string>();
  while (pending.length > 0) {
    const { join, where, unscoped } = pending[0].over;
    const alike = pending.filter(
      ({ over }) => over.join === join && over.where === where && over.unscoped === unscoped,
    );
    pending = pending.filter((total) => !alike.includes(total));
    const { query, names: inner } = relatedRows(join, where, unscoped, names);
    const columns = alike.map((total) => ({ sql: total.aggregate.sqlIn(inner), name: nameOf(find, total) }));
    if (rawIn([query.tests, columns.map(({ sql }) => sql)]).length > 0) continue;
    queries.push({ ...query, columns });
    for (const { sql } of join.from) keys.add(sql);
  }
  return queries.length > 0 ? { queries, keys: [...keys] } : undefined;
}

/**
 * @param tests Those that the parents pass.
 * @param above The rows that the parents lie under.
 */
export function planIncludes(
  { table, includes }: Find,
  tests: readonly Sql[],
  above: Outer['reach'] = [],
): IncludeQuery[] {
  const outer = { ...AMONG_OTHERS, reach: [...above, { table: table.sql, alias: undefined }] };
  return includes.map(({ join, hops, where, followsSteps, find }) => {
    const target = (before: readonly Sql[]): Rows => rowsOf(find, where, outer, hops[hops.length - 1], before);
    const { path, ...rows } = planWay({ hops, followsSteps, unscoped: find.unscoped }, target, outer, tests);
    return { join, path, query: planFind(find, rows) };
  });
}

function planColumns(find: Find, totals: Totals | undefined, names: Namespace): ResultColumn[] {
  return find.selected.map((value) => {
    const name = nameOf(find, value);
    const isTotal = totals?.queries.some(({ columns }) => columns.some((column) => column.name === name));
    return { sql: isTotal ? name : value.sqlIn(names), name };
  });
}

/** The query of a find, from the rows that `rowsOf` gave for it. Every read is planned here. */
export function planFind(find: Find, { query, names }: Rows): Query {
  const { table, limit, offset, lock } = find;
  const totals = planTotals(find, names);
  const columns = planColumns(find, totals, names);
  const order = planOrder(find.order ?? keyOrder(table), names);
  const includes = find.includes.length > 0 ? planIncludes(find, query.tests, names.reach.slice(0, -1)) : [];
  return { ...query, columns, order, limit, offset: query.offset ?? offset, lock, totals, includes };
}

/** As `planFind`, for a call that puts a select list of its own on the rows. */
export function planUnselected(find: Find, rows: Rows): Query {
  return planFind({ ...find, selected: [], includes: [] }, rows);
}
