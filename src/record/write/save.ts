// A save from top to bottom: plan what to write, render it, run it, and take the stored row back.
import { isDeepStrictEqual } from 'node:util';
import { checkOptions } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import { unlessAborted } from '../../connection/driver/waits.js';
import { resolve, type Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions, type Statement } from '../../connection/statement/statement.js';
import { transact } from '../../connection/transaction/transact.js';
import { mayHaveBeenStored, UsageError } from '../../errors.js';
import type { Parameter } from '../../types/untyped.js';
import { claim, exclusively } from '../row/record-call.js';
import { refresh } from '../row/refresh.js';
import { originOfRecord, snapshotOf, type Values } from '../row/state.js';
import type { Cell } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { withSpared } from './large-values.js';
import { checkOneRow, findUnreached, isRedundant, skipped, stale } from './outcomes.js';
import { planSave, type SavePlan } from './save-plan.js';
import { findStored, MAX_ATTEMPTS, type Outcome, keptVanishing } from './stored-rows.js';
import { type AnyConflictOptions, type Conflict, planConflict } from './upsert.js';
import { insertSql, updateSql } from './write-sql.js';

export interface AnySaveOptions extends CallOptions, AnyConflictOptions {}

export const SAVE_OPTIONS = ['onConflict', 'unscoped', ...CALL_OPTIONS];

function renderSave(
  table: Table,
  { changes, update, expected }: SavePlan,
  { signal, prepare }: CallOptions,
  conflict: Conflict | undefined,
): Statement<RawRow> {
  const { text, values, masked, stablePlan, guards } = update
    ? updateSql(table, changes, update.identity, expected, update.unread)
    : insertSql(table, changes, expected, conflict?.clause);
  return {
    text,
    values,
    masked,
    stablePlan,
    guards,
    read: fieldsOf,
    output: table.output,
    hasFloatSample: table.output.floats === true,
    table,
    writes: true,
    signal,
    prepare,
  };
}

/**
 * Whether to replace a field's value with the one from RETURNING. An object is kept if it was edited in place since it
 * was sent, or already equals the stored value.
 */
function isOutdated(field: Field, value: unknown, sent: Parameter | undefined, stored: Parameter): boolean {
  if (typeof value !== 'object' || value === null || sent === undefined) return true;
  if (!field.holds(value, sent)) return false;
  if (Buffer.isBuffer(value) && sent === stored) return false;
  if (!field.holds(value, stored)) return true;
  const loaded = field.decode(stored);
  // Equal Dates can differ in the microseconds that only a loaded one carries, so this compares both ways.
  return !field.holds(loaded, sent) || !(value instanceof Date || isDeepStrictEqual(value, loaded));
}

/** After a write that reached no row: returns the row if it has the values already, and otherwise throws the reason. */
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

/** The stored row that an upsert met and did not write. Undefined if that has been deleted since. */
async function explainNoUpsert(
  table: Table,
  route: Route,
  { changes }: SavePlan,
  conflict: Conflict,
  run: CallOptions,
): Promise<Outcome | undefined> {
  const cells: Cell[] = [];
  for (const { field, value } of changes) cells[field.index] = value;
  const fields = changes.length > 0 ? changes.map(({ field }) => field) : [table.fields[0]];
  return (await findStored({ table, fields, conflict, selected: table.fields, run }, route, [cells]))?.[0];
}

function takeBack(
  table: Table,
  record: Values,
  { snapshot, update, expected, before, added }: SavePlan,
  returned: readonly Parameter[],
  route: Route,
): void {
  const row: (Parameter | undefined)[] = returned as Parameter[];
  for (const { index } of update?.unread ?? []) row[index] = undefined;
  refresh(table, record, row, route, true, (field) => {
    const { index, key } = field;
    const stored = row[index];
    const isUntouched = update !== undefined && expected[index] === stored && !update.dirty.includes(field);
    const wasReassigned = !Object.is(record[key], before[index]);
    if (isUntouched || wasReassigned) return false;
    return isOutdated(field, before[index], added && key in added ? snapshot?.[index] : expected[index], stored!);
  });
}

async function store(
  table: Table,
  record: Values,
  plan: SavePlan,
  route: Route,
  options: CallOptions,
  conflict: Conflict | undefined,
): Promise<boolean> {
  if (conflict && plan.update)
    throw new UsageError(`This ${table.name} is stored already, and onConflict is for a new record. Leave it out.`);
  claim(table, record, route);
  let row: readonly Parameter[] | undefined;
  let isKept = false;
  for (let attempt = 0; !row; attempt++) {
    if (attempt === MAX_ATTEMPTS) throw keptVanishing(table);
    const { rows } = await execute(route, renderSave(table, plan, options, conflict));
    checkOneRow(table, rows.length);
    if (rows.length > 0) row = withSpared(table, plan.expected, rows[0]);
    else if (!conflict) row = await explainNoRow(table, route, plan, options);
    else {
      const stored = await explainNoUpsert(table, route, plan, conflict, options);
      if (stored) [row, isKept] = [fieldsOf(stored.row), stored.isKept];
    }
  }
  try {
    takeBack(table, record, plan, row, route);
  } catch (error) {
    throw isKept ? error : mayHaveBeenStored(error);
  } finally {
    plan.assignments?.settle(route.block?.undoLog);
  }
  return !isKept;
}

/** Undefined for a plain save. */
function checkConflict(table: Table, conflict: Conflict): Conflict | undefined {
  if (conflict.action !== 'skip') return conflict.action === 'fail' ? undefined : conflict;
  throw new UsageError(
    `A ${table.name} that is skipped would stand for no row. Use onConflict: { target, keep: true }.`,
  );
}

/** Saves the record. Async validators may use the record or its connection, so they are awaited with neither held. */
export async function save(table: Table, record: Values, options: AnySaveOptions = {}): Promise<boolean> {
  checkOptions(options, SAVE_OPTIONS, 'save');
  table.requireWritable();
  const { signal } = options;
  const planned =
    options.onConflict === undefined && options.unscoped === undefined ? undefined : planConflict(table, options);
  const conflict = planned && checkConflict(table, planned instanceof Promise ? await planned : planned);
  let judged: SavePlan | undefined;
  function attempt(route: Route): boolean | Promise<boolean> | { judging: Promise<SavePlan> } {
    const isCurrent = judged !== undefined && judged.snapshot === snapshotOf(record);
    const plan = isCurrent ? judged : planSave(table, record, route.block?.undoLog);
    if (plan instanceof Promise) return { judging: plan };
    return plan ? store(table, record, plan, route, options, conflict) : false;
  }
  async function run(): Promise<boolean> {
    for (;;) {
      // An upsert may need a savepoint to find the stored row.
      const outcome = await exclusively(record, signal, attempt, conflict !== undefined);
      if (typeof outcome === 'boolean') return outcome;
      judged = await (signal ? unlessAborted(outcome.judging, signal) : outcome.judging);
    }
  }
  // A row that fails the tests of an update has to stay locked until it has been read, to tell why it was not written.
  const hasTests = conflict?.action === 'update' && conflict.scopes.length + conflict.where.length > 0;
  return await (hasTests ? transact(resolve(undefined, originOfRecord(record)), run, { signal }) : run());
}
