// Turns the checked options of a find into its query.
import { rawIn } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import type { Keyed, Namespace } from '../../where/expression.js';
import { Field } from '../table/field.js';
import { perTable } from '../table/table.js';
import { Total } from './computed.js';
import type { Find } from './options.js';
import { keyOrder, planOrder } from './order.js';
import type { IncludeQuery, Query, ResultColumn, Totals } from './query.js';
import { pathOf, relatedRows, type Rows, rowsOf, rowsOfHop } from './rows.js';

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

export function planIncludes({ includes }: Find): IncludeQuery[] {
  return includes.map(({ join, hops, where, find }) => ({
    join,
    path: pathOf(hops, find.unscoped),
    query: planFindFrom(find, rowsOfHop(hops[hops.length - 1], where, undefined, find)),
  }));
}

const fullRowOf = perTable(({ fields }) => Object.freeze(fields.map(({ sql }) => ({ sql, name: sql }))));

function planColumns(find: Find, totals: Totals | undefined, names: Namespace): ResultColumn[] {
  return find.selected.map((value) => {
    const name = nameOf(find, value);
    const isTotal = totals?.queries.some(({ columns }) => columns.some((column) => column.name === name));
    return { sql: isTotal ? name : value.sqlIn(names), name };
  });
}

/** The query of a find, from rows that `rowsOf` gave for its class and computed values. */
export function planFindFrom(find: Find, { query, names }: Rows): Query {
  const { table, selected, limit, offset, lock } = find;
  const isFullRow = selected === table.fields;
  const totals = isFullRow ? undefined : planTotals(find, names);
  const columns = isFullRow ? fullRowOf(table) : planColumns(find, totals, names);
  const order = planOrder(find.order ?? keyOrder(table), names);
  return { ...query, columns, order, limit, offset, lock, totals, includes: planIncludes(find) };
}

export function planFind(find: Find, where: unknown): Query {
  return planFindFrom(find, rowsOf(find, where));
}
