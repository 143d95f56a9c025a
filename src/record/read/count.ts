// `count` and `exists`.
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { compose } from '../../sql/compose.js';
import type { AnyFindOptions } from '../query/options.js';
import { planUnselected } from '../query/plan.js';
import { renderSelect } from '../query/render.js';
import type { Table } from '../table/table.js';
import { cached, checkCall, type ToTemplate } from './cache.js';
import { startRead, statementOf } from './find.js';

async function readScalar(
  table: Table,
  method: 'count' | 'exists',
  db: Db | undefined,
  where: unknown = {},
  options?: AnyFindOptions,
): Promise<string | null> {
  const read = startRead(checkCall(table, 'count', method, options), where);
  const { planned, slots } = cached(read, () => {
    const query = planUnselected({ ...read.find, order: [] }, read.rows());
    const sql =
      method === 'count'
        ? renderSelect({ ...query, columns: [{ sql: 'count(*)' }] })
        : compose`SELECT EXISTS (${renderSelect(query)})`;
    return (toTemplate: ToTemplate) => toTemplate(sql, []);
  });
  return (await execute(resolve(db), statementOf(read, planned, slots, fieldsOf))).rows[0][0];
}

export async function countRows(
  table: Table,
  db: Db | undefined,
  where?: unknown,
  options?: AnyFindOptions,
): Promise<number> {
  return Number(await readScalar(table, 'count', db, where, options));
}

export async function rowsExist(
  table: Table,
  db: Db | undefined,
  where?: unknown,
  options?: AnyFindOptions,
): Promise<boolean> {
  return (await readScalar(table, 'exists', db, where, options)) === 't';
}
