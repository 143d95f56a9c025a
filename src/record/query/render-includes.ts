// One statement for rows and their includes. The rows and each include are a part: a CTE that reads its keys from the
// part above it. The result has three columns: the number of the part, the positions of the row's parents in their
// part, and the row as one ROW value. So each row is sent once, in its own width, and no key is compared as text.
import { compose, joined, type Sql } from '../../sql/compose.js';
import type { IncludeQuery, Query } from './query.js';
import { renderSelect } from './render.js';
import { type Parents, PARENTS, renderRelated } from './render-related.js';

/** Part 0 has the rows themselves, and the includes follow in depth-first order. The total of a page comes last. */
const partName = (number: number): string => `pgrecord_part_${number}`;

function rowOf({ columns }: Query): string {
  return `ROW(${columns.map(({ name }) => name).join(', ')})`;
}

/**
 * @param parents A query of the rows that the includes belong to.
 * @param isSingle The caller uses no more than its first row.
 * @param shown The query that `parents` was rendered from, if its rows are to be in the result.
 * @param extra Further columns of the result, which only those rows fill.
 */
export function renderIncludes(
  parents: Sql,
  isSingle: boolean,
  includes: readonly IncludeQuery[],
  shown?: Query,
  extra: readonly string[] = [],
): Sql {
  const [more, padding] = [extra.map((sql) => `, ${sql}`).join(''), ', NULL'.repeat(extra.length)];
  const parts = [compose`${partName(0)} AS MATERIALIZED (${parents})`];
  const selects: Sql[] = shown ? [`SELECT 0, NULL, ${rowOf(shown)}${more} FROM ${partName(0)}`] : [];

  function add(planned: IncludeQuery, above: Parents): void {
    const { join, path, query } = planned;
    const number = parts.length;
    const storage = query.includes.length > 0 ? 'MATERIALIZED' : 'NOT MATERIALIZED';
    parts.push(compose`${partName(number)} AS ${storage} (${renderRelated(planned, above)})`);
    selects.push(`SELECT ${number}, ${PARENTS}, ${rowOf(query)}${padding} FROM ${partName(number)}`);
    const own = {
      name: partName(number),
      isSingle: above.isSingle && (!join.many || query.limit === 1),
      haveOneRoot: isSingle,
      // Through a link table, a row comes again for each parent.
      key: path.links.length === 0 ? query.table.key : [],
    };
    for (const inner of query.includes) add(inner, own);
  }
  for (const planned of includes)
    add(planned, { name: partName(0), isSingle, haveOneRoot: isSingle, key: shown?.table.key ?? [] });
  if (shown?.count)
    selects.push(compose`SELECT ${String(parts.length)}, (${renderSelect(shown.count)})::text, NULL${padding}`);
  return compose`WITH ${joined(parts)} ${joined(selects, ' UNION ALL ')}`;
}
