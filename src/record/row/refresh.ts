// Brings a record in line with its row, in a way that a rollback can reverse.
import type { RawRow } from '../../connection/driver/rows.js';
import type { Block } from '../../connection/session/block.js';
import type { Route } from '../../connection/session/route.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { assign, originOfRecord, setState, snapshotOf, type Values } from './state.js';

/** Whether a rollback of `block`, or of a block around it, would change the record. */
export function isUndoable(record: Values, block: Block | undefined): boolean {
  return block !== undefined && (block.undoLog?.has(record) || isUndoable(record, block.parent));
}

/**
 * Makes `row` the record's snapshot, and sets the fields that `takes` picks from it. With `undoable`, a rollback puts
 * back the old snapshot, and the old value of each such field that has not been edited since.
 */
export function refresh(
  table: Table,
  record: Values,
  row: RawRow,
  route: Route,
  undoable: boolean,
  takes: (field: Field) => boolean,
): void {
  const replaced = table.fields.filter(takes);
  const undoLog = undoable ? route.block?.undoLog : undefined;
  if (undoLog) {
    const snapshot = snapshotOf(record);
    const values = replaced.map(({ key }) => record[key]);
    undoLog.add(record, (owner) => {
      setState(owner, snapshot, originOfRecord(owner));
      replaced.forEach((field, i) => {
        if (field.holds(owner[field.key], row[field.index])) assign(owner, field.key, values[i]);
      });
    });
  }
  setState(record, row, originOfRecord(record) ?? route.origin);
  // Every field is tried, so that a record whose row was written gets its key even if another value cannot be read.
  let failure: unknown;
  for (const field of replaced) {
    try {
      record[field.key] = field.decode(row[field.index]);
    } catch (error) {
      failure ??= error;
    }
  }
  if (failure) throw failure as Error;
}
