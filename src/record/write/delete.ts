// Deletes one row by its key.
import { checkOptions } from '../../checks.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { claim, exclusively, identify, type RowIdentity } from '../row/record-call.js';
import { RecordUndo } from '../row/refresh.js';
import { extrasOf, originOfRecord, setState, snapshotOf, type Values } from '../row/state.js';
import { encodeKey } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { checkOneRow, findUnreached, stale } from './outcomes.js';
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
    const identity = identify(table, record, 'delete');
    if (!(await deleteRow(table, route, identity, options))) {
      if (snapshot && table.version && !(await findUnreached(table, route, identity, options)))
        throw stale(table, 'deleted');
      // A trigger or rule may have kept the row, so the record goes on standing for it.
      return false;
    }
    route.block?.undoLog?.add(record, new RecordUndo(snapshot));
    extrasOf(record).deleted = snapshot ?? extrasOf(record).deleted;
    setState(record, undefined, originOfRecord(record));
    return true;
  });
}
