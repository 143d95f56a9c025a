import { checkCount } from '../../checks.js';
import { fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { UsageError } from '../../errors.js';
import { compose, joined, type Sql } from '../../sql/compose.js';
import { Expression, type Keyed, type Namespace } from '../../where/expression.js';
import { bindFor, comparable, isNull, sortable } from '../../where/operands.js';
import { checkTaken } from '../query/calls.js';
import { PLACE } from '../query/link-keys.js';
import { type AnyFindOptions, type Find, withAll } from '../query/options.js';
import { planOrder, type Term, withTiesBroken } from '../query/order.js';
import { nameOf } from '../query/plan.js';
import type { Rows } from '../query/readings.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { checkCall } from './cache.js';
import { runRead, startRead } from './find.js';
import { decodeCursor, encodeCursor, invalidCursor } from './page-cursor.js';

export interface Page<T> {
  rows: T[];
  /** The `after` for the following page; `null` on the last. */
  next: string | null;
}

/** The options that say which page is wanted. */
export interface AnyPageOptions extends AnyFindOptions {
  after?: unknown;
  before?: unknown;
  total?: boolean;
}

export const POSITION_OPTIONS = ['limit', 'after', 'before', 'offset', 'total'];

interface Key extends Term {
  readonly by: Keyed;
  readonly nullable: boolean;
}

/** The requested order, made total by the primary key. */
function totalOrder({ table, order: terms = [] }: Find, call: string): Key[] {
  return withTiesBroken(terms, table.requireKey('paginate')).map(({ by, ...direction }) => {
    if (!(by instanceof Expression))
      throw new UsageError(`${call} orders by keys only. Give the fragment one, as a computed value.`);
    if (by.isPrivate)
      throw new UsageError(`${call} cannot order by ${by.label}: the cursor would show a private value.`);
    return { ...direction, by: by as Keyed, nullable: by.nullable && !table.key.includes(by as Field) };
  });
}

/**
 * The rows after `last`, as disjoint sets of tests that an index on the ordering can each answer with one range. An OR
 * of them would be read from the start of the index.
 */
function rangesAfter(keys: readonly Key[], last: RawRow, names: Namespace): Sql[][] {
  const columns = keys.map(({ by }) => comparable(by, names));
  const bound = keys.map(({ by }, i) => bindFor(by, last[i], names));
  const ranges: Sql[][] = [];
  const equalSoFar: Sql[] = [];
  for (let i = 0; i < keys.length; i++) {
    const { by, descending, nullsFirst, nullable } = keys[i];
    if (last[i] === null) {
      if (nullsFirst) ranges.push([...equalSoFar, isNull(by, names, true)]);
      equalSoFar.push(isNull(by, names));
      continue;
    }
    if (nullable && !nullsFirst) ranges.push([...equalSoFar, isNull(by, names)]);
    const asRow = keys.slice(i + 1).every((key) => key.descending === descending && !key.nullable);
    const end = asRow ? keys.length : i + 1;
    const [left, right] = [joined(columns.slice(i, end)), joined(bound.slice(i, end))];
    ranges.push([...equalSoFar, compose`(${left}) ${descending ? '<' : '>'} (${right})`]);
    if (asRow) break;
    equalSoFar.push(compose`${columns[i]} = ${bound[i]}`);
  }
  return ranges;
}

/** A cursor's checksum can be forged, so its values are checked like any others. */
function checkCursorValues(keys: readonly Key[], last: RawRow | undefined, call: string): RawRow {
  if (!last) throw invalidCursor(call);
  try {
    keys.forEach(({ by }, i) => by.encode(by.decode(last[i])));
  } catch (cause) {
    throw invalidCursor(call, cause);
  }
  if (keys.some(({ nullable }, i) => !nullable && last[i] === null)) throw invalidCursor(call);
  return last;
}

function reversed(key: Key): Key {
  return { ...key, descending: !key.descending, nullsFirst: !key.nullsFirst };
}

/** Those of the rows that follow `cursor` in the order of the find. */
function rowsAfter(find: Find & { order: Key[] }, { query, names }: Rows, cursor: RawRow): Rows {
  const byName = (value: Expression): Sql =>
    sortable(new Expression(value.label, value.options, nameOf(find, value as Keyed)), names);
  const ranges = { tests: rangesAfter(find.order, cursor, names), order: planOrder(find.order, names, byName) };
  return { query: { ...query, ranges }, names };
}

function orderingOf(keys: readonly Key[]): unknown[] {
  return keys.map(({ by, descending, nullsFirst }) => [
    by instanceof Field ? by.columnName : by.key,
    descending,
    nullsFirst,
  ]);
}

/** @param leastLimit The request of a filter may ask for no rows at all. */
export async function paginate(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyPageOptions,
  leastLimit = 1,
): Promise<Page<unknown>> {
  const call = `${table.name}.paginate`;
  checkTaken('paginate', options, call);
  const { after = null, before = null, total } = options;
  if (options.limit === undefined) throw new UsageError(`${call} needs a limit.`);
  const limit = checkCount(options.limit, 'limit', leastLimit);
  const isBackwards = before !== null;
  const { find: checked, plans } = checkCall(table, 'paginate', isBackwards ? 'paginate back' : 'paginate', options);
  if ([after !== null, before !== null, checked.offset].filter(Boolean).length > 1)
    throw new UsageError(`${call} takes only one of after, before and offset.`);
  const keys = totalOrder(checked, call);
  const ordering = orderingOf(keys);
  const given = after ?? before;
  const decoded = given === null ? undefined : decodeCursor(ordering, given);
  // A stored cursor of a `through` relation may be one of the key's order, and its pages then go on in that order.
  if (given !== null && !decoded && keys[0].by.key === PLACE)
    return await paginate(table, db, where, { ...options, orderBy: undefined }, leastLimit);
  const cursor = given === null ? undefined : checkCursorValues(keys, decoded, call);
  const selected = withAll(
    checked.selected,
    keys.map(({ by }) => by),
  );
  // The page before a cursor is read backwards from it. One row more than the limit shows whether there are more.
  const offset = checked.offset || undefined;
  const find = { ...checked, selected, order: isBackwards ? keys.map(reversed) : keys, limit: limit + 1, offset };

  /** The cursors for going on in the direction of reading, and for turning back. */
  let [onwards, back]: (string | null)[] = [null, null];
  function cursorOf(row: ServerRow): string {
    const texts = fieldsOf(row);
    return encodeCursor(
      ordering,
      keys.map(({ by }) => texts[selected.indexOf(by)]),
    );
  }
  function keep(found: ServerRow[]): ServerRow[] {
    const kept = found.slice(0, limit);
    if (kept.length > 0 && found.length > limit) onwards = cursorOf(kept[limit - 1]);
    if (kept.length > 0 && (cursor || offset) && 'before' in options) back = cursorOf(kept[0]);
    return kept;
  }
  const more: { total?: number; previous?: string | null } = {};
  const onCount = total ? (count: number) => (more.total = count) : undefined;
  const all = startRead({ find, plans }, where);
  const own = cursor ? rowsAfter(find, all.rows(), cursor) : all.rows();
  const read = { ...all, rows: () => own, key: undefined, isByKey: false, isCounted: total === true, keep, onCount };
  const rows = await runRead(resolve(db), read, (results) => results);
  if ('before' in options) more.previous = isBackwards ? onwards : back;
  return { rows: isBackwards ? rows.reverse() : rows, next: isBackwards ? back : onwards, ...more };
}
