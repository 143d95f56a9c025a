import { isList, kindOf } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { compose, rawTextsIn } from '../../sql/compose.js';
import { fragmentClause } from '../../sql/embed.js';
import { Fragment } from '../../sql/fragment.js';
import { Expression, hasKey, type Namespace } from '../../where/expression.js';
import { sortable } from '../../where/operands.js';
import type { Hop, Join, Table } from '../table/table.js';
import { needsOwnName, ownRow } from './own-row.js';
import { valueAt } from './paths.js';
import type { Ordering } from './query.js';

/** What can follow a key in `orderBy`: a direction, a place for NULLs, or both in that order. */
export const sort = Object.freeze({ asc: 'ASC', desc: 'DESC', nullsFirst: 'NULLS FIRST', nullsLast: 'NULLS LAST' });

type Direction = 'ASC' | 'DESC' | 'asc' | 'desc';
type Nulls = 'NULLS FIRST' | 'NULLS LAST';
type OrderTerm<Key> =
  Key | Fragment | readonly [Key | Fragment, (Direction | Nulls)?] | readonly [Key | Fragment, Direction, Nulls];

export type OrderBy<Key> = OrderTerm<Key> | readonly OrderTerm<Key>[];

export interface Term {
  readonly by: Fragment | Expression;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

const DIRECTIONS: readonly unknown[] = ['ASC', 'DESC', 'asc', 'desc'];
const NULLS: readonly unknown[] = [sort.nullsFirst, sort.nullsLast];

type Keys = Pick<Namespace, 'source' | 'computed'>;

function parseTerm(term: unknown, keys: Keys): Term {
  const [by, ...modifiers] = isList(term) ? term : [term];
  if (typeof by !== 'string' && !(by instanceof Fragment) && !(by instanceof Expression)) {
    throw new UsageError(`orderBy takes field keys and fragments, got ${kindOf(by)}.`);
  }
  const direction = DIRECTIONS.includes(modifiers[0]) ? modifiers.shift() : undefined;
  const nulls = NULLS.includes(modifiers[0]) ? modifiers.shift() : undefined;
  if (modifiers.length > 0)
    throw new UsageError('orderBy: only a direction and a place for NULLs, from SQL.sort, can follow a key.');
  const descending = direction === 'DESC' || direction === 'desc';
  const nullsFirst = nulls ? nulls === sort.nullsFirst : descending;
  return { by: typeof by === 'string' ? valueAt(keys, by) : by, descending, nullsFirst };
}

/** `['a', 'desc']` is one term, unless there is a field called `desc`. */
export function parseOrder(orderBy: unknown, keys: Keys): Term[] {
  if (!isList(orderBy)) return [parseTerm(orderBy, keys)];
  const second = orderBy[1];
  const isOneTerm = NULLS.includes(second) || (DIRECTIONS.includes(second) && !hasKey(keys, second as string));
  return isOneTerm ? [parseTerm(orderBy, keys)] : Array.from(orderBy, (term) => parseTerm(term, keys));
}

export function ascending(by: Expression): Term {
  return { by, descending: false, nullsFirst: false };
}

/** The order of a find that names none. */
export function keyOrder(table: Table): Term[] {
  return table.key.map(ascending);
}

/** The terms, then the primary key. The key takes the last term's direction, so that one index can serve both. */
export function withTiesBroken(terms: readonly Term[], key: readonly Expression[]): Term[] {
  const descending = terms.at(-1)?.descending ?? false;
  const all = [...terms, ...key.map((by) => ({ by, descending, nullsFirst: descending }))];
  return all.filter(({ by }, i) => all.findIndex((term) => term.by === by) === i);
}

/** SQL in the order of a relation. The name of the table in it means the row that is sorted, whatever its alias. */
class DeclaredSql extends Fragment {}

export function hasOrder({ orderBy, followsSteps }: Join): boolean {
  return orderBy !== undefined || followsSteps;
}

/** The order of the rows of one step of a `through` relation. */
export function orderOfStep({ step, table }: Hop): Term[] {
  return step?.orderBy === undefined ? keyOrder(table) : orderOfRelation({ ...step, target: table });
}

/**
 * The order that a relation declares. It has no ties, so every way of reading the relation picks the same row. For a
 * relation that follows its steps, it is that of the last, and the places of the others come before it.
 */
export function orderOfRelation({ orderBy, target, many, followsSteps, hops }: Join): Term[] {
  if (followsSteps) return orderOfStep(hops[hops.length - 1]);
  const terms = parseOrder(orderBy, { source: target, computed: [] }).map((term) =>
    term.by instanceof Fragment ? { ...term, by: new DeclaredSql([term.by]) } : term,
  );
  return many && terms.length === 0 ? terms : withTiesBroken(terms, target.key);
}

/** The terms as the option `orderBy`. */
export function toOrderBy(terms: readonly Term[]): unknown[] {
  return terms.map(({ by, descending, nullsFirst }) => [
    by,
    descending ? sort.desc : sort.asc,
    nullsFirst ? sort.nullsFirst : sort.nullsLast,
  ]);
}

export function planOrder(terms: readonly Term[], names: Namespace, sqlOf = sortable): Ordering[] {
  return terms.map(({ by, descending, nullsFirst }) => {
    // Not in parentheses, since a fragment may carry its own direction.
    let sql = by instanceof Fragment ? fragmentClause(by, names) : sqlOf(by, names);
    if (by instanceof DeclaredSql && needsOwnName(sql, names)) sql = compose`(SELECT ${sql} FROM ${ownRow(names)})`;
    const nulls = nullsFirst === descending ? '' : ` ${nullsFirst ? sort.nullsFirst : sort.nullsLast}`;
    return { sql, direction: `${descending ? ' DESC' : ''}${nulls}` };
  });
}

export function hasColumnNumber(order: readonly Ordering[]): boolean {
  return rawTextsIn(order.map(({ sql }) => sql)).some((text) =>
    /(?:^|,)[\s(]*\d+[\s)]*(?:$|,|asc|desc|nulls)/i.test(text),
  );
}
