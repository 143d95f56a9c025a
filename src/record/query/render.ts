// Turns a query into SQL. Every SELECT from the table of a class is written here.
import { compose, joined, type Sql } from '../../sql/compose.js';
import type { Ordering, Query, ResultColumn, Totals } from './query.js';

/** ` WHERE ...`, or nothing. */
export function whereClause(tests: readonly Sql[]): Sql {
  return tests.length > 0 ? compose` WHERE ${joined(tests, ' AND ')}` : '';
}

/** ` ORDER BY ...`, or nothing. */
export function orderClause(order: readonly Ordering[]): Sql {
  if (order.length === 0) return '';
  return compose` ORDER BY ${joined(order.map(({ sql, direction }) => compose`${sql}${direction}`))}`;
}

function groupClause({ groupBy, having }: Query): Sql {
  const positions = groupBy > 0 ? ` GROUP BY ${Array.from({ length: groupBy }, (_, i) => i + 1).join(', ')}` : '';
  return having.length > 0 ? compose`${positions} HAVING ${joined(having, ' AND ')}` : positions;
}

function limitClause({ limit, offset }: Query): Sql {
  const text = limit === undefined ? '' : ` LIMIT ${limit}`;
  return offset === undefined ? text : compose`${text} OFFSET ${typeof offset === 'number' ? String(offset) : offset}`;
}

/** @param alias That of the table, whose columns have their names already. */
export function selectList(columns: readonly ResultColumn[], alias?: string): Sql {
  const isNamed = ({ sql, name }: ResultColumn): boolean => !name || sql === name || sql === `${alias}.${name}`;
  return joined(columns.map((column) => (isNamed(column) ? column.sql : compose`${column.sql} AS ${column.name!}`)));
}

function fromList({ table, source, alias, beside, joins }: Query): Sql {
  const own = alias === table.ownName && !source ? table.sql : compose`${source ?? table.sql} AS ${alias}`;
  return beside.length + joins.length === 0 ? own : [joined([...beside, own]), joins];
}

/** The query without its totals and includes. */
export function renderRows(query: Query): Sql {
  const { columns, tests, order, lock, ranges } = query;
  if (ranges) {
    const selects = ranges.tests.map((more) => renderRows({ ...query, tests: [...tests, ...more], ranges: undefined }));
    if (selects.length === 1) return selects[0];
    const all = joined(selects, ') UNION ALL (');
    return compose`SELECT * FROM ((${all})) AS pgrecord_ranges${orderClause(ranges.order)}${limitClause(query)}`;
  }
  const rows = compose`FROM ${fromList(query)}${whereClause(tests)}${groupClause(query)}`;
  return compose`SELECT ${columns.length > 0 ? selectList(columns, query.alias) : '1'} ${rows}${orderClause(order)}${limitClause(query)}${lock}`;
}

/** The server can only run a LATERAL query for one row after another, so the rows keep their order. */
function withTotals(query: Query, { queries, keys }: Totals, render: (query: Query) => Sql): Sql {
  const { alias, columns } = query;
  const sources = new Map(
    queries.flatMap((total, i) => total.columns.map(({ name }) => [name, `pgrecord_totals_${i}`])),
  );
  const missing = keys.filter((key) => !columns.some(({ name }) => name === key));
  const own = [
    ...columns.filter(({ name }) => !sources.has(name)),
    ...missing.map((name) => ({ sql: `${alias}.${name}`, name })),
  ];
  const list = columns.map(({ name }) => `${sources.get(name) ?? alias}.${name}`).join(', ');
  const totals = queries.map((total, i) => compose`, LATERAL (${renderSelect(total)}) AS pgrecord_totals_${String(i)}`);
  return compose`SELECT ${list} FROM (${render({ ...query, columns: own })}) AS ${alias}${totals}`;
}

/** @param render Writes the query of the rows, to which the totals are then added. */
export function renderSelect(query: Query, render = renderRows): Sql {
  return query.totals ? withTotals(query, query.totals, render) : render(query);
}
