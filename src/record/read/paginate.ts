import { checkCount, checkOptions } from '../../checks.js';
import { fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { READ_OPTIONS } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { compose, joined, type Sql } from '../../sql/compose.js';
import { Expression, type Keyed, type Namespace } from '../../where/expression.js';
import { bindFor, comparable, isNull, sortable } from '../../where/operands.js';
import { type AnyFindOptions, checkFind, type Find } from '../query/options.js';
import { planOrder, type Term } from '../query/order.js';
import { nameOf, planFindFrom } from '../query/plan.js';
import { rowsOf } from '../query/rows.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { runFind } from './find.js';
import { decodeCursor, encodeCursor, invalidCursor } from './page-cursor.js';

export interface Page<T> {
  rows: T[];
  /** The `after` for the following page; `null` on the last. */
  next: string | null;
}

interface Key extends Term {
  readonly by: Keyed;
  readonly nullable: boolean;
}

/** The requested order, made total by the primary key. That follows the last direction, so one index can serve both. */
function totalOrder({ table, order: terms = [] }: Find, call: string): Key[] {
  const descending = terms.at(-1)?.descending ?? false;
  const tieBreakers = table.requireKey('paginate').map((by) => ({ by, descending, nullsFirst: descending }));
  const distinct = [...terms, ...tieBreakers].filter(({ by }, i, all) => all.findIndex((term) => term.by === by) === i);
  return distinct.map(({ by, ...direction }) => {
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
function checkCursorValues(keys: readonly Key[], last: RawRow, call: string): RawRow {
  try {
    keys.forEach(({ by }, i) => by.encode(by.decode(last[i])));
  } catch (cause) {
    throw invalidCursor(call, cause);
  }
  if (keys.some(({ nullable }, i) => !nullable && last[i] === null)) throw invalidCursor(call);
  return last;
}

export async function paginate(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions & { after?: unknown },
): Promise<Page<unknown>> {
  const call = `${table.name}.paginate`;
  checkOptions(
    options,
    ['orderBy', 'limit', 'after', 'returns', 'output', 'include', 'computed', ...READ_OPTIONS],
    call,
  );
  const limit = checkCount(options.limit, 'limit', 1);
  const checked = checkFind(table, options);
  const keys = totalOrder(checked, call);
  const ordering = keys.map(({ by, descending, nullsFirst }) => [
    by instanceof Field ? by.columnName : by.key,
    descending,
    nullsFirst,
  ]);
  const missing = keys.map(({ by }) => by).filter((value) => !checked.selected.includes(value));
  const selected = missing.length > 0 ? [...checked.selected, ...missing] : checked.selected;
  // The row after the page shows whether there is another page.
  const find = { ...checked, selected, order: keys, limit: limit + 1 };

  const rows = rowsOf(table, where, undefined, find.computed);
  let query = planFindFrom(find, rows);
  if (options.after !== undefined && options.after !== null) {
    const last = checkCursorValues(keys, decodeCursor(call, ordering, options.after), call);
    const byName = (value: Expression): Sql =>
      sortable(new Expression(value.label, value.options, nameOf(find, value as Keyed)), rows.names);
    query = {
      ...query,
      ranges: { tests: rangesAfter(keys, last, rows.names), order: planOrder(keys, rows.names, byName) },
    };
  }

  let next: string | null = null;
  function keep(found: ServerRow[]): ServerRow[] {
    if (found.length <= limit) return found;
    const last = fieldsOf(found[limit - 1]);
    next = encodeCursor(
      ordering,
      keys.map(({ by }) => last[selected.indexOf(by)]),
    );
    return found.slice(0, limit);
  }
  return { rows: await runFind(resolve(db), { find, where: undefined, query, keep }), next };
}
