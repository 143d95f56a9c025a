// Keeps a model's included relations correct: remembers each, and drops it when the key that it was found by changes.
import { isList } from '../checks.js';
import type { Undo, UndoLog } from '../connection/context/undo-log.js';
import { fieldsOf, type ServerRow } from '../connection/driver/rows.js';
import { UsageError } from '../errors.js';
import type { Include } from '../record/query/options.js';
import { relatedOf } from '../record/row/data.js';
import { extrasOf, rowOf, type Snapshot, snapshotOf, type Values } from '../record/row/state.js';
import type { Field } from '../record/table/field.js';
import { type Table, tableOf } from '../record/table/table.js';

/** One relation as it was included, or as it was assigned and then saved. */
export interface Included {
  readonly value: unknown;
  /** A copy, if the value is a list. */
  readonly items: readonly unknown[] | undefined;
  /** The record's row at that time, which has the key that the relation was found by. */
  readonly foundBy: ReturnType<typeof rowOf>;
  /** How it was loaded; undefined if it was assigned. */
  readonly include: Include | undefined;
  /** The application assigned the relation, so like any other edit it outlasts a rollback. */
  readonly isEdit: boolean;
}

export function includedIn(record: Values): ReadonlyMap<string, Included> | undefined {
  return extrasOf(record).included as Map<string, Included> | undefined;
}

function stateOf(record: Values): Map<string, Included> {
  return (extrasOf(record).included ??= new Map()) as Map<string, Included>;
}

function remember(record: Values, key: string, include?: Include): void {
  const value = record[key];
  stateOf(record).set(key, {
    value,
    items: isList(value) ? value.slice() : undefined,
    foundBy: rowOf(record),
    include,
    isEdit: !include,
  });
}

export function noteIncluded(record: Values, include: Include): void {
  remember(record, include.key, include);
}

function show(record: Values, key: string, value: unknown): void {
  Object.defineProperty(record, key, { value, enumerable: true, writable: true, configurable: true });
}

function drop(table: Table, record: Values, key: string): void {
  stateOf(record).delete(key);
  function get(): never {
    throw new UsageError(
      `${table.name}.${key} was dropped, because its key has changed since it was included. ` +
        `Load it again with ${table.name}.include(record, { ${key}: true }).`,
    );
  }
  Object.defineProperty(record, key, {
    get,
    set: (value) => show(record, key, value),
    enumerable: false,
    configurable: true,
  });
}

/** Puts relations back as they were, except where the application has assigned one. */
class IncludedUndo implements Undo<object> {
  constructor(
    private readonly record: Values,
    private readonly before: Map<string, Included | undefined>,
  ) {}

  absorb(later: IncludedUndo): void {
    for (const [key, included] of later.before) if (!this.before.has(key)) this.before.set(key, included);
  }

  run(): void {
    const { record } = this;
    const state = stateOf(record);
    for (const [key, before] of this.before) {
      const [now, shown] = [state.get(key), relatedOf(tableOf(record.constructor), record, key)];
      if (before) state.set(key, before);
      else state.delete(key);
      if (shown !== undefined && (!now || now.isEdit || shown !== now.value)) continue;
      if (before) show(record, key, before.value);
      else delete record[key];
    }
  }
}

/** To be called before a relation is changed by work that a rollback can take back. */
export function logIncluded(record: Values, key: string, undoLog: UndoLog | undefined): void {
  const state = undoLog && stateOf(record);
  if (state) undoLog.add(state, new IncludedUndo(record, new Map([[key, state.get(key)]])));
}

/** Whether the application has changed the relation. Reordering a list does not count, since order is not stored. */
export function isEdited(table: Table, record: Values, key: string): boolean {
  const shown = relatedOf(table, record, key);
  if (shown === undefined) return false;
  const { value, items } = includedIn(record)?.get(key) ?? {};
  if (!items || !isList(shown)) return shown !== value;
  if (shown.length !== items.length) return true;
  if (shown.every((item, i) => item === items[i])) return false;
  const [now, then] = [new Set(shown), new Set(items)];
  return now.size !== then.size || shown.some((item) => !then.has(item));
}

/**
 * Notes that an assigned parent has been saved. If the stored row refers to another (`isStored` is false), drops it.
 */
export function acceptParent(
  table: Table,
  record: Values,
  key: string,
  isStored: boolean,
  undoLog: UndoLog | undefined,
): void {
  logIncluded(record, key, undoLog);
  if (isStored) remember(record, key);
  else drop(table, record, key);
}

/** Marks a parent as assigned by pgrecord and not by the application, so that a rollback takes it back. */
export function disown(record: Values, key: string): void {
  const included = stateOf(record).get(key);
  if (included) stateOf(record).set(key, { ...included, isEdit: false });
}

/**
 * Compares by value as well as by text, since a record from `restore` may spell a value differently from the server.
 */
function isSameStored(field: Field, before: Snapshot[number], now: Snapshot[number]): boolean {
  return before === now || (before !== undefined && now !== undefined && field.holds(field.decode(before), now));
}

export function dropOutdated(table: Table, record: Values, undoLog: UndoLog | undefined): void {
  for (const [key, { value, foundBy }] of includedIn(record) ?? []) {
    const [before, now] = [fieldsOf((foundBy ?? []) as ServerRow), snapshotOf(record) ?? []];
    if (table.relation(key)!.from.every((field) => isSameStored(field, before[field.index], now[field.index])))
      continue;
    logIncluded(record, key, undoLog);
    // A relation that was assigned while the save ran is still to be saved, so it keeps its value.
    if (relatedOf(table, record, key) === value) drop(table, record, key);
    else stateOf(record).delete(key);
  }
}

/** A load discards what was assigned to a relation, as it does for a field. */
export function discardEdits(table: Table, record: Values, undoLog: UndoLog | undefined): void {
  for (const key of table.relationKeys) {
    if (!isEdited(table, record, key)) continue;
    const included = includedIn(record)?.get(key);
    if (!included) delete record[key];
    else if (!included.items) record[key] = included.value;
    else stateOf(record).set(key, { ...included, value: (record[key] = included.items.slice()) });
  }
  dropOutdated(table, record, undoLog);
}
