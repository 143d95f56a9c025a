// `count` and `exists`.
import { checkOptions } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { Parameters } from '../../sql/parameters.js';
import { compileTests, whereClause } from '../../where/compile.js';
import type { Table } from '../table/table.js';
import { planComputed, withComputed } from './computed.js';

export interface AnyCountOptions extends ReadOptions {
  computed?: unknown;
}

const COUNT_OPTIONS = ['computed', ...READ_OPTIONS];

async function readScalar(
  table: Table,
  db: Db | undefined,
  where: unknown,
  { computed, ...options }: AnyCountOptions,
  wrap: (from: string) => string,
): Promise<string | null> {
  const parameters = new Parameters();
  const scope = withComputed(table.scope(parameters), planComputed(table, computed));
  const text = wrap(`FROM ${table.sql}${whereClause(compileTests(where, scope))}`);
  return (
    await execute(resolve(db), {
      text,
      values: parameters.values,
      guards: parameters.knownGuards(),
      read: fieldsOf,
      table,
      ...options,
    })
  ).rows[0][0];
}

export async function countRows(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<number> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.count`);
  return Number(await readScalar(table, db, where, options, (from) => `SELECT count(*) ${from}`));
}

export async function rowsExist(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<boolean> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.exists`);
  return (await readScalar(table, db, where, options, (from) => `SELECT EXISTS (SELECT ${from})`)) === 't';
}
