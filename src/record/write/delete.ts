// Deletes one row by its key.
import { checkOptions } from '../../checks.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve, type Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { ALL_LIFTED } from '../query/rows.js';
import { claim, exclusively, identify, type RowIdentity } from '../row/record-call.js';
import { RecordUndo } from '../row/refresh.js';
import { extrasOf, originOfRecord, setState, snapshotOf, type Values } from '../row/state.js';
import { encodeKey } from '../table/keys.js';
import { checkUnscoped, NONE_LIFTED } from '../table/scope.js';
import type { Table } from '../table/table.js';
import { checkOneRow, findUnreached, stale } from './outcomes.js';
import { deleteSql } from './write-sql.js';

async function deleteRow(
  table: Table,
  route: Route,
  identity: RowIdentity,
  unscoped: readonly string[],
  { signal, prepare }: CallOptions,
): Promise<boolean> {
  const { rowCount } = await execute(route, {
    signal,
    prepare,
    table,
    writes: true,
    ...deleteSql(table, identity, unscoped),
  });
  checkOneRow(table, rowCount);
  return rowCount === 1;
}

export function deleteByPk(
  table: Table,
  db: Db | undefined,
  key: unknown,
  options: CallOptions & { unscoped?: unknown } = {},
): Promise<boolean> {
  table.requireWritable();
  checkOptions(options, ['unscoped', ...CALL_OPTIONS], `${table.name}.deleteByPk`);
  const identity = { key: encodeKey(table, key, 'deleteByPk') };
  return deleteRow(table, resolve(db), identity, checkUnscoped(table, options.unscoped), options);
}

export function deleteRecord(table: Table, record: Values, options: CallOptions = {}): Promise<boolean> {
  checkOptions(options, CALL_OPTIONS, 'delete');
  table.requireWritable();
  return exclusively(record, options.signal, async (route) => {
    const snapshot = snapshotOf(record);
    claim(table, record, route);
    const identity = identify(table, record, 'delete');
    // A record that was never loaded is only a key, which chooses among the rows in the scopes.
    if (!(await deleteRow(table, route, identity, snapshot ? ALL_LIFTED : NONE_LIFTED, options))) {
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
