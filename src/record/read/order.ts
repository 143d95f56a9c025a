import { isList, kindOf } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { Expression, type Scope, type Source } from '../../where/nodes.js';
import { sortable } from '../../where/operands.js';
import type { Table } from '../table/table.js';

/** What can follow a key in `orderBy`: a direction, a place for NULLs, or both in that order. */
export const sort = Object.freeze({ asc: 'ASC', desc: 'DESC', nullsFirst: 'NULLS FIRST', nullsLast: 'NULLS LAST' });

type Direction = 'ASC' | 'DESC' | 'asc' | 'desc';
type Nulls = 'NULLS FIRST' | 'NULLS LAST';
type OrderTerm<Key> =
  Key | Fragment | readonly [Key | Fragment, (Direction | Nulls)?] | readonly [Key | Fragment, Direction, Nulls];

export type OrderBy<Key> = OrderTerm<Key> | readonly OrderTerm<Key>[];

export interface Term {
  readonly by: string | Fragment | Expression;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

const DIRECTIONS: readonly unknown[] = ['ASC', 'DESC', 'asc', 'desc'];
const NULLS: readonly unknown[] = [sort.nullsFirst, sort.nullsLast];

function parseTerm(term: unknown): Term {
  const [by, ...modifiers] = isList(term) ? term : [term];
  if (typeof by !== 'string' && !(by instanceof Fragment) && !(by instanceof Expression)) {
    throw new UsageError(`orderBy takes field keys and fragments, got ${kindOf(by)}.`);
  }
  const direction = DIRECTIONS.includes(modifiers[0]) ? modifiers.shift() : undefined;
  const nulls = NULLS.includes(modifiers[0]) ? modifiers.shift() : undefined;
  if (modifiers.length > 0)
    throw new UsageError('orderBy: only a direction and a place for NULLs, from SQL.sort, can follow a key.');
  const descending = direction === 'DESC' || direction === 'desc';
  return { by, descending, nullsFirst: nulls ? nulls === sort.nullsFirst : descending };
}

/** `source` settles whether `['a', 'desc']` is one term, or two because there is a field called `desc`. */
export function parseOrder(orderBy: unknown, source: Pick<Source, 'hasField'>): Term[] {
  if (!isList(orderBy)) return [parseTerm(orderBy)];
  const second = orderBy[1];
  const isOneTerm = NULLS.includes(second) || (DIRECTIONS.includes(second) && !source.hasField(second as string));
  return isOneTerm ? [parseTerm(orderBy)] : Array.from(orderBy, parseTerm);
}

export function ascending(by: string): Term {
  return { by, descending: false, nullsFirst: false };
}

/** ` ORDER BY ...`, or nothing. */
export function orderClause(terms: readonly Term[], scope: Scope, sqlOf = sortable): string {
  if (terms.length === 0) return '';
  const parts = terms.map(({ by, descending, nullsFirst }) => {
    // Not in parentheses, since a fragment may carry its own direction.
    const sql =
      by instanceof Fragment
        ? scope.parameters.clause(by)
        : sqlOf(typeof by === 'string' ? scope.source.field(by) : by.columnIn(scope));
    const nulls = nullsFirst === descending ? '' : ` ${nullsFirst ? sort.nullsFirst : sort.nullsLast}`;
    return `${sql}${descending ? ' DESC' : ''}${nulls}`;
  });
  return ` ORDER BY ${parts.join(', ')}`;
}

/** The order of a find that names none. */
export function keyOrder(table: Table): Term[] {
  return table.key.map(({ key }) => ascending(key));
}
