import type { PlainObject } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import { execute } from '../../connection/statement/execute.js';
import type { ReadOptions, Statement } from '../../connection/statement/statement.js';
import { equal } from '../../where/comparisons.js';
import { checkTaken } from '../query/calls.js';
import { dropComputed } from '../row/build.js';
import { exclusively, keyOf } from '../row/record-call.js';
import { isUndoable, refresh } from '../row/refresh.js';
import { snapshotOf, type Values } from '../row/state.js';
import type { Table } from '../table/table.js';
import { checkCall } from './cache.js';
import { startReadOfOne, statementOfRows } from './find.js';
import { lookupStatement } from './lookup.js';
import { atMostOne } from './results.js';

export interface LoadOptions extends ReadOptions {
  /** The scopes to lift. Scopes never apply when a loaded record is read again by its key. */
  unscoped?: string | readonly string[] | undefined;
}

function conditionOfSetFields(table: Table, record: Values): PlainObject {
  const set = table.fields.filter(({ key }) => record[key] !== undefined);
  return Object.fromEntries(set.map(({ key }) => [key, equal(record[key])]));
}

/** Reads the row that matches `where` into the record; without that, by key once loaded, else by the fields set. */
export function load(table: Table, record: Values, where: unknown, options: LoadOptions = {}): Promise<boolean> {
  checkTaken('load', options, 'load');
  return exclusively(record, options.signal, async (route) => {
    let statement: Statement<RawRow>;
    if (where === undefined && snapshotOf(record)) {
      statement = { ...lookupStatement(table, keyOf(table, record, 'load'), fieldsOf), ...options };
    } else {
      const checked = checkCall(table, 'load', 'load', options);
      const condition = where === undefined ? conditionOfSetFields(table, record) : where;
      statement = statementOfRows(startReadOfOne(checked, condition, 'load'), fieldsOf);
    }
    const [row] = atMostOne(table, 'load', (await execute(route, statement)).rows);
    if (!row) return false;
    // Decoded first, so that a row that cannot be read changes nothing.
    for (const field of table.fields) field.decode(row[field.index]);
    const before = snapshotOf(record);
    const undoable = isUndoable(record, route.block);
    refresh(table, record, row, route, undoable, () => true);
    table.behaviour?.loaded(record, undoable ? route.block?.undoLog : undefined);
    if (table.key.some(({ index }) => before?.[index] !== row[index])) dropComputed(record);
    return true;
  });
}
