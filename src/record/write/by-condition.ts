// `updateWhere` and `deleteWhere`.
import { checkOptions } from '../../checks.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { compileRequired, whereClause } from '../../where/compile.js';
import { checkWritable, toValues } from '../row/values.js';
import { isByKey } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { versionBump } from './write-sql.js';

/** A prepared statement keeps its parameters' types when a column changes, and these would round without an error. */
const ROUNDING = ['real', 'double', 'numeric', 'money', 'date', 'time', 'timetz', 'timestamp', 'timestamptz'];

/** What follows SET. It counts the write in the version field, unless `values` sets that. */
export function assignments(table: Table, values: unknown, parameters: Parameters): string {
  const given = toValues(table, values);
  const fields = Object.keys(given).map((key) => checkWritable(table.field(key)));
  if (fields.length === 0) throw new UsageError(`${table.name}: an update needs at least one value.`);
  const bump = versionBump(table, fields);
  return [...fields.map((field) => `${field.sql} = ${parameters.value(field, given[field.key])}`), ...bump].join(', ');
}

async function writeWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: CallOptions,
  call: string,
  values?: { set: unknown },
): Promise<number> {
  table.requireWritable();
  checkOptions(options, CALL_OPTIONS, `${table.name}.${call}`);
  const parameters = new Parameters();
  const given = values && toValues(table, values.set);
  const head = given ? `UPDATE ${table.sql} SET ${assignments(table, given, parameters)}` : `DELETE FROM ${table.sql}`;
  const text = head + whereClause(compileRequired(where, table.scope(parameters), call));
  const mayRound = (): boolean =>
    [...table.key, ...Object.keys(given ?? {}).map((key) => table.field(key))].some(({ type }) =>
      ROUNDING.includes(type),
    );
  const stablePlan = isByKey(table, where) && !parameters.inFragment && !mayRound();
  const statement = { text, values: parameters.values, stablePlan, table, writes: true, ...options };
  return (await execute(resolve(db), statement)).rowCount!;
}

export function updateWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  values: unknown,
  options: CallOptions = {},
): Promise<number> {
  return writeWhere(table, db, where, options, 'updateWhere', { set: values });
}

export function deleteWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: CallOptions = {},
): Promise<number> {
  return writeWhere(table, db, where, options, 'deleteWhere');
}
