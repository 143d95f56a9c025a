// Brings a record in line with its row, in a way that a rollback can reverse.
import type { Block } from '../../connection/context/block.js';
import type { Undo } from '../../connection/context/undo-log.js';
import type { Route } from '../../connection/route/route.js';
import type { Parameter } from '../../types/untyped.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { assign, originOfRecord, setState, type Snapshot, snapshotOf, type Values } from './state.js';

/** Puts back a record's snapshot, and each value that was taken from the server and has not been edited since. */
export class RecordUndo implements Undo<Values> {
  private readonly taken = new Map<Field, { before: unknown; stored: Parameter }>();

  constructor(private readonly snapshot: Snapshot | undefined) {}

  took(field: Field, before: unknown, stored: Parameter): void {
    const earlier = this.taken.get(field);
    this.taken.set(field, { before: earlier && field.holds(before, earlier.stored) ? earlier.before : before, stored });
  }

  absorb(later: RecordUndo): void {
    for (const [field, { before, stored }] of later.taken) this.took(field, before, stored);
  }

  run(record: Values): void {
    setState(record, this.snapshot, originOfRecord(record));
    for (const [field, { before, stored }] of this.taken) {
      if (field.holds(record[field.key], stored)) assign(record, field.key, before);
    }
  }
}

/** Whether a rollback of `block`, or of a block around it, would change the record. */
export function isUndoable(record: Values, block: Block | undefined): boolean {
  return block !== undefined && (block.undoLog?.has(record) || isUndoable(record, block.parent));
}

/** Makes `row` the record's snapshot, and sets the fields that `takes` picks from it. */
export function refresh(
  table: Table,
  record: Values,
  row: Snapshot,
  route: Route,
  undoable: boolean,
  takes: (field: Field) => boolean,
): void {
  const replaced = table.fields.filter(takes);
  const undoLog = undoable ? route.block?.undoLog : undefined;
  if (undoLog) {
    const undo = new RecordUndo(snapshotOf(record));
    for (const field of replaced) undo.took(field, record[field.key], row[field.index]!);
    undoLog.add(record, undo);
  }
  setState(record, row, originOfRecord(record) ?? route.origin);
  // Every field is tried, so that a record whose row was written gets its key even if another value cannot be read.
  let failure: unknown;
  for (const field of replaced) {
    try {
      record[field.key] = field.decode(row[field.index]!);
    } catch (error) {
      failure ??= error;
    }
  }
  if (failure) throw failure as Error;
}
