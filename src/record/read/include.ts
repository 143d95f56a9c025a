// Loads relations for rows that have been found: one statement per relation.
import type { PlainObject } from '../../checks.js';
import { lastField, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/session/route.js';
import type { Statement } from '../../connection/statement/statement.js';
import { MultipleRowsError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { compileTests, whereClause } from '../../where/compile.js';
import { KEY_POSITION, keyList } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { orderClause, orderOf } from './order.js';
import { resultReader, storedText } from './results.js';
import { type FindPlan, selectList, selectSql } from './select.js';

export type Runner = <T>(statement: Statement<T>) => Promise<{ rows: T[] }>;

type Included = FindPlan['includes'][number];

function includeSql(owner: Table, { join, plan }: Included, keys: RawRow[], parameters: Parameters): string {
  const { target } = join;
  const scope = target.scope(parameters);
  const list = keyList(owner, join.from, keys, parameters);
  const related = [join.matches(list.columns, scope.tables[0])];
  if (plan.limit !== undefined) {
    const perParent = selectSql(plan, scope, selectList(plan), related);
    return `SELECT related.*, ${KEY_POSITION} FROM ${list.from}, LATERAL (${perParent}) AS related`;
  }
  const where = whereClause([...related, ...compileTests(plan.where, scope)]);
  const order = join.many ? orderClause(plan.order ?? orderOf(target, undefined), scope) : '';
  return `SELECT ${selectList(plan)}, ${KEY_POSITION} FROM ${list.from}, ${target.sql}${where}${order}`;
}

/** The distinct keys of the parents, and for each parent the index of its key; -1 if part of it is NULL. */
function collectKeys(
  plan: FindPlan,
  { join }: Included,
  parents: readonly object[],
): { keys: RawRow[]; slots: number[] } {
  const keys: RawRow[] = [];
  const seen = new Map<string, number>();
  const slots = parents.map((parent) => {
    const key = join.from.map((field) => storedText(plan, parent, field));
    if (key.includes(null)) return -1;
    const text = key.join('\0');
    return seen.get(text) ?? seen.set(text, keys.push(key) - 1).get(text)!;
  });
  return { keys, slots };
}

async function loadOne(
  plan: FindPlan,
  included: Included,
  parents: object[],
  origin: Origin,
  run: Runner,
): Promise<void> {
  const { join } = included;
  const { keys, slots } = collectKeys(plan, included, parents);
  const parameters = new Parameters();
  // Built even with no keys, so that a mistake in the options does not wait for data to show.
  const text = includeSql(plan.table, included, keys, parameters);
  const build = resultReader(included.plan, origin);
  // The position is the last field, which the readers leave alone.
  const read = (row: ServerRow): { slot: number; child: object } => ({
    slot: Number(lastField(row)) - 1,
    child: build(row) as object,
  });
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
    (parent as PlainObject)[included.key] = join.many ? group.slice() : (group[0] ?? null);
  });
  await loadIncludes(
    included.plan,
    rows.map(({ child }) => child),
    origin,
    run,
  );
}

export async function loadIncludes(plan: FindPlan, parents: unknown[], origin: Origin, run: Runner): Promise<void> {
  for (const included of plan.includes) await loadOne(plan, included, parents as object[], origin, run);
}
