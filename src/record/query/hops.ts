// The tests that join the hops of a relation.
import { compose, joined, type Sql, typedLike } from '../../sql/compose.js';
import { quoteLiteral } from '../../sql/names.js';
import { withEquality } from '../../where/operands.js';
import type { Field } from '../table/field.js';
import { areUnique } from '../table/keys.js';
import type { Hop } from '../table/table.js';
import { sampleOf } from './key-list.js';
import { joinedWith, narrowed, type Path, type PlannedHop, type Query, type ResultColumn } from './query.js';
import { renderSelect, selectList, whereClause } from './render.js';

/** The alias of a sub-query that has the keys which a hop starts from. */
export const KEYS = 'pgrecord_keys';

/** The alias of the sub-query of link tables. It differs from `KEYS`, which the owner's key may refer to. */
const LINKS = 'pgrecord_links';

/** The row that a hop starts from. */
export interface Start {
  /** The alias that its columns are written with, if they are. */
  readonly alias?: string;
  readonly columnOf: (field: Field) => Sql;
}

export function startAt(alias: string): Start {
  return { alias, columnOf: ({ sql }) => `${alias}.${sql}` };
}

/** Only the server knows how two columns compare, so a cast is left to those that may have no `=` between them. */
function comparesAsText(one: Field, other: Field): boolean {
  const [own, others] = [one.abilities, other.abilities];
  return own.isText !== others.isText || (own.isText && one.array && one.type !== other.type);
}

/** Whether the hop leads to at most one row, which a unique index finds. */
export function isLookup({ table, from, to, picks }: Hop): boolean {
  return !picks && areUnique(table, to) && !to.some((field, i) => comparesAsText(field, from[i]));
}

function comparands(fields: readonly Field[], counterparts: readonly Field[], columnOf: Start['columnOf']): Sql[] {
  return fields.map((field, i) => {
    const sql = withEquality(field, columnOf(field));
    return comparesAsText(field, counterparts[i]) ? compose`${sql}::text${field.array ? '[]' : ''}` : sql;
  });
}

/** The field of the owner that the hops carry, unchanged in type, to this field of their target. Such is a tenant. */
function carriedTo(field: Field | undefined, hops: readonly PlannedHop[]): Field | undefined {
  for (const { from, to, picked } of hops.toReversed()) {
    const before = field && from[to.findIndex(({ sql }) => sql === field!.sql)];
    if (before?.type !== field?.type) return undefined;
    field = picked ? carriedTo(before, picked.path.hops) : before;
  }
  return field;
}

/** The key that a hop starts from, in the types in which it is compared. */
function fromKey({ from, to, picked }: PlannedHop, start: Start): Sql[] {
  if (!picked) return comparands(from, to, start.columnOf);
  const first = relatedTo(picked.query, picked.path, start);
  const { columnOf } = startAt(first.alias);
  // With the tenant in plain sight, Citus can run the join within each shard.
  const carried = from.map((field) => carriedTo(field, picked.path.hops));
  return comparands(from, to, (field) => {
    const own = carried.includes(undefined) && carried[from.indexOf(field)];
    return own ? start.columnOf(own) : compose`(${renderSelect({ ...first, columns: [{ sql: columnOf(field) }] })})`;
  });
}

/** The tests of the `when` of a hop. Its values are constants of the class, and so are written into the SQL. */
function whenTests({ when }: Hop, start: Start): Sql[] {
  return when.map(([field, text]) => {
    const column = withEquality(field, start.columnOf(field));
    return text === null ? compose`${column} IS NULL` : compose`${column} = ${quoteLiteral(text)}`;
  });
}

/** The key that a hop leads to (its fields `to`), in the types in which it is compared. */
export function toKey({ from, to }: Hop, { alias }: Pick<Query, 'alias'>): Sql[] {
  return comparands(to, from, startAt(alias).columnOf);
}

/** Gives the tests that the key of a row is the one that is wanted. */
export type Tie = (own: readonly Sql[], wanted: readonly Sql[]) => Sql[];

export const equalities: Tie = (own, wanted) => own.map((sql, i) => compose`${sql} = ${wanted[i]}`);

export function named(prefix: string, columns: readonly Sql[]): Required<ResultColumn>[] {
  return columns.map((sql, i) => ({ sql, name: `pgrecord_${prefix}_${i}` }));
}

/**
 * The key that `hop` starts from, as columns of the sub-query `KEYS`. The key is NULL unless the hop's `when` holds.
 */
export function keyColumns(hop: PlannedHop, start: Start): Required<ResultColumn>[] {
  const [key, when] = [fromKey(hop, start), whenTests(hop, start)];
  // The last part, since a tenant comes first and is to stay in plain sight.
  if (when.length > 0) key.push(compose`CASE WHEN ${joined(when, ' AND ')} THEN ${key.pop()!} END`);
  return named('key', key);
}

/** The names by which the query beside the sub-query refers to the columns of `keyColumns`. */
export function keyNames({ from }: Hop, alias = KEYS): string[] {
  return from.map((_, i) => `${alias}.pgrecord_key_${i}`);
}

/** The key in a link. A text takes the type in which the join compares it, since `citext` would group more than text. */
export function linkKey(hop: PlannedHop, link: Query): Required<ResultColumn>[] {
  return keyColumns(hop, startAt(link.alias)).map(({ sql, name }, i) => {
    const isText = hop.from[i].abilities.isText && hop.to[i].abilities.isText && !hop.from[i].array;
    return { sql: isText ? typedLike(sampleOf(hop.to[i]), sql) : sql, name };
  });
}

/**
 * The link tables joined to each other, and the tests that tie them to the owner and to the row of `target`.
 * @param isGrouped Equal links come once.
 */
function linksTo(
  target: Query,
  { hops, links }: Path,
  owner: readonly Sql[],
  tie: Tie,
  isGrouped = false,
): [from: Sql, tests: Sql[]] {
  const start = named('owner', toKey(hops[0], links[0]));
  const carried = start.map(({ name }) => `${LINKS}.${name}`);
  let from: Sql | undefined;
  links.forEach((link, i) => {
    const rows = from ? joinedWith(link, from, equalities(toKey(hops[i], link), keyNames(hops[i], LINKS))) : link;
    const key = isGrouped ? linkKey(hops[i + 1], link) : keyColumns(hops[i + 1], startAt(link.alias));
    const columns = [...(from ? named('owner', carried) : start), ...key];
    from = compose`(${renderSelect({ ...rows, columns, order: [], groupBy: isGrouped ? columns.length : 0 })}) AS ${LINKS}`;
  });
  const last = hops.at(-1)!;
  return [from!, [...tie(carried, owner), ...equalities(toKey(last, target), keyNames(last, LINKS))]];
}

/**
 * The rows of `target` that are related to one owner, each once.
 * @param key The SQL for the key that the first hop starts from.
 */
export function ownedBy(target: Query, path: Path, key: readonly Sql[], tie = equalities): Query {
  if (path.links.length === 0) return narrowed(target, tie(toKey(path.hops[0], target), key));
  const [from, tests] = linksTo(target, path, key, tie);
  return narrowed(target, [compose`EXISTS (SELECT 1 FROM ${from}${whereClause(tests)})`]);
}

/**
 * As `ownedBy`, but a row comes once for each way to it. This suits EXISTS, since the planner cannot make a join of an
 * EXISTS inside another that refers to both the owner and the target.
 */
export function joinedTo(target: Query, path: Path, key: readonly Sql[]): Query {
  return path.links.length === 0
    ? ownedBy(target, path, key)
    : joinedWith(target, ...linksTo(target, path, key, equalities));
}

/**
 * As `ownedBy`, by a plain join with each link once. Citus can run that across shards even if the target is a reference
 * table. It needs one link table, in which the owner's key has no text: a group could hold texts that a join tells apart.
 */
export function joinedOnce(target: Query, path: Path, key: readonly Sql[]): Query {
  const [first, second] = path.hops;
  const isText = ({ abilities }: Field): boolean => abilities.isText;
  if (path.links.length !== 1 || first.picks || second.picks || first.to.some(isText))
    return ownedBy(target, path, key);
  const keys = [...first.to, ...second.from];
  if (keys.some(({ abilities, array }) => array || !abilities.sorts)) return ownedBy(target, path, key);
  return joinedWith(
    target,
    ...linksTo(target, path, key, equalities, keys.some(isText) || !areUnique(first.table, keys)),
  );
}

/** As `ownedBy` or `joinedTo`, for the owner `start`. */
export function relatedTo(target: Query, path: Path, start: Start, relate = ownedBy): Query {
  const [hop] = path.hops;
  if (start.alias !== target.alias) return narrowed(relate(target, path, fromKey(hop, start)), whenTests(hop, start));
  // The target hides an owner of the same name, except from another item of its FROM list.
  const inputs = named('input', hop.inputs.map(start.columnOf));
  const columnOf = (field: Field): Sql => `pgrecord_start.${inputs[hop.inputs.indexOf(field)].name}`;
  const beside = joinedWith(target, compose`(SELECT ${selectList(inputs)}) AS pgrecord_start`, []);
  return relatedTo(beside, path, { columnOf }, relate);
}
