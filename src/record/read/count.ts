// `count` and `exists`.
import { checkOptions } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { READ_OPTIONS, type ReadOptions } from '../../connection/statement/statement.js';
import { compose } from '../../sql/compose.js';
import { checkComputed } from '../query/computed.js';
import { renderSelect } from '../query/render.js';
import { rowsOf } from '../query/rows.js';
import { checkUnscoped } from '../table/scope.js';
import type { Table } from '../table/table.js';
import { type Rendering, toCachedStatement } from './statement.js';

export interface AnyCountOptions extends ReadOptions {
  computed?: unknown;
  unscoped?: unknown;
}

const COUNT_OPTIONS = ['computed', 'unscoped', ...READ_OPTIONS];

const COUNT: Rendering = {
  variant: 'count',
  render: (rows) => [renderSelect({ ...rows, columns: [{ sql: 'count(*)' }] }), []],
};
const EXISTS: Rendering = { variant: 'exists', render: (rows) => [compose`SELECT EXISTS (${renderSelect(rows)})`, []] };

async function readScalar(
  table: Table,
  db: Db | undefined,
  where: unknown,
  { computed, unscoped, ...options }: AnyCountOptions,
  rendering: Rendering,
): Promise<string | null> {
  const source = { table, computed: checkComputed(table, computed), unscoped: checkUnscoped(table, unscoped) };
  const statement = toCachedStatement(rowsOf(source, where).query, where, rendering);
  return (await execute(resolve(db), { read: fieldsOf, ...statement, ...options })).rows[0][0];
}

export async function countRows(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<number> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.count`);
  return Number(await readScalar(table, db, where, options, COUNT));
}

export async function rowsExist(
  table: Table,
  db: Db | undefined,
  where: unknown = {},
  options: AnyCountOptions = {},
): Promise<boolean> {
  checkOptions(options, COUNT_OPTIONS, `${table.name}.exists`);
  return (await readScalar(table, db, where, options, EXISTS)) === 't';
}
