// Judges how many rows a write by key reached.
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import { mayHaveBeenStored, MultipleRowsError, StaleRecordError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { Parameters, typedLike } from '../../sql/parameters.js';
import { whereClause } from '../../where/compile.js';
import { comparable } from '../../where/operands.js';
import { lookupStatement } from '../read/lookup.js';
import type { RowIdentity } from '../row/record-call.js';
import type { Change } from '../row/values.js';
import type { Field } from '../table/field.js';
import { keyTest } from '../table/keys.js';
import type { Table } from '../table/table.js';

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

/** A trigger that returns NULL may have done the write in another way, such as to a child table. */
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
export function holdsSql(field: Field, stored: string, value: string, isTyped: boolean): string {
  const hasExactEquality = isTyped && !['citext', 'interval', 'xml', 'other'].includes(field.type);
  if (hasExactEquality) return `${comparable(field, stored)} IS NOT DISTINCT FROM ${comparable(field, value)}`;
  return `${stored}::text IS NOT DISTINCT FROM ${value}::text`;
}

/** As `holdsSql`, for a value in text form or as SQL. */
export function holdsChange(stored: string, { field, value }: Change, parameters: Parameters): string {
  if (value instanceof Fragment) return holdsSql(field, stored, parameters.expression(value, field), false);
  return holdsSql(field, stored, `(${typedLike(stored, parameters.bind(value))})`, true);
}

/** Whether the row has these values already, as when a trigger suppressed an update that would change nothing. */
export async function isRedundant(
  table: Table,
  route: Route,
  { key }: RowIdentity,
  changes: readonly Change[],
  { signal }: CallOptions,
): Promise<boolean> {
  const parameters = new Parameters([...key]);
  const tests = [keyTest(table, 1), ...changes.map((change) => holdsChange(change.field.sql, change, parameters))];
  const text = `SELECT FROM ${table.sql}${whereClause(tests)}`;
  return (
    (await execute(route, { text, values: parameters.values, prepare: false, replica: false, signal })).rowCount === 1
  );
}
