import type { ResultColumn } from '../../connection/driver/exchange.js';
import { fieldsOf, type RowReader } from '../../connection/driver/rows.js';
import { parseSqlArguments, type SqlArguments } from '../../connection/raw.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { buildRecord, toSnapshot } from '../row/build.js';
import type { Table } from '../table/table.js';

export async function findBySql(table: Table, db: Db | undefined, args: SqlArguments<ReadOptions>): Promise<unknown[]> {
  const call = `${table.name}.findBySql`;
  const { statement } = parseSqlArguments(args, READ_OPTIONS, call);
  const route = resolve(db);
  function describe(columns: readonly ResultColumn[]): RowReader<unknown> {
    const fields = columns.map(({ name }) => table.fields.find((field) => field.columnName === name));
    const repeated = fields.find((field, i) => field && fields.indexOf(field) !== i);
    if (repeated) throw new UsageError(`${call}: two columns are called ${repeated.sql}. Select one table's columns.`);
    if (!fields.some(Boolean)) throw new UsageError(`${call}: no selected column belongs to a field.`);
    return (row) => buildRecord(table, toSnapshot(table, fields, fieldsOf(row)), route.origin);
  }
  return (await execute(route, { ...statement, describe, output: table.output, table })).rows;
}
