// The tests that join the hops of a relation.
import { compose, type Sql } from '../../sql/compose.js';
import { withEquality } from '../../where/operands.js';
import type { Field } from '../table/field.js';
import type { Hop } from '../table/table.js';
import { narrowed, type Path, type Query, type ResultColumn } from './query.js';
import { renderSelect, whereClause } from './render.js';

/** The alias of a sub-query that has the keys which a hop starts from. */
export const KEYS = 'pgrecord_keys';

/** The same for link tables. It differs, since the owner's key may be one of `KEYS`. */
const LINKS = 'pgrecord_links';

export function columnsOf(alias: string, fields: readonly Field[]): string[] {
  return fields.map(({ sql }) => `${alias}.${sql}`);
}

export const isText = ({ type }: Field): boolean => ['text', 'varchar', 'char', 'citext'].includes(type);

/** Text equals another type as text, and so does `citext` where the other side is plain text. */
function comparesAsText(one: Field, other: Field): boolean {
  return isText(one) !== isText(other) || (one.type === 'citext') !== (other.type === 'citext');
}

function comparands(fields: readonly Field[], counterparts: readonly Field[], columns: readonly Sql[]): Sql[] {
  return fields.map((field, i) => {
    const sql = withEquality(field, columns[i]);
    return comparesAsText(field, counterparts[i]) ? compose`${sql}::text${field.array ? '[]' : ''}` : sql;
  });
}

/** The SQL for the fields `from` of a hop, in the types in which they are compared. */
export function fromKey({ from, to }: Hop, columns: readonly Sql[]): Sql[] {
  return comparands(from, to, columns);
}

/** The same for the fields `to`, in the rows of the hop. */
export function toKey({ from, to }: Hop, { alias }: Query): Sql[] {
  return comparands(to, from, columnsOf(alias, to));
}

export function equalities(left: readonly Sql[], right: readonly Sql[]): Sql[] {
  return left.map((sql, i) => compose`${sql} = ${right[i]}`);
}

function named(prefix: string, columns: readonly Sql[]): Required<ResultColumn>[] {
  return columns.map((sql, i) => ({ sql, name: `pgrecord_${prefix}_${i}` }));
}

/** The key that `hop` starts from, as columns of a sub-query that is to be known as `KEYS`. */
export function keyColumns(hop: Hop, alias: string): Required<ResultColumn>[] {
  return named('key', fromKey(hop, columnsOf(alias, hop.from)));
}

/** Those columns, as the query beside that sub-query refers to them. */
export function keyNames({ from }: Hop, alias = KEYS): string[] {
  return from.map((_, i) => `${alias}.pgrecord_key_${i}`);
}

/** The link tables joined to each other, and the tests that tie them to the owner and to the row of `target`. */
function linksTo(target: Query, { hops, links }: Path, owner: readonly Sql[]): { from: Sql; tests: Sql[] } {
  const start = named('owner', toKey(hops[0], links[0]));
  const carried = start.map(({ name }) => ({ sql: `${LINKS}.${name}` }));
  let from: Sql | undefined;
  links.forEach((link, i) => {
    const rows = from
      ? narrowed({ ...link, beside: from }, equalities(toKey(hops[i], link), keyNames(hops[i], LINKS)))
      : link;
    const columns = [...(from ? carried : start), ...keyColumns(hops[i + 1], link.alias)];
    from = compose`(${renderSelect({ ...rows, columns })}) AS ${LINKS}`;
  });
  const last = hops.at(-1)!;
  const ownerTests = equalities(
    carried.map(({ sql }) => sql),
    owner,
  );
  return { from: from!, tests: [...ownerTests, ...equalities(toKey(last, target), keyNames(last, LINKS))] };
}

/**
 * The rows of `target` that are related to one owner, each once.
 * @param owner The SQL for the owner's fields that the first hop starts from.
 */
export function ownedBy(target: Query, path: Path, owner: readonly Sql[]): Query {
  const [hop] = path.hops;
  if (path.links.length === 0) return narrowed(target, equalities(toKey(hop, target), fromKey(hop, owner)));
  const { from, tests } = linksTo(target, path, fromKey(hop, owner));
  return narrowed(target, [compose`EXISTS (SELECT FROM ${from}${whereClause(tests)})`]);
}

/**
 * As `ownedBy`, but a row comes once for each way to it. This suits EXISTS, since the planner cannot make a join of an
 * EXISTS inside another that refers to both the owner and the target.
 */
export function joinedTo(target: Query, path: Path, owner: readonly Sql[]): Query {
  if (path.links.length === 0) return ownedBy(target, path, owner);
  const { from, tests } = linksTo(target, path, fromKey(path.hops[0], owner));
  return narrowed({ ...target, beside: from }, tests);
}
