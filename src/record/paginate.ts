import { asIs, type RawRow } from '../connection/driver.js';
import type { Db } from '../connection/pool.js';
import { resolve } from '../connection/route.js';
import { UsageError } from '../errors.js';
import { Parameters } from '../sql/parameters.js';
import { checkCount, checkOptions } from '../types/inspect-value.js';
import { compileTests, whereClause } from '../where/compile.js';
import type { Scope } from '../where/nodes.js';
import { bindFor, comparable, isNull } from '../where/operands.js';
import type { Field } from './field.js';
import { type AnyFindOptions, fetchRows, READ_OPTIONS } from './find.js';
import type { Model } from './model.js';
import { ascending, orderClause, type Term } from './order.js';
import { decodeCursor, encodeCursor, invalidCursor } from './page-cursor.js';
import { orderOf } from './select.js';
import { Shape } from './shape.js';

export interface Page<T> {
  rows: T[];
  /** The `after` for the following page; `null` on the last. */
  next: string | null;
}

interface Key extends Term {
  readonly field: Field;
  readonly nullable: boolean;
}

/** The requested order, made total by the primary key. That follows the last direction, so one index can serve both. */
function totalOrder(model: Model, orderBy: unknown, call: string): Key[] {
  const terms = orderOf(model, orderBy);
  const descending = terms.at(-1)?.descending ?? false;
  const tieBreakers = model
    .requireKey('paginate')
    .map(({ key }) => ({ ...ascending(key), descending, nullsFirst: descending }));
  const distinct = [...terms, ...tieBreakers].filter(({ by }, i, all) => all.findIndex((term) => term.by === by) === i);
  return distinct.map((term) => {
    if (typeof term.by !== 'string') throw new UsageError(`${call} orders by fields only, not by fragments.`);
    const field = model.field(term.by);
    if (field.isPrivate)
      throw new UsageError(`${call} cannot order by ${field.label}: the cursor would show a private value.`);
    return { ...term, field, nullable: field.options.nullable !== false && !model.key.includes(field) };
  });
}

/**
 * The rows after `last`, as disjoint sets of tests that an index on the ordering can each answer with one range. An OR
 * of them would be read from the start of the index.
 */
function rangesAfter(keys: readonly Key[], last: RawRow, scope: Scope): string[][] {
  const bound = keys.map(({ field }, i) => (last[i] === null ? undefined : bindFor(field, last[i], scope)));
  const ranges: string[][] = [];
  const equalSoFar: string[] = [];
  for (let i = 0; i < keys.length; i++) {
    const { field, descending, nullsFirst, nullable } = keys[i];
    if (bound[i] === undefined) {
      if (nullsFirst) ranges.push([...equalSoFar, isNull(field, true)]);
      equalSoFar.push(isNull(field));
      continue;
    }
    if (nullable && !nullsFirst) ranges.push([...equalSoFar, isNull(field)]);
    const rest = keys.slice(i);
    const asRow = rest.slice(1).every((key) => key.descending === descending && !key.nullable);
    const [left, right] = asRow
      ? [rest.map((key) => comparable(key.field)), bound.slice(i)]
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
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions & { after?: unknown },
): Promise<Page<unknown>> {
  const call = `${model.name}.paginate`;
  checkOptions(options, ['orderBy', 'limit', 'after', 'returns', 'output', 'include', ...READ_OPTIONS], call);
  const limit = checkCount(options.limit, 'limit', 1);
  const keys = totalOrder(model, options.orderBy, call);
  const ordering = keys.map(({ field, descending, nullsFirst }) => [field.columnName, descending, nullsFirst]);
  const shape = new Shape(
    model,
    options,
    0,
    keys.map(({ field }) => field),
  );

  const parameters = new Parameters();
  const scope = model.scope(parameters);
  const tests = compileTests(where, scope);
  const isFirst = options.after === undefined || options.after === null;
  const ranges = isFirst
    ? [[]]
    : rangesAfter(keys, checkCursorValues(keys, decodeCursor(call, ordering, options.after), call), scope);
  const tail = `${orderClause(keys, scope)} LIMIT ${limit + 1}`;
  const selects = ranges.map(
    (range) => `SELECT ${shape.columns} FROM ${model.table}${whereClause([...tests, ...range])}${tail}`,
  );
  const text = selects.length === 1 ? selects[0] : `(${selects.join(') UNION ALL (')})${tail}`;

  const route = resolve(db);
  const build = shape.reader(route.origin);
  let next: string | null = null;
  const cut = (raws: unknown[]): unknown[] => {
    const page = raws.slice(0, limit) as RawRow[];
    const textOf = ({ field }: Key): string | null => page[limit - 1][shape.selected.indexOf(field)];
    next = raws.length > limit ? encodeCursor(ordering, keys.map(textOf)) : null;
    return page.map((raw) => build(raw));
  };
  const statement = { text, values: parameters.values, output: model.output };
  return { rows: await fetchRows(route, { shape, statement }, options, asIs, cut), next };
}
