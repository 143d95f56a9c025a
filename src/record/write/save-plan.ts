// What a save is to write.
import type { PlainObject } from '../../checks.js';
import type { UndoLog } from '../../connection/context/undo-log.js';
import { Fragment } from '../../sql/fragment.js';
import { checkAdoptedEdit } from '../row/adopt.js';
import { identify, type RowIdentity } from '../row/record-call.js';
import { extrasOf, type Snapshot, snapshotOf, type Values } from '../row/state.js';
import { type Change, isDirty, toChange } from '../row/values.js';
import type { Assignments } from '../table/behaviour.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

export interface SavePlan {
  /** The row as the record knew it; undefined for an insert. */
  readonly snapshot: Snapshot | undefined;
  readonly changes: readonly Change[];
  /**
   * Present for an update. `unread` are the fields that a partly loaded model lacks, and must still lack afterwards.
   */
  readonly update?: {
    readonly identity: RowIdentity;
    readonly dirty: readonly Field[];
    readonly unread: readonly Field[];
  };
  /** The row as it should be afterwards, as far as that is known. */
  readonly expected: Snapshot;
  /** The record's values when the save began, to tell which were assigned while it ran. */
  readonly before: readonly unknown[];
  /** What a model writes beyond the record's own values. The record gets these only once they are stored. */
  readonly added?: PlainObject;
  readonly assignments?: Assignments;
}

const NO_FIELDS: readonly Field[] = [];

function valueOf({ key }: Field, record: Values, added: PlainObject | undefined): unknown {
  return added?.[key] === undefined ? record[key] : added[key];
}

function changesToUpdate(
  table: Table,
  record: Values,
  dirty: Field[],
  snapshot: Snapshot,
  added?: PlainObject,
): Change[] {
  const fields = table.version ? dirty.filter((field) => field !== table.version) : dirty;
  const changes = fields.map((field) => toChange(field, valueOf(field, record, added), snapshot[field.index]));
  if (extrasOf(record).adopted === snapshot) for (const change of changes) checkAdoptedEdit(change, snapshot);
  return changes;
}

function changesToInsert(table: Table, record: Values, added?: PlainObject): Change[] {
  const { deleted } = extrasOf(record);
  const changes = [];
  for (const field of table.fields) {
    const own = valueOf(field, record, added);
    const value = own === undefined ? field.defaultValue() : own;
    const stored = deleted?.[field.index];
    // A deleted row goes back as it was, with the digits and JSON nulls that its values cannot show.
    const isAsDeleted = stored !== undefined && field.holds(value, stored);
    if (value === undefined || (isAsDeleted && field.options.generated)) continue;
    changes.push(isAsDeleted ? { field, value: stored } : toChange(field, value, stored));
  }
  return changes;
}

function applied(snapshot: Snapshot, changes: readonly Change[]): Snapshot {
  const row = snapshot.slice();
  for (const { field, value } of changes) row[field.index] = value instanceof Fragment ? undefined : value;
  return row;
}

function planWrite(
  table: Table,
  record: Values,
  own: Field[],
  added?: PlainObject,
  assignments?: Assignments,
): SavePlan {
  const snapshot = snapshotOf(record);
  const before = table.fields.map(({ key }) => record[key]);
  if (!snapshot) {
    const changes = changesToInsert(table, record, added);
    return { snapshot, changes, expected: applied([], changes), before, added, assignments };
  }
  const dirty = added ? table.fields.filter((field) => field.key in added || own.includes(field)) : own;
  const changes = changesToUpdate(table, record, dirty, snapshot, added);
  const unread = added
    ? table.fields.filter((field) => snapshot[field.index] === undefined && !dirty.includes(field))
    : NO_FIELDS;
  const update = { identity: identify(table, record, 'save'), dirty, unread };
  return { snapshot, changes, update, expected: applied(snapshot, changes), before, added, assignments };
}

/** Plans a save; undefined if there is nothing to write. Returns a promise only if a validator of a model does. */
export function planSave(
  table: Table,
  record: Values,
  undoLog: UndoLog | undefined,
): SavePlan | Promise<SavePlan> | undefined {
  const { behaviour } = table;
  const isLoaded = snapshotOf(record) !== undefined;
  const dirty = table.fields.filter((field) => isDirty(record, field));
  if (!behaviour) return isLoaded && dirty.length === 0 ? undefined : planWrite(table, record, dirty);

  const assignments = behaviour.inspect(record);
  const given: PlainObject = {};
  for (const { key } of dirty) given[key] = record[key];
  Object.assign(given, assignments.values);
  if (isLoaded && Object.keys(given).length === 0 && !extrasOf(record).isTouched)
    return void assignments.settle(undoLog);
  return behaviour.write(isLoaded ? 'update' : 'insert', given, (added) =>
    planWrite(table, record, dirty, Object.assign(added, assignments.values), assignments),
  );
}
