// `updateWhere` and `deleteWhere`.
import { checkOptions } from '../../checks.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { compileRequired, whereClause } from '../../where/compile.js';
import { resultReader } from '../read/results.js';
import { type Change, toChange, toValues } from '../row/values.js';
import { isByKey } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { type AnyWriteOptions, planReturning, returningClause, WRITE_OPTIONS } from './returning.js';
import { versionBump } from './write-sql.js';

export function changesOf(table: Table, values: unknown): Change[] {
  const changes = Object.entries(toValues(table, values)).map(([key, value]) => toChange(table.field(key), value));
  if (changes.length === 0) throw new UsageError(`${table.name}: an update needs at least one value.`);
  return changes;
}

/** What follows SET. It counts the write in the version field, unless one of the changes sets that. */
export function assignments(table: Table, changes: readonly Change[], parameters: Parameters): string {
  const set = changes.map(({ field, value }) => `${field.sql} = ${parameters.encoded(field, value)}`);
  return [
    ...set,
    ...versionBump(
      table,
      changes.map(({ field }) => field),
    ),
  ].join(', ');
}

async function writeWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyWriteOptions,
  call: string,
  head: (parameters: Parameters) => string,
): Promise<number | unknown[]> {
  table.requireWritable();
  checkOptions(options, WRITE_OPTIONS, `${table.name}.${call}`);
  const { returns, signal, prepare } = options;
  const plan = returns === undefined ? undefined : planReturning(table, returns);
  const parameters = new Parameters();
  const text =
    head(parameters) +
    whereClause(compileRequired(where, table.scope(parameters), call)) +
    returningClause(plan?.selected ?? []);
  const route = resolve(db);
  const { rows, rowCount } = await execute(route, {
    text,
    values: parameters.values,
    read: plan && resultReader(plan, route.origin),
    output: plan && table.output,
    stablePlan: isByKey(table, where) && !parameters.inFragment,
    guards: parameters.knownGuards(),
    table,
    writes: true,
    signal,
    prepare,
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
  const head = (parameters: Parameters): string =>
    `UPDATE ${table.sql} SET ${assignments(table, changesOf(table, values), parameters)}`;
  return writeWhere(table, db, where, options, 'updateWhere', head);
}

export function deleteWhere(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyWriteOptions = {},
): Promise<number | unknown[]> {
  return writeWhere(table, db, where, options, 'deleteWhere', () => `DELETE FROM ${table.sql}`);
}
