// Judges how many rows a write by key reached.
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import { mayHaveBeenStored, MultipleRowsError, StaleRecordError } from '../../errors.js';
import { compose, type Sql, typedLike } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import type { Namespace } from '../../where/expression.js';
import { withEquality } from '../../where/operands.js';
import { narrowed } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { ALL_LIFTED, rowsOf } from '../query/rows.js';
import { lookupStatement } from '../read/lookup.js';
import { toStatement } from '../read/statement.js';
import type { RowIdentity } from '../row/record-call.js';
import type { Change } from '../row/values.js';
import type { Field } from '../table/field.js';
import { KeyCondition } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { valueSql } from './write-sql.js';

export function stale(table: Table, action: string): StaleRecordError {
  const cause = table.version ? 'was changed or deleted' : 'was deleted, or its key was changed,';
  return new StaleRecordError(
    `${table.name} was not ${action}: its row ${cause} since it was loaded, or a policy hides it. Load it again.`,
  );
}

export function checkOneRow(table: Table, count: number | null): void {
  if (count !== null && count > 1) {
    const problem = `the write reached ${count} rows, so its key is not unique in the table and those that inherit from it`;
    throw mayHaveBeenStored(new MultipleRowsError(`${table.name}: ${problem}.`));
  }
}

/**
 * The error for a skipped write. It may be stored even so: a trigger that returns NULL may have written a child table.
 */
export function skipped(table: Table, action: string): StaleRecordError {
  return mayHaveBeenStored(new StaleRecordError(`${table.name}: a trigger, rule or policy skipped the ${action}.`));
}

/** After a write that reached no row: the row, if it is there with the version that the write asked for. */
export async function findUnreached(
  table: Table,
  route: Route,
  { key, version }: RowIdentity,
  { signal }: CallOptions,
): Promise<RawRow | undefined> {
  const [row] = (await execute(route, { ...lookupStatement(table, key, fieldsOf), replica: false, signal })).rows;
  return version === undefined || row?.[table.version!.index] === version ? row : undefined;
}

/** Tests that the column `stored` holds `value` already, so that writing it would change nothing. */
export function holdsSql(field: Field, stored: string, value: Sql, isTyped: boolean): Sql {
  if (isTyped && field.abilities.hasExactEquality)
    return compose`${withEquality(field, stored)} IS NOT DISTINCT FROM ${withEquality(field, value)}`;
  return compose`${stored}::text IS NOT DISTINCT FROM ${value}::text`;
}

/** As `holdsSql`, for a value in text form or as SQL. */
export function holdsChange(stored: string, change: Change, names: Namespace): Sql {
  const value = valueSql(change, names);
  if (change.value instanceof Fragment) return holdsSql(change.field, stored, value, false);
  return holdsSql(change.field, stored, compose`(${typedLike(stored, value)})`, true);
}

/** Whether the row has these values already, as when a trigger suppressed an update that would change nothing. */
export async function isRedundant(
  table: Table,
  route: Route,
  { key }: RowIdentity,
  changes: readonly Change[],
  { signal }: CallOptions,
): Promise<boolean> {
  const { query, names } = rowsOf({ table, unscoped: ALL_LIFTED }, new KeyCondition(table, key));
  const tests = changes.map((change) => holdsChange(change.field.sql, change, names));
  const statement = toStatement(table, renderSelect(narrowed(query, tests)));
  return (await execute(route, { ...statement, prepare: false, replica: false, signal })).rowCount === 1;
}
