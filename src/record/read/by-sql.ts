import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { parseSqlArguments, type SqlArguments } from '../../connection/raw.js';
import { execute } from '../../connection/statement/execute.js';
import { afterResult } from '../../connection/statement/failures.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { buildRecord, toSnapshot } from '../row/build.js';
import type { Table } from '../table/table.js';

export async function findBySql(table: Table, db: Db | undefined, args: SqlArguments<ReadOptions>): Promise<unknown[]> {
  const call = `${table.name}.findBySql`;
  const { route, statement } = parseSqlArguments(args, READ_OPTIONS, call, db);
  const { rows, columns, tag } = await execute(route, {
    read: fieldsOf,
    describe: true,
    output: table.output,
    table,
    ...statement,
  });
  try {
    const fields = columns.map(({ name }) => table.fields.find((field) => field.columnName === name));
    const repeated = fields.find((field, i) => field && fields.indexOf(field) !== i);
    if (repeated) throw new UsageError(`${call}: two columns are called ${repeated.sql}. Select one table's columns.`);
    if (columns.length > 0 && !fields.some(Boolean))
      throw new UsageError(`${call}: no selected column belongs to a field.`);
    return rows.map((row) => buildRecord(table, toSnapshot(table, fields, row), route.origin));
  } catch (error) {
    throw afterResult(error, statement, tag);
  }
}
