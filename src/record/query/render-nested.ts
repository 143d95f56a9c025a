// Includes as sub-selects in the select list of their parents. One more column holds all that a row includes: for each
// include its rows and then `;`, where a row is the text of a ROW value followed by what it includes in turn. The text
// of a ROW ends itself, so nothing is quoted twice.
import { compose, joined, rawIn, type Sql } from '../../sql/compose.js';
import type { Field } from '../table/field.js';
import { isLookup, keyColumns, named, ownedBy, relatedTo, type Start, startAt } from './hops.js';
import { inOrderOfSteps } from './link-keys.js';
import type { IncludeQuery, Query, ResultColumn } from './query.js';
import { parentAlias, parentColumnsIn, sqlOfIncludes } from './reach.js';
import { renderSelect, selectList } from './render.js';
import { tieToOne, unseen } from './steering.js';

/** Up to this many parents, a lookup for each is no slower than a join. A page reads one row more than it shows. */
const FEW = 101;

/**
 * A value can be only so long, so the server leaves out what goes beyond this many characters. It then sends at least
 * that many, or `CUT` in the place of a row.
 */
export const MAX_NESTED_LENGTH = 10_000_000;
const CUT = '!';

/** Whether the include is one row, found by key, of which nothing is worked out. */
function isPlainLookup({ path, query }: IncludeQuery): boolean {
  const isColumn = ({ name }: ResultColumn): boolean => query.table.fields.some(({ sql }) => sql === name);
  return path.hops.every(isLookup) && query.columns.every(isColumn) && query.includes.every(isPlainLookup);
}

/** Whether each sub-select runs once, or is a lookup among the rows of one parent. */
function nestsUnderOne(include: IncludeQuery): boolean {
  const { join, query } = include;
  return query.includes.every(!join.many || query.limit === 1 ? nestsUnderOne : isPlainLookup);
}

/**
 * The rule that chooses the form of a statement's includes. Nested, neither a missing index nor a shared row can
 * multiply the work by much.
 * @param parents For how many rows at most the server works out the select list.
 */
export function canNest(includes: readonly IncludeQuery[], parents: number): boolean {
  return parents <= 1 ? includes.every(nestsUnderOne) : parents <= FEW && includes.every(isPlainLookup);
}

/**
 * The query with another select list.
 * @param level That of its rows, from 0 for the find itself.
 * @param listOf Makes the list from the query's own columns, and the text of all that a row includes if it includes any.
 */
function reselected(
  query: Query,
  level: number,
  listOf: (own: readonly ResultColumn[], included: Sql[]) => ResultColumn[],
): Sql {
  const { alias, columns, order, includes, totals, ranges, offset } = query;
  const included = (parent: Start): Sql[] => (includes.length > 0 ? [nestedColumn(includes, parent, level)] : []);
  // In the application's SQL, a number in the order means one of the query's own columns, and a name that its table
  // lacks would be looked up in the parent. The server works out a select list for the rows before an offset too.
  const isSealed =
    (totals ?? ranges ?? offset) !== undefined ||
    rawIn([order.map(({ sql }) => sql), sqlOfIncludes(includes)]).length > 0;
  if (!isSealed) return renderSelect({ ...query, columns: listOf(columns, included(startAt(alias))) });
  const used = parentColumnsIn(includes, level).map(({ field }) => ({ sql: `${alias}.${field.sql}`, name: field.sql }));
  const all = [...columns, ...used.filter(({ name }) => !columns.some((column) => column.name === name))];
  const names = all.map((_, i) => `pgrecord_column_${i}`);
  const columnOf = ({ sql }: Field): Sql => `pgrecord_rows.${names[all.findIndex(({ name }) => name === sql)]}`;
  const own = columns.map((_, i) => ({ sql: `pgrecord_rows.${names[i]}` }));
  const rows = compose`(${renderSelect({ ...query, columns: all })}) AS pgrecord_rows (${names.join(', ')})`;
  return compose`SELECT ${selectList(listOf(own, included({ columnOf })))} FROM ${rows}`;
}

/** The query of the rows that one parent includes. */
function rowsOfParent({ path, query }: IncludeQuery, parent: Start): Query {
  const [hop] = path.hops;
  const rows = { ...query, limit: query.limit === undefined ? undefined : unseen(query.limit) };
  if (path.followsSteps) return inOrderOfSteps(rows, path, keyColumns(hop, parent));
  return relatedTo(rows, path, parent, (target, _, key) => ownedBy(target, path, key, tieToOne(hop, query)));
}

/** A SELECT of the text of each related row. */
function selectTexts(include: IncludeQuery, parent: Start, level: number): Sql {
  const isOneRow = include.query.limit === 1 || include.path.hops.every(isLookup);
  const texts = reselected(rowsOfParent(include, parent), level, (columns, included) => {
    const text = joined([compose`ROW(${joined(columns.map(({ sql }) => sql))})::text`, ...included], ' || ');
    return [{ sql: isOneRow ? compose`(${text})::varchar(${String(MAX_NESTED_LENGTH)})` : text }];
  });
  if (isOneRow) return texts;
  const fits = `sum(octet_length(pgrecord_text)) OVER (ROWS UNBOUNDED PRECEDING) < ${MAX_NESTED_LENGTH}`;
  return compose`SELECT CASE WHEN ${fits} THEN pgrecord_text ELSE '${CUT}' END FROM (${texts}) AS pgrecord_texts (pgrecord_text)`;
}

/**
 * The text of all that a row includes.
 * @param level That of the row, from 0 for the find itself.
 */
export function nestedColumn(includes: readonly IncludeQuery[], parent: Start, level = 0): Sql {
  const texts = includes.map(
    (one) => compose`array_to_string(ARRAY(${selectTexts(one, parent, level + 1)}), '') || ';'`,
  );
  const used = parentColumnsIn(includes, level).map(({ field, name }) => ({ sql: parent.columnOf(field), name }));
  if (used.length === 0) return joined(texts, ' || ');
  return compose`(SELECT ${joined(texts, ' || ')} FROM (SELECT ${selectList(used)}) AS ${parentAlias(level)})`;
}

/** The query's own columns, then the column of its includes if it has any, then `extra`. */
export function renderNested(query: Query, extra: readonly string[]): Sql {
  const last = named('extra', extra);
  if (query.includes.length === 0) return renderSelect({ ...query, columns: [...query.columns, ...last] });
  return reselected(query, 0, (own, [sql]) => [...own, { sql, name: 'pgrecord_included' }, ...last]);
}
