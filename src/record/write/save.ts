// A save from top to bottom: plan what to write, render it, run it, and take the stored row back.
import { isDeepStrictEqual } from 'node:util';
import { checkOptions } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions, type Statement } from '../../connection/statement/statement.js';
import { mayHaveBeenStored } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import type { Parameter } from '../../types/untyped.js';
import { checkAdoptedEdit } from '../row/adopt.js';
import { claim, exclusively, identify, type RowIdentity } from '../row/record-call.js';
import { refresh } from '../row/refresh.js';
import { extrasOf, type Snapshot, snapshotOf, type Values } from '../row/state.js';
import { type Change, isDirty, toChange } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { withSpared } from './large-values.js';
import { checkOneRow, findUnreached, isRedundant, skipped, stale } from './outcomes.js';
import { insertSql, updateSql } from './write-sql.js';

interface SavePlan {
  readonly changes: readonly Change[];
  /** Present for an update. */
  readonly update?: { readonly identity: RowIdentity; readonly dirty: readonly Field[] };
  /** The row as it should be afterwards, as far as that is known. */
  readonly expected: Snapshot;
  /** The record's values when the save began, to tell which were assigned while it ran. */
  readonly before: readonly unknown[];
}

function changesToUpdate(table: Table, record: Values, dirty: Field[], snapshot: Snapshot): Change[] {
  const fields = table.version ? dirty.filter((field) => field !== table.version) : dirty;
  const changes = fields.map((field) => toChange(field, record[field.key], snapshot[field.index]));
  if (extrasOf(record).adopted === snapshot) for (const change of changes) checkAdoptedEdit(change, snapshot);
  return changes;
}

function changesToInsert(table: Table, record: Values): Change[] {
  const { deleted } = extrasOf(record);
  const changes = [];
  for (const field of table.fields) {
    const own = record[field.key];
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

/** Undefined if there is nothing to write. */
function planSave(table: Table, record: Values): SavePlan | undefined {
  const snapshot = snapshotOf(record);
  const before = table.fields.map(({ key }) => record[key]);
  if (!snapshot) {
    const changes = changesToInsert(table, record);
    return { changes, expected: applied([], changes), before };
  }
  const dirty = table.fields.filter((field) => isDirty(record, field));
  if (dirty.length === 0) return undefined;
  const changes = changesToUpdate(table, record, dirty, snapshot);
  const update = { identity: identify(table, record, 'save'), dirty };
  return { changes, update, expected: applied(snapshot, changes), before };
}

function renderSave(
  table: Table,
  { changes, update, expected }: SavePlan,
  { signal, prepare }: CallOptions,
): Statement<RawRow> {
  const { text, values, stablePlan, guards } = update
    ? updateSql(table, changes, update.identity, expected)
    : insertSql(table, changes, expected);
  return {
    text,
    values,
    stablePlan,
    guards,
    read: fieldsOf,
    output: table.output,
    table,
    writes: true,
    signal,
    prepare,
  };
}

/** Whether to take a field from RETURNING. An object that was edited in place since it was sent, or is still right, stays. */
function isOutdated(field: Field, value: unknown, sent: Parameter | undefined, stored: Parameter): boolean {
  if (typeof value !== 'object' || value === null || sent === undefined) return true;
  if (!field.holds(value, sent)) return false;
  if (Buffer.isBuffer(value) && sent === stored) return false;
  if (!field.holds(value, stored)) return true;
  const loaded = field.decode(stored);
  // Equal Dates can differ in the microseconds that only a loaded one carries, so this compares both ways.
  return !field.holds(loaded, sent) || !(value instanceof Date || isDeepStrictEqual(value, loaded));
}

/** Throws why the write reached no row, unless that is because the row has the values already. */
async function explainNoRow(
  table: Table,
  route: Route,
  { update, changes }: SavePlan,
  options: CallOptions,
): Promise<RawRow> {
  if (!update) throw skipped(table, 'insert');
  const row = await findUnreached(table, route, update.identity, options);
  if (!row) throw stale(table, 'updated');
  if (await isRedundant(table, route, update.identity, changes, options)) return row;
  throw skipped(table, 'update');
}

function takeBack(
  table: Table,
  record: Values,
  { update, expected, before }: SavePlan,
  row: readonly Parameter[],
  route: Route,
): void {
  refresh(table, record, row, route, true, (field) => {
    const { index, key } = field;
    const isUntouched = update !== undefined && expected[index] === row[index] && !update.dirty.includes(field);
    const wasReassigned = !Object.is(record[key], before[index]);
    return !isUntouched && !wasReassigned && isOutdated(field, before[index], expected[index], row[index]);
  });
}

export function save(table: Table, record: Values, options: CallOptions = {}): Promise<boolean> {
  checkOptions(options, CALL_OPTIONS, 'save');
  table.requireWritable();
  return exclusively(record, options.signal, async (route) => {
    const plan = planSave(table, record);
    if (!plan) return false;
    claim(table, record, route);
    const { rows } = await execute(route, renderSave(table, plan, options));
    checkOneRow(table, rows.length);
    const row =
      rows.length > 0 ? withSpared(table, plan.expected, rows[0]) : await explainNoRow(table, route, plan, options);
    try {
      takeBack(table, record, plan, row, route);
    } catch (error) {
      throw mayHaveBeenStored(error);
    }
    return true;
  });
}
