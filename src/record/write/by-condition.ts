// `updateWhere` and `deleteWhere`.
import { checkOptions, type PlainObject } from '../../checks.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { UsageError } from '../../errors.js';
import { compose, joined, type Sql } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import { refuseEmpty } from '../../where/compile.js';
import type { Namespace } from '../../where/expression.js';
import { isTenantIn } from '../query/fixed-keys.js';
import { whereClause } from '../query/render.js';
import { rowsOf } from '../query/rows.js';
import { resultReader } from '../read/results.js';
import { toStatement } from '../read/statement.js';
import { type Change, toChange, toValues } from '../row/values.js';
import { Field } from '../table/field.js';
import { isKeyCondition } from '../table/keys.js';
import { checkUnscoped } from '../table/scope.js';
import type { Table } from '../table/table.js';
import { type AnyWriteOptions, planReturning, returningClause, WRITE_OPTIONS } from './returning.js';
import { valueSql, versionBump } from './write-sql.js';

/**
 * The changes of an update by values. It gives a promise only if a validator of a model does.
 * @param excluded The fields that an upsert takes from the new row.
 */
export function changesOf(
  table: Table,
  kind: 'update' | 'upsert',
  values: unknown,
  excluded: readonly Field[] = [],
): Change[] | Promise<Change[]> {
  const given = toValues(table, values);
  if (Object.keys(given).length + excluded.length === 0)
    throw new UsageError(`${table.name}: an update needs at least one value.`);
  const encode = (added: PlainObject): Change[] =>
    [...Object.entries(given), ...Object.entries(added)].map(([key, value]) => toChange(table.field(key), value));
  if (!table.behaviour) return encode({});
  const bySql = Object.fromEntries(excluded.map(({ key, sql }) => [key, new Fragment([`excluded.${sql}`])]));
  return table.behaviour.write(kind, { ...given, ...bySql }, encode);
}

/**
 * What follows SET. A bare field takes its value from an upsert's new row. The version field is incremented, unless one
 * of the changes sets it.
 */
export function assignments(table: Table, changes: readonly (Field | Change)[], names: Namespace): Sql {
  const fields = changes.map((change) => (change instanceof Field ? change : change.field));
  const set = changes.map((change, i) => {
    if (change instanceof Field) return `${change.sql} = excluded.${change.sql}`;
    // Citus lets an update name the tenant only if it can see that it stays.
    const value = isTenantIn(names.tests, change) ? `${names.prefix}${change.field.sql}` : valueSql(change, names);
    return compose`${fields[i].sql} = ${value}`;
  });
  return joined([...set, ...versionBump(table, fields)]);
}

async function writeWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyWriteOptions,
  update?: { values: unknown },
): Promise<number | unknown[]> {
  const call = update ? 'updateWhere' : 'deleteWhere';
  table.requireWritable();
  checkOptions(options, WRITE_OPTIONS, `${table.name}.${call}`);
  const { returns, signal, prepare } = options;
  const plan = returns === undefined ? undefined : planReturning(table, returns);
  let changes = update && changesOf(table, 'update', update.values);
  if (changes instanceof Promise) changes = await changes;
  const { query, names } = rowsOf({ table, unscoped: checkUnscoped(table, options.unscoped) }, where);
  refuseEmpty(where, `${table.name}.${call}`);
  const head = changes
    ? compose`UPDATE ${table.sql} SET ${assignments(table, changes, names)}`
    : `DELETE FROM ${table.sql}`;
  const written = toStatement(table, [head, whereClause(query.tests), returningClause(plan?.selected ?? [])]);
  const route = resolve(db);
  const { rows, rowCount } = await execute(route, {
    read: plan && resultReader(plan, route.origin),
    output: plan && table.output,
    stablePlan: isKeyCondition(table, where) && written.guards !== undefined,
    writes: true,
    signal,
    prepare,
    ...written,
  });
  return plan ? rows : rowCount!;
}

export function updateWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  values: unknown,
  options: AnyWriteOptions = {},
): Promise<number | unknown[]> {
  return writeWhere(table, db, where, options, { values });
}

export function deleteWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyWriteOptions = {},
): Promise<number | unknown[]> {
  return writeWhere(table, db, where, options);
}
