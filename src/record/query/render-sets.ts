// Includes as joins over all their parents at once. The rows and each include are a part: a CTE that reads its keys from
// the part above it. The result has three columns: the number of the part, the position of the row's first parent in
// the part above, and the row as one ROW value. So each row is sent once, in its own width, and no key is compared as
// text. Where parents share a key, a row with the negative number of the part says which do.
import { compose, joined, type Sql } from '../../sql/compose.js';
import type { Field } from '../table/field.js';
import { areUnique } from '../table/keys.js';
import { keyColumns, startAt } from './hops.js';
import type { IncludeQuery, PlannedHop, Query } from './query.js';
import { selectList } from './render.js';
import { FIRST, firstPlainHop, renderRelated, renderRelatedPlainly } from './render-related.js';

/** Part 0 has the rows themselves, and the includes follow in depth-first order. The total of a page comes last. */
const partName = (number: number): string => `pgrecord_part_${number}`;

/**
 * What parents have in common that get the same rows. Two texts can be equal here and differ in the join, as with
 * `citext` beside `text`, so texts go by their exact spelling. So do the values that may have no order.
 */
function groupOf({ abilities }: Field, name: string): string {
  return abilities.isText || !abilities.sorts ? `${name}::text COLLATE "C"` : name;
}

/** The rows that the includes belong to. */
export interface Parents {
  readonly sql: Sql;
  /** The caller uses no more than the first row. */
  readonly isSingle: boolean;
  /** The query that `sql` was rendered from, if its rows are to be in the result. */
  readonly shown?: Query;
  /** The statement has the form for Citus. */
  readonly onCitus: boolean;
}

/** @param count The query of the total of a page. */
export function renderSets(
  { sql, isSingle, shown, onCitus }: Parents,
  includes: readonly IncludeQuery[],
  count?: Sql,
): Sql {
  // Citus cannot send a ROW from one node to another.
  const rowOf = ({ columns }: Query): string =>
    `ROW(${columns.map(({ name }) => name).join(', ')})${onCitus ? '::text' : ''}`;
  const ctes = [compose`${partName(0)} AS MATERIALIZED (${sql})`];
  const selects: Sql[] = shown ? [`SELECT 0, NULL::text, ${rowOf(shown)} FROM ${partName(0)}`] : [];
  let parts = 1;

  /** Each key of the parents once, with the position of the first parent that has it. */
  function keysOf(hop: PlannedHop, number: number, above: string, areKeysUnique: boolean): Sql {
    const keys = keyColumns(hop, startAt(above));
    // A CTE is read in the order in which it was stored, here as well as for the result.
    const numbered = compose`SELECT ${selectList(keys)}, row_number() OVER () AS ${FIRST} FROM ${above}`;
    if (areKeysUnique) return numbered;
    const [name, groups] = [`pgrecord_keys_${number}`, keys.map(({ name }, i) => groupOf(hop.from[i], name))];
    const list = keys.map(({ name }) => name).join(', ');
    const first = `min(${FIRST}) OVER (PARTITION BY ${groups.join(', ')}) AS ${FIRST}`;
    ctes.push(
      compose`${name} AS MATERIALIZED (SELECT ${list}, ${FIRST} AS at, ${first} FROM (${numbered}) AS numbered)`,
    );
    selects.push(`SELECT -${number}, string_agg(at || ',' || ${FIRST}, ','), NULL FROM ${name} WHERE at > ${FIRST}`);
    return `SELECT ${list}, ${FIRST} FROM ${name} WHERE at <= ${FIRST}`;
  }

  /** @param rows The query of the parents, if none of its rows comes twice. */
  function add(include: IncludeQuery, above: string, isUnderOne: boolean, rows: Query | undefined): void {
    const { join, path, query } = include;
    const number = parts++;
    const hop = onCitus ? firstPlainHop(path) : path.hops[0];
    const areKeysUnique = isUnderOne || (rows !== undefined && !hop.picks && areUnique(rows.table, hop.from));
    const related = (onCitus ? renderRelatedPlainly : renderRelated)(
      include,
      keysOf(hop, number, above, areKeysUnique),
      isUnderOne,
    );
    ctes.push(
      compose`${partName(number)} AS ${query.includes.length > 0 || onCitus ? '' : 'NOT '}MATERIALIZED (${related})`,
    );
    selects.push(`SELECT ${number}, ${FIRST}::text, ${rowOf(query)} FROM ${partName(number)}`);
    const isOne = isUnderOne && (!join.many || query.limit === 1);
    // Through a link table, a row comes again for each parent.
    for (const inner of query.includes)
      add(inner, partName(number), isOne, path.links.length === 0 ? query : undefined);
  }
  for (const include of includes) add(include, partName(0), isSingle, shown);
  if (count) selects.push(compose`SELECT ${String(parts)}, (${count})::text, NULL`);
  return compose`WITH ${joined(ctes)} ${joined(selects, ' UNION ALL ')}`;
}
