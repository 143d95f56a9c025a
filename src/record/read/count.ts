// `count` and `exists`.
import { checkOptions } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { compose, type Sql } from '../../sql/compose.js';
import { checkComputed } from '../query/computed.js';
import type { Query } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { rowsOf } from '../query/rows.js';
import { checkUnscoped } from '../table/scope.js';
import type { Table } from '../table/table.js';
import { toStatement } from './statement.js';

export interface AnyCountOptions extends ReadOptions {
  computed?: unknown;
  unscoped?: unknown;
}

const COUNT_OPTIONS = ['computed', 'unscoped', ...READ_OPTIONS];

async function readScalar(
  table: Table,
  db: Db | undefined,
  where: unknown,
  { computed, unscoped, ...options }: AnyCountOptions,
  render: (rows: Query) => Sql,
): Promise<string | null> {
  const source = { table, computed: checkComputed(table, computed), unscoped: checkUnscoped(table, unscoped) };
  const statement = toStatement(table, render(rowsOf(source, where).query));
  return (await execute(resolve(db), { ...statement, read: fieldsOf, ...options })).rows[0][0];
}

export async function countRows(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<number> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.count`);
  const render = (rows: Query): Sql => renderSelect({ ...rows, columns: [{ sql: 'count(*)' }] });
  return Number(await readScalar(table, db, where, options, render));
}

export async function rowsExist(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<boolean> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.exists`);
  const render = (rows: Query): Sql => compose`SELECT EXISTS (${renderSelect(rows)})`;
  return (await readScalar(table, db, where, options, render)) === 't';
}
