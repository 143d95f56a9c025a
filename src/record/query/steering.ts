// Keeps the planner from the plans that make an include slow. Two plain finds are planned with the parents' keys in
// hand. One statement is planned from estimates, and where those are wrong a join can take a thousand times as long.
// The aim is to use an index on the key if there is one, and otherwise to read the table once into a hash join.
// Nothing here changes a result. `npm run bench:includes` shows what each piece is for.
import { compose, type Sql } from '../../sql/compose.js';
import { quoteLiteral } from '../../sql/names.js';
import type { Field } from '../table/field.js';
import type { Hop } from '../table/table.js';
import { equalities, isLookup, type Tie } from './hops.js';

/** A type that is known to have an order, and whose values an array gives back one by one. */
const isScalar = ({ array, abilities }: Field): boolean => !array && abilities.sorts && abilities.travelsInArray;

/** The server never runs this, and the planner counts it as a cost that is paid before the first row. */
const COSTLY_START = 'count(*) >= 0 OR (SELECT count(*) FROM generate_series(1, 10000)) = 0';

/**
 * The same keys, of which the planner expects ten, as it does of any array that it cannot see. That is few enough for
 * an index, and too many to read the table for each.
 *
 * @param forHash If it also expects one related row, it finds a nested loop as cheap as a hash join, and takes the
 * one that starts sooner. Beside a costly start they start alike, and the hash join wins by its total.
 */
export function asTenRows({ from }: Hop, keys: Sql, names: readonly string[], forHash: boolean): Sql {
  if (!from.every(isScalar)) return keys;
  const list = names.map((name) => `unnest(array_agg(${name}))`).join(', ');
  return compose`SELECT ${list} FROM (${keys}) AS keys${forHash ? ` HAVING ${COSTLY_START}` : ''}`;
}

/**
 * Repeats the equality of a key as three redundant ranges, to lower the planner's estimate. If a few parents have most
 * of the rows, the planner expects as many for any parent, and ignores the index. It assumes that each range keeps a
 * ninth of the rows.
 */
export function asRanges({ from, to }: Hop, own: readonly Sql[], wanted: readonly Sql[]): Sql[] {
  // Of a composite key, the first parts are often the same for many parents.
  const last = from.length - 1;
  if (!isScalar(from[last]) || !isScalar(to[last])) return [];
  return new Array<Sql>(3).fill(compose`${own[last]} BETWEEN ${wanted[last]} AND ${wanted[last]}`);
}

/**
 * Ties the rows of a hop to one key, with one such range unless the key is unique. In a query for one key, the planner
 * assumes that a range keeps 1 row in 200.
 */
export function tieToOne(hop: Hop): Tie {
  return (own, wanted) => [
    ...equalities(own, wanted),
    ...(isLookup(hop) ? [] : asRanges(hop, own, wanted).slice(0, 1)),
  ];
}

/**
 * Looks a row's key up in a hash of the parents' keys. Without an index the server applies an include's condition to
 * the whole table before the join, and this cheap test comes before that. IS TRUE keeps it from becoming a join too.
 */
export function isAmongKeys({ from }: Hop, own: readonly Sql[], keys: Sql): Sql[] {
  const last = from.length - 1;
  if (!isScalar(from[last])) return [];
  const wanted = `unnest(array_agg(pgrecord_key_${last}))`;
  return [compose`(${own[last]} IN (SELECT ${wanted} FROM (${keys}) AS keys)) IS TRUE`];
}

/**
 * The same ten keys, of which the planner expects one. It counts the cost of a branch that will not run, and where
 * that is ten readings of a table, the server compiles the whole statement first, which can take seconds.
 */
export function asOneRow(tenKeys: Sql): Sql {
  return compose`${tenKeys} LIMIT (SELECT NULL::bigint)`;
}

/**
 * A limit that the planner cannot see. With a small one in sight, it may read the table in the order wanted, in the
 * hope of meeting the parent's rows early, and it reads all of it for a parent that has none.
 */
export function unseen(limit: number | string): string {
  return `(SELECT ${limit})`;
}

/**
 * Tests that the table of the hop has an index that starts with the key, at the moment of the statement. Undefined if
 * the two sides differ in type, so that an index may be of no use.
 */
export function hasIndexOn({ table, from, to }: Hop): string | undefined {
  if (to.some((field, i) => field.abilities.family !== from[i].abilities.family || field.type === 'json'))
    return undefined;
  const leading = to.map((_, i) => `pg_get_indexdef(indexrelid, ${i + 1}, true)`).join(', ');
  const wanted = to.map(({ columnName }) => `quote_ident(${quoteLiteral(columnName)})`).join(', ');
  const tests = [
    `indrelid = ${quoteLiteral(table.sql)}::regclass AND indisvalid AND indpred IS NULL`,
    "pg_index_column_has_property(indexrelid, 1, 'orderable')",
    `ARRAY[${leading}] @> ARRAY[${wanted}]`,
  ];
  return `EXISTS (SELECT FROM pg_catalog.pg_index WHERE ${tests.join(' AND ')})`;
}
