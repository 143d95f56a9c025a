// Follows a relation through its link tables, from a set of keys to the set of keys that they lead to.
import { compose, type Sql } from '../../sql/compose.js';
import type { Hop } from '../table/table.js';
import { equalities, keyNames, KEYS, linkKey, toKey } from './hops.js';
import { joinedWith, type Path, type Query, type ResultColumn } from './query.js';
import { orderClause, renderSelect, selectList, whereClause } from './render.js';

/** The column of `KEYS` that says where a key first comes in the order of the steps. */
export const PLACE = 'pgrecord_place';

/** Joins the rows of a hop to a query of keys, which becomes `KEYS` and has these columns. */
export type JoinToKeys = (rows: Query, hop: Hop, keys: Sql, names: readonly string[]) => Query;

/** Whether the keys in the link tables are known to have what GROUP BY needs. */
export function canGroupLinks({ hops }: Path): boolean {
  return hops.slice(1).every(({ from }) => from.every(({ type, options }) => type !== 'other' || options.values));
}

/**
 * The rows of `target` that the keys lead to. A row that several links lead to comes once for each of the keys.
 * @param carried The columns of `keys` after the key itself, which `KEYS` still has beside the target.
 */
export function joinedThrough(
  target: Query,
  path: Path,
  keys: Sql,
  carried: readonly string[],
  join: JoinToKeys,
): Query {
  const { hops, links, followsSteps } = path;
  let names = [...hops[0].from.map((_, i) => `pgrecord_key_${i}`), ...carried];
  const placeSoFar = (): Query['order'] => (names.includes(PLACE) ? [{ sql: `${KEYS}.${PLACE}`, direction: '' }] : []);
  links.forEach((link, i) => {
    const rows = { ...join(link, hops[i], keys, names), order: [] };
    const columns = [...linkKey(hops[i + 1], link), ...carried.map((name) => ({ sql: `${KEYS}.${name}`, name }))];
    const place = { sql: compose`rank() OVER (${orderClause([...placeSoFar(), ...link.order])})`, name: PLACE };
    names = columns.map(({ name }) => name);
    if (!followsSteps) return void (keys = renderSelect({ ...rows, columns, groupBy: columns.length }));
    const [list, placed] = [names.join(', '), renderSelect({ ...rows, columns: [...columns, place] })];
    keys = compose`SELECT ${list}, min(${PLACE}) AS ${PLACE} FROM (${placed}) AS placed GROUP BY ${list}`;
    names.push(PLACE);
  });
  return { ...join(target, hops[links.length], keys, names), order: [...placeSoFar(), ...target.order] };
}

export function keysItem(keys: Sql, names: readonly string[]): Sql {
  return compose`(${keys}) AS ${KEYS} (${names.join(', ')})`;
}

export const plainJoin: JoinToKeys = (rows, hop, keys, names) =>
  joinedWith(rows, keysItem(keys, names), equalities(toKey(hop, rows), keyNames(hop)));

/** The rows of `target` that are related to one owner, in the order of the steps. */
export function inOrderOfSteps(target: Query, path: Path, key: readonly ResultColumn[]): Query {
  return joinedThrough(target, path, compose`SELECT ${selectList(key)}`, [], plainJoin);
}

/** The query of the place that the row of `target` has in the order of the steps. */
export function selectPlace(target: Query, path: Path, key: readonly ResultColumn[]): Sql {
  const { beside, tests } = inOrderOfSteps(target, path, key);
  return compose`SELECT ${KEYS}.${PLACE} FROM ${beside}${whereClause(tests)}`;
}
