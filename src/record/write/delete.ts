// Deletes one row by its key.
import { checkOptions } from '../../checks.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { claim, exclusively, identify, type RowIdentity } from '../row/record-call.js';
import { extrasOf, originOfRecord, setState, snapshotOf, type Values } from '../row/state.js';
import { encodeKey } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { checkOneRow, stale } from './outcomes.js';
import { deleteSql } from './write-sql.js';

async function deleteRow(table: Table, route: Route, identity: RowIdentity, options: CallOptions): Promise<boolean> {
  const { rowCount } = await execute(route, { ...deleteSql(table, identity), ...options, table, writes: true });
  checkOneRow(table, rowCount);
  return rowCount === 1;
}

export function deleteByPk(
  table: Table,
  db: Db | undefined,
  key: unknown,
  options: CallOptions = {},
): Promise<boolean> {
  table.requireWritable();
  checkOptions(options, CALL_OPTIONS, `${table.name}.deleteByPk`);
  return deleteRow(table, resolve(db), { key: encodeKey(table, key, 'deleteByPk') }, options);
}

export function deleteRecord(table: Table, record: Values, options: CallOptions = {}): Promise<boolean> {
  checkOptions(options, CALL_OPTIONS, 'delete');
  table.requireWritable();
  return exclusively(record, options.signal, async (route) => {
    const snapshot = snapshotOf(record);
    claim(table, record, route);
    const deleted = await deleteRow(table, route, identify(table, record, 'delete'), options);
    if (!deleted && snapshot && table.version) throw stale(table, 'deleted');
    route.block?.undoLog?.add(record, (owner) => setState(owner, snapshot, originOfRecord(owner)));
    extrasOf(record).deleted = snapshot ?? extrasOf(record).deleted;
    setState(record, undefined, originOfRecord(record));
    return deleted;
  });
}
