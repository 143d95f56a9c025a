import { checkCount, checkOptions } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { READ_OPTIONS } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { compileTests, whereClause } from '../../where/compile.js';
import type { Scope, Source } from '../../where/nodes.js';
import { bindFor, comparable, isNull } from '../../where/operands.js';
import type { Table } from '../table/table.js';
import { Computed } from './computed.js';
import { type AnyFindOptions, planFind, runFind, selectable } from './find.js';
import { ascending, orderClause, type Term } from './order.js';
import { decodeCursor, encodeCursor, invalidCursor } from './page-cursor.js';
import { resultReader } from './results.js';
import { type FindPlan, outputOfPlan, scopeOf, type Selectable, selectList } from './select.js';

export interface Page<T> {
  rows: T[];
  /** The `after` for the following page; `null` on the last. */
  next: string | null;
}

interface Key extends Term {
  readonly field: Selectable;
  readonly nullable: boolean;
}

/** The requested order, made total by the primary key. That follows the last direction, so one index can serve both. */
function totalOrder({ table, computed, order: terms = [] }: FindPlan, call: string): Key[] {
  const descending = terms.at(-1)?.descending ?? false;
  const tieBreakers = table
    .requireKey('paginate')
    .map(({ key }) => ({ ...ascending(key), descending, nullsFirst: descending }));
  const distinct = [...terms, ...tieBreakers].filter(({ by }, i, all) => all.findIndex((term) => term.by === by) === i);
  return distinct.map((term) => {
    if (typeof term.by !== 'string')
      throw new UsageError(`${call} orders by keys only. Give the fragment one, as a computed value.`);
    const field = selectable(table, computed, term.by);
    if (field.isPrivate)
      throw new UsageError(`${call} cannot order by ${field.label}: the cursor would show a private value.`);
    const nullable =
      field instanceof Computed ? field.nullable : field.options.nullable !== false && !table.key.includes(field);
    return { ...term, field, nullable };
  });
}

/**
 * The rows after `last`, as disjoint sets of tests that an index on the ordering can each answer with one range. An OR
 * of them would be read from the start of the index.
 */
function rangesAfter(keys: readonly Key[], last: RawRow, scope: Scope): string[][] {
  const columns = keys.map(({ field }) => scope.source.field(field.key));
  const bound = columns.map((column, i) => (last[i] === null ? undefined : bindFor(column, last[i], scope)));
  const ranges: string[][] = [];
  const equalSoFar: string[] = [];
  for (let i = 0; i < keys.length; i++) {
    const { descending, nullsFirst, nullable } = keys[i];
    const field = columns[i];
    if (bound[i] === undefined) {
      if (nullsFirst) ranges.push([...equalSoFar, isNull(field, true)]);
      equalSoFar.push(isNull(field));
      continue;
    }
    if (nullable && !nullsFirst) ranges.push([...equalSoFar, isNull(field)]);
    const rest = keys.slice(i);
    const asRow = rest.slice(1).every((key) => key.descending === descending && !key.nullable);
    const [left, right] = asRow
      ? [columns.slice(i).map((column) => comparable(column)), bound.slice(i)]
      : [[comparable(field)], [bound[i]]];
    ranges.push([...equalSoFar, `(${left.join(', ')}) ${descending ? '<' : '>'} (${right.join(', ')})`]);
    if (asRow) break;
    equalSoFar.push(`${comparable(field)} = ${bound[i]}`);
  }
  return ranges;
}

/** A cursor's checksum can be forged, so its values are checked like any others. */
function checkCursorValues(keys: readonly Key[], last: RawRow, call: string): RawRow {
  try {
    keys.forEach(({ field }, i) => field.encode(field.decode(last[i])));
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
  const checked = planFind(table, where, options);
  const keys = totalOrder(checked, call);
  const ordering = keys.map(({ field, descending, nullsFirst }) => [
    field instanceof Computed ? field.key : field.columnName,
    descending,
    nullsFirst,
  ]);
  const missing = keys.map(({ field }) => field).filter((field) => !checked.selected.includes(field));
  const plan = missing.length > 0 ? { ...checked, selected: [...checked.selected, ...missing] } : checked;

  const parameters = new Parameters();
  const scope = scopeOf(plan, parameters);
  const tests = compileTests(where, scope);
  const isFirst = options.after === undefined || options.after === null;
  const ranges = isFirst
    ? [[]]
    : rangesAfter(keys, checkCursorValues(keys, decodeCursor(call, ordering, options.after), call), scope);
  const tail = (source: Source): string => `${orderClause(keys, { ...scope, source })} LIMIT ${limit + 1}`;
  const selects = ranges.map(
    (range) =>
      `SELECT ${selectList(plan, scope)} FROM ${table.sql}${whereClause([...tests, ...range])}${tail(scope.source)}`,
  );
  const results = { name: call, hasField: () => true, field: (key: string) => selectable(table, plan.computed, key) };
  const text =
    selects.length === 1 ? selects[0] : `SELECT * FROM ((${selects.join(') UNION ALL (')})) AS page${tail(results)}`;

  const route = resolve(db);
  const build = resultReader(plan, route.origin);
  let next: string | null = null;
  const cut = (raws: RawRow[]): unknown[] => {
    const page = raws.slice(0, limit);
    const textOf = ({ field }: Key): string | null => page[limit - 1][plan.selected.indexOf(field)];
    next = raws.length > limit ? encodeCursor(ordering, keys.map(textOf)) : null;
    return page.map((raw) => build(raw));
  };
  const statement = {
    text,
    values: parameters.values,
    guards: parameters.knownGuards(),
    read: fieldsOf,
    output: outputOfPlan(plan),
    table,
    ...plan.run,
  };
  return { rows: await runFind(route, plan, statement, cut), next };
}
