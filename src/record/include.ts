// Loads relations for rows that have been found: one statement per relation.
import type { RawRow, RowReader } from '../connection/driver.js';
import type { Statement } from '../connection/execute.js';
import type { Origin } from '../connection/route.js';
import { lastField } from '../connection/wire.js';
import { MultipleRowsError } from '../errors.js';
import { Parameters } from '../sql/parameters.js';
import type { PlainObject } from '../types/inspect-value.js';
import { compileTests, whereClause } from '../where/compile.js';
import { KEY_POSITION, keyList } from './keys.js';
import type { Model } from './model.js';
import { orderClause } from './order.js';
import { orderOf, selectSql } from './select.js';
import type { Inclusion, Shape } from './shape.js';

export type Runner = <T>(statement: Statement<T>) => Promise<{ rows: T[] }>;

function includeSql(owner: Model, { join, shape, options }: Inclusion, keys: RawRow[], parameters: Parameters): string {
  const { target } = join;
  const scope = target.scope(parameters);
  const list = keyList(owner, join.from, keys, parameters);
  const where = 'where' in options ? compileTests(options.where, scope) : [];
  const tests = [join.matches(list.columns, scope.tables[0]), ...where];
  const { orderBy } = options;
  const limit = options.limit ?? (join.many || orderBy === undefined ? undefined : 1);
  if (limit === undefined) {
    const order = join.many ? orderClause(orderOf(target, orderBy), scope) : '';
    return `SELECT ${shape.columns}, ${KEY_POSITION} FROM ${list.from}, ${target.table}${whereClause(tests)}${order}`;
  }
  const perParent = selectSql(target, shape.columns, tests, { orderBy, limit }, scope);
  return `SELECT related.*, ${KEY_POSITION} FROM ${list.from}, LATERAL (${perParent}) AS related`;
}

/** The distinct keys of the parents, and for each parent the index of its key; -1 if part of it is NULL. */
function collectKeys(
  shape: Shape,
  { join }: Inclusion,
  parents: readonly object[],
): { keys: RawRow[]; slots: number[] } {
  const keys: RawRow[] = [];
  const seen = new Map<string, number>();
  const slots = parents.map((parent) => {
    const key = join.from.map((field) => shape.textOf(parent, field));
    if (key.includes(null)) return -1;
    const text = key.join('\0');
    return seen.get(text) ?? seen.set(text, keys.push(key) - 1).get(text)!;
  });
  return { keys, slots };
}

async function loadOne(
  shape: Shape,
  inclusion: Inclusion,
  parents: object[],
  origin: Origin,
  run: Runner,
): Promise<void> {
  const { join } = inclusion;
  const { keys, slots } = collectKeys(shape, inclusion, parents);
  const parameters = new Parameters();
  // Built even with no keys, so that a mistake in the options does not wait for data to show.
  const text = includeSql(shape.model, inclusion, keys, parameters);
  const build = inclusion.shape.reader(origin);
  const read: RowReader<{ slot: number; child: object }> = (raw) => ({
    slot: Number(raw.pop()) - 1,
    child: build(raw) as object,
  });
  // The position is the last field, which a record's reader leaves alone.
  const { packed } = build;
  read.packed = packed && ((row) => ({ slot: Number(lastField(row)) - 1, child: packed(row) as object }));
  const { rows } = keys.length
    ? await run({ text, values: parameters.values, read, output: join.target.output })
    : { rows: [] };

  const groups = keys.map((): object[] => []);
  for (const { slot, child } of rows) groups[slot].push(child);
  if (!join.many && groups.some((group) => group.length > 1)) {
    throw new MultipleRowsError(`${join.label} matches several rows for one record. Add orderBy to pick one.`);
  }
  parents.forEach((parent, i) => {
    const group = groups[slots[i]] ?? [];
    (parent as PlainObject)[inclusion.key] = join.many ? group.slice() : (group[0] ?? null);
  });
  await loadIncludes(
    inclusion.shape,
    rows.map(({ child }) => child),
    origin,
    run,
  );
}

export async function loadIncludes(shape: Shape, parents: unknown[], origin: Origin, run: Runner): Promise<void> {
  for (const inclusion of shape.inclusions) await loadOne(shape, inclusion, parents as object[], origin, run);
}
