// The SELECT of one include by sets: the related rows of all its parents, each with the position of its first parent.
import { compose, joined, rawIn, rawTextsIn, type Sql } from '../../sql/compose.js';
import { namesIn } from '../../sql/statements.js';
import type { Hop } from '../table/table.js';
import { hasOwnTests } from './fixed-keys.js';
import { equalities, isLookup, keyNames, KEYS, named, ownedBy, toKey } from './hops.js';
import { canGroupLinks, inOrderOfSteps, joinedThrough, type JoinToKeys, keysItem, plainJoin } from './link-keys.js';
import { hasColumnNumber } from './order.js';
import { type IncludeQuery, joinedWith, narrowed, type Path, type PlannedHop, type Query } from './query.js';
import { orderClause, renderRows, renderSelect, whereClause } from './render.js';
import { asOneRow, asRanges, asTenRows, hasIndexOn, isAmongKeys, tieToOne, unseen } from './steering.js';

/** The column with the position of a row's first parent, from 1. */
export const FIRST = 'pgrecord_first';
const FIRST_COLUMN = { sql: `pgrecord_keys.${FIRST}`, name: FIRST };

/** The columns of the query of the parents' keys. */
function namesOfKeys({ from }: Hop): string[] {
  return [...from.map((_, i) => `pgrecord_key_${i}`), FIRST];
}

/** A lookup with no condition leaves the planner little to misjudge, so it gets fewer of the hints in `steering.ts`. */
const joinToKeys: JoinToKeys = (rows, hop, keys, names) => {
  const [own, wanted] = [toKey(hop, rows), keyNames(hop)];
  const isPlain = !hasOwnTests(rows) && isLookup(hop);
  const tests = [...equalities(own, wanted), ...(isPlain ? [] : asRanges(hop, own, wanted))];
  return joinedWith(rows, keysItem(asTenRows(hop, keys, names, !isPlain), names), tests);
};

/** The rows of `target`, joined through each hop to the keys of the parents. */
function joinedToParents(target: Query, path: Path, keys: Sql): Query {
  const [[hop], [first, ...later]] = [path.hops, [...path.links, target]];
  const isFiltered = hasOwnTests(first) && !hop.picked;
  const all = [narrowed(first, isFiltered ? isAmongKeys(hop, toKey(hop, first), keys) : []), ...later];
  return joinedThrough(all.pop()!, { ...path, links: all }, keys, [FIRST], joinToKeys);
}

/**
 * One join for all parents. A limit is applied to its result, so every related row is read.
 * @param rows They are joined to the keys of the parents.
 */
function forAllParents(rows: Query, guard: Sql[] = []): Sql {
  const { columns, order, limit } = rows;
  const first = `${KEYS}.${FIRST}`;
  if (limit === undefined) {
    // Sort by the parent first. No index has that order, so the planner will not scan a whole index to avoid the sort.
    return renderRows({ ...rows, order: order.length > 0 ? [{ sql: first, direction: '' }, ...order] : [] });
  }
  const rank = { sql: compose`row_number() OVER (PARTITION BY ${first}${orderClause(order)})`, name: 'pgrecord_rank' };
  const ranked = renderRows({ ...rows, columns: [...columns, rank], order: [], limit: undefined });
  const list = columns.map(({ name }) => name).join(', ');
  return compose`SELECT ${list} FROM (${ranked}) AS ranked${whereClause([...guard, `${rank.name} <= ${limit}`])}`;
}

/** A query for each of `keys`, which can stop at the limit. Without an index, each reads the whole table. */
function forEachParent(query: Query, path: Path, keys: Sql, guard: Sql[] = []): Sql {
  const [hop] = path.hops;
  const wanted = keyNames(hop);
  const limit = query.limit === undefined ? undefined : unseen(query.limit);
  const own = { ...query, columns: query.columns.filter(({ name }) => name !== FIRST), limit };
  const rows = path.followsSteps
    ? inOrderOfSteps(own, path, named('key', wanted))
    : ownedBy(own, path, wanted, tieToOne(hop, query));
  const from = compose`${keysItem(keys, namesOfKeys(hop))}, LATERAL (${renderRows(rows)}) AS related`;
  const list = query.columns.map(({ name }) => `${name === FIRST ? KEYS : 'related'}.${name}`).join(', ');
  return compose`SELECT ${list} FROM ${from}${whereClause(guard)}`;
}

function hasWindow(values: readonly { readonly sql: Sql }[]): boolean {
  return rawTextsIn(values.map(({ sql }) => sql)).some((text) => namesIn(text).includes('over'));
}

/**
 * Whether raw SQL makes it necessary to run the query once for each parent. Any raw SQL in a column does, since it may
 * be a window function or fail on rows beyond the limit. In the order, only a window or a column number does.
 */
function needsQueryPerParent({ columns, order }: Query): boolean {
  if (rawIn(columns.map(({ sql }) => sql)).length > 0) return true;
  return hasColumnNumber(order) || hasWindow(order);
}

function renderFor(query: Query, path: Path, keys: Sql, isUnderOne: boolean): Sql {
  const [hop] = path.hops;
  if (isUnderOne) return forEachParent(query, path, keys);
  const tenKeys = asTenRows(hop, keys, namesOfKeys(hop), false);
  const isLimited = query.limit !== undefined;
  if (!canGroupLinks(path) || (isLimited && needsQueryPerParent(query))) return forEachParent(query, path, tenKeys);
  const hasIndex = isLimited && path.links.length === 0 ? hasIndexOn(hop) : undefined;
  if (!hasIndex) return forAllParents(joinedToParents(query, path, keys));
  // The server runs only one of the two.
  const ways = [
    forEachParent(query, path, asOneRow(tenKeys), [hasIndex]),
    forAllParents(joinedToParents(query, path, keys), [`NOT ${hasIndex}`]),
  ];
  return joined(ways, ' UNION ALL ');
}

/**
 * @param keys A query of each key of the parents once, with the position of its first parent.
 * @param isUnderOne There is one parent.
 */
export function renderRelated({ path, query }: IncludeQuery, keys: Sql, isUnderOne: boolean): Sql {
  const columns = [...query.columns, FIRST_COLUMN];
  return renderSelect({ ...query, columns }, (rows) => renderFor(rows, path, keys, isUnderOne));
}

/** The hop whose key `renderRelatedPlainly` needs of the parents. It picks rows by joins too. */
export function firstPlainHop({ hops: [hop] }: Path): PlannedHop {
  return hop.picked ? firstPlainHop(hop.picked.path) : hop;
}

/** From the keys of `firstPlainHop` to those that the path starts from. */
function pickedKeys({ hops: [hop] }: Path, keys: Sql): Sql {
  if (!hop.picked) return keys;
  const { path, query } = hop.picked;
  const columns = [...named('key', toKey(hop, query)), FIRST_COLUMN];
  return forAllParents(
    joinedThrough({ ...query, columns, limit: 1 }, path, pickedKeys(path, keys), [FIRST], plainJoin),
  );
}

/** As `renderRelated`, with no hint, and with a query for each parent only where a join would give other values. */
export function renderRelatedPlainly({ path, query }: IncludeQuery, parents: Sql, isUnderOne: boolean): Sql {
  const keys = pickedKeys(path, parents);
  const own = { ...query, columns: [...query.columns, FIRST_COLUMN] };
  const { columns, order, limit } = query;
  if (
    !canGroupLinks(path) ||
    (limit !== undefined && !isUnderOne && (hasWindow([...columns, ...order]) || hasColumnNumber(order)))
  )
    return forEachParent(own, path, keys);
  const rows = joinedThrough(own, path, keys, [FIRST], plainJoin);
  if (isUnderOne) return renderRows(rows);
  return compose`${forAllParents(rows)}${limit === undefined ? '' : ` ORDER BY ${FIRST}, pgrecord_rank`}`;
}
