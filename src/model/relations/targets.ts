// The targets of a `manyToMany` that a call names, by their records or their primary keys.
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { RecordNotFoundError, UsageError } from '../../errors.js';
import { sharedTenant } from '../../record/query/fixed-keys.js';
import { KEY_POSITION, listedKeys } from '../../record/query/key-list.js';
import { joinedWith } from '../../record/query/query.js';
import { renderSelect } from '../../record/query/render.js';
import { rowsOfHop } from '../../record/query/rows.js';
import { toStatement } from '../../record/read/statement.js';
import { Stateful } from '../../record/row/state.js';
import type { Field } from '../../record/table/field.js';
import { encodeKey } from '../../record/table/keys.js';
import type { Join } from '../../record/table/table.js';
import { foreignKeyTo } from '../parent-key.js';

export type Key = readonly string[];

export interface Target {
  /** The target's primary key, or the fields that a link refers to. */
  readonly by: readonly Field[];
  readonly key: Key;
}

export function targetsIn({ label, target, to }: Join, given: readonly unknown[], call: string): Target[] {
  const isByPrimaryKey = to.length === target.key.length && to.every((field, i) => field === target.key[i]);
  return given.map((one) =>
    one instanceof Stateful
      ? { by: to, key: foreignKeyTo(one, target, to, label) }
      : { by: isByPrimaryKey ? to : target.key, key: encodeKey(target, one, call) },
  );
}

/** Reads `fields` of each target's row. The entry is undefined for a target that the relation cannot see. */
export async function findTargets(
  { hops, target: table }: Join,
  targets: readonly Target[],
  fields: readonly Field[],
  route: Route,
): Promise<(RawRow | undefined)[]> {
  const { query, names } = rowsOfHop(hops[1]);
  const columns = [...fields.map((field) => field.sqlIn(names)), KEY_POSITION].map((sql) => ({ sql }));
  const found = new Map<Target, RawRow>();
  async function findBy(by: readonly Field[]): Promise<void> {
    const some = targets.filter((target) => target.by === by);
    const keys = some.map(({ key }) => key);
    const { from, tests } = listedKeys(query.alias, by, keys);
    const rows = joinedWith(query, from, [...tests, ...sharedTenant(query.alias, by, keys)]);
    const statement = toStatement(table, renderSelect({ ...rows, columns }));
    for (const row of (await execute(route, { ...statement, read: fieldsOf, output: table.output })).rows)
      found.set(some[Number(row.pop()) - 1], row);
  }
  await Promise.all(Array.from(new Set(targets.map(({ by }) => by)), findBy));
  return targets.map((target) => found.get(target));
}

export function notFound({ label, target }: Join, position: number): RecordNotFoundError {
  return new RecordNotFoundError(
    `${label}: the ${target.name} at index ${position} does not exist, or is outside the scopes or the where of the relation.`,
  );
}

/** What a link to this row holds. @param row The values of the fields that links refer to. */
export function keyOfLink({ label, to }: Join, row: RawRow): Key {
  const unset = to.find((_, i) => row[i] === null);
  if (unset) throw new UsageError(`${label}: ${unset.label} is NULL, so no row can refer to it.`);
  return row as string[];
}
