// `save`, `load` and `delete`.
import { isDeepStrictEqual } from 'node:util';
import { unlessAborted } from '../connection/cancel.js';
import { asIs, type RawRow } from '../connection/driver.js';
import { type CallOptions, execute } from '../connection/execute.js';
import { inTurn, resolve, type Route } from '../connection/route.js';
import { MultipleRowsError, StaleRecordError, UsageError } from '../errors.js';
import { Fragment } from '../sql/fragment.js';
import { equal } from '../where/comparisons.js';
import { checkAdoptedEdit } from './adopt.js';
import type { Field } from './field.js';
import { type AnyFindOptions, atMostOne, fetchRows, planSelect } from './find.js';
import { encodeKeyPart } from './keys.js';
import { readByKey } from './lookup.js';
import type { Model } from './model.js';
import { isJournaled, refresh } from './refresh.js';
import { extrasOf, originOfRecord, setState, type Snapshot, snapshotOf, type Values } from './state.js';
import { checkWritable, isDirty } from './values.js';
import { type Change, deleteSql, insertSql, type RowIdentity, updateSql } from './write-sql.js';

/**
 * Runs one call of a record at a time, at once if nothing is in the way. The connection's turn is taken first: a call
 * that waited for a savepoint while holding the record would block that savepoint's own use of the record.
 */
function exclusively<T>(
  record: Values,
  signal: AbortSignal | undefined,
  work: (route: Route) => Promise<T>,
): Promise<T> {
  return inTurn(resolve(undefined, originOfRecord(record)), signal, async (route) => {
    const extras = extrasOf(record);
    while (extras.waiting) {
      const free = new Promise<void>((wake) => extras.waiting!.push(wake));
      await (signal ? unlessAborted(free, signal) : free);
    }
    const waiting: (() => void)[] = (extras.waiting = []);
    try {
      return await work(route);
    } finally {
      extras.waiting = undefined;
      for (const wake of waiting) wake();
    }
  });
}

/** One record cannot follow two transactions, and a write from outside would wait for a lock while holding the record. */
function claim(model: Model, record: Values, { link }: Route): void {
  const extras = extrasOf(record);
  if (extras.writtenOn !== link && isJournaled(record, extras.writtenOn?.top)) {
    throw new UsageError(
      `This ${model.name} was written in another transaction that is still open. Wait for that, or load a second record.`,
    );
  }
  extras.writtenOn = link;
}

/** The key as loaded, or as set on a record that is not loaded. The version is the one that the record shows. */
function identify(model: Model, record: Values, call: string): RowIdentity {
  const snapshot = snapshotOf(record);
  const key = model.requireKey(call).map((field) => {
    const text = snapshot ? snapshot[field.index] : encodeKeyPart(field, record[field.key]);
    if (typeof text === 'string') return text;
    throw new UsageError(`${field.label} was not loaded, and ${call} needs it to find the row. Select the key too.`);
  });
  const { version } = model;
  if (!version || (!snapshot && record[version.key] === undefined)) return { key };
  if (record[version.key] === undefined) throw new UsageError(`${version.label} was not loaded, and ${call} needs it.`);
  return { key, version: version.encode(record[version.key]) };
}

function toChange(field: Field, value: unknown, stored?: string | null): Change {
  return { field: checkWritable(field), value: value instanceof Fragment ? value : field.encode(value, stored) };
}

function changesToUpdate(model: Model, record: Values, dirty: Field[], snapshot: Snapshot): Change[] {
  const fields = model.version ? dirty.filter((field) => field !== model.version) : dirty;
  const changes = fields.map((field) => toChange(field, record[field.key], snapshot[field.index]));
  if (extrasOf(record).adopted === snapshot) for (const change of changes) checkAdoptedEdit(change, snapshot);
  return changes;
}

function changesToInsert(model: Model, record: Values): Change[] {
  const { deleted } = extrasOf(record);
  const changes = [];
  for (const field of model.fields) {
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

function stale(model: Model, action: string): StaleRecordError {
  const cause = model.version ? 'was changed or deleted' : 'was deleted, or its key was changed,';
  return new StaleRecordError(
    `${model.name} was not ${action}: its row ${cause} since it was loaded, or a policy or trigger kept the write ` +
      'from it. Load it again.',
  );
}

function checkOneRow(model: Model, count: number | null): void {
  if (count !== null && count > 1) {
    throw new MultipleRowsError(`${model.name}: the write reached ${count} rows, so its declared key is not unique.`);
  }
}

/** Whether to take a field from RETURNING. An object that was edited in place since it was sent, or is still right, stays. */
function isOutdated(field: Field, value: unknown, sent: string | null | undefined, stored: string | null): boolean {
  if (typeof value !== 'object' || value === null || sent === undefined) return true;
  if (!field.holds(value, sent)) return false;
  if (!field.holds(value, stored)) return true;
  const loaded = field.decode(stored);
  // Equal Dates can differ in the microseconds that only a loaded one carries, so this compares both ways.
  return !field.holds(loaded, sent) || !(value instanceof Date || isDeepStrictEqual(value, loaded));
}

export function save(model: Model, record: Values, options: CallOptions | undefined): Promise<boolean> {
  model.requireWritable();
  return exclusively(record, options?.signal, async (route) => {
    const snapshot = snapshotOf(record);
    const dirty = snapshot && model.fields.filter((field) => isDirty(record, field));
    if (dirty?.length === 0) return false;
    claim(model, record, route);

    const changes = dirty ? changesToUpdate(model, record, dirty, snapshot) : changesToInsert(model, record);
    const { text, values, stablePlan } = dirty
      ? updateSql(model, changes, identify(model, record, 'save'))
      : insertSql(model, changes);
    const before = model.fields.map(({ key }) => record[key]);
    const statement = { text, values, read: asIs, output: model.output, stablePlan, subject: model };
    const { rows } = await execute(route, statement, 'write', options);
    checkOneRow(model, rows.length);
    if (rows.length === 0) {
      throw dirty
        ? stale(model, 'updated')
        : new StaleRecordError(`${model.name} was not inserted: a trigger skipped the row.`);
    }

    const [row] = rows;
    const sent = snapshot?.slice() ?? [];
    for (const { field, value } of changes) sent[field.index] = value instanceof Fragment ? undefined : value;
    refresh(model, record, row, route, true, (field) => {
      const { index, key } = field;
      const isUntouched = dirty !== undefined && sent[index] === row[index] && !dirty.includes(field);
      const wasReassigned = !Object.is(record[key], before[index]);
      return !isUntouched && !wasReassigned && isOutdated(field, before[index], sent[index], row[index]);
    });
    return true;
  });
}

export function load(model: Model, record: Values, where: unknown, options: AnyFindOptions): Promise<boolean> {
  return exclusively(record, options?.signal, async (route) => {
    let rows: RawRow[];
    if (where === undefined && snapshotOf(record)) {
      ({ rows } = await readByKey(model, route, [...identify(model, record, 'load').key], options));
    } else {
      const set = model.fields.filter(({ key }) => record[key] !== undefined);
      const condition =
        where !== undefined ? where : Object.fromEntries(set.map(({ key }) => [key, equal(record[key])]));
      const select = planSelect(model, condition, { orderBy: [], limit: 2 }, 'load');
      rows = (await fetchRows(route, select, options, asIs)) as RawRow[];
    }
    if (atMostOne(model, 'load', rows).length === 0) return false;
    // Decoded first, so that a row that cannot be read changes nothing.
    for (const field of model.fields) field.decode(rows[0][field.index]);
    refresh(model, record, rows[0], route, isJournaled(record, route.block), () => true);
    return true;
  });
}

export async function deleteRow(
  model: Model,
  route: Route,
  identity: RowIdentity,
  options?: CallOptions,
): Promise<boolean> {
  model.requireWritable();
  const { rowCount } = await execute(route, { ...deleteSql(model, identity), subject: model }, 'write', options);
  checkOneRow(model, rowCount);
  return rowCount === 1;
}

export function deleteRecord(model: Model, record: Values, options: CallOptions | undefined): Promise<boolean> {
  model.requireWritable();
  return exclusively(record, options?.signal, async (route) => {
    const snapshot = snapshotOf(record);
    claim(model, record, route);
    const identity = identify(model, record, 'delete');
    const deleted = await deleteRow(model, route, identity, options);
    if (!deleted && snapshot && model.version) throw stale(model, 'deleted');
    route.block?.journal?.add(record, (owner) => setState(owner, snapshot, originOfRecord(owner)));
    extrasOf(record).deleted = snapshot ?? extrasOf(record).deleted;
    setState(record, undefined, originOfRecord(record));
    return deleted;
  });
}
