// What a save makes of relations that the application has assigned: a parent gives its key, and the rest is refused.
import type { PlainObject } from '../checks.js';
import type { UndoLog } from '../connection/context/undo-log.js';
import { UsageError } from '../errors.js';
import { relatedOf } from '../record/row/data.js';
import { snapshotOf, type Values } from '../record/row/state.js';
import { isDirty } from '../record/row/values.js';
import type { Assignments } from '../record/table/behaviour.js';
import type { Field } from '../record/table/field.js';
import type { Join, Table } from '../record/table/table.js';
import { acceptParent, dropOutdated, isEdited } from './included.js';
import { isSameParentAs, keyFor, marksToClear, otherUseOf } from './parent-key.js';

function refuseEdit(table: Table, key: string, { label, kind, target, to }: Join): never {
  if (kind === 'through')
    throw new UsageError(`${label} was edited, and cannot be written. Write the relations that it goes through.`);
  const related = `${table.name}.related(record, '${key}')`;
  const way =
    kind === 'manyToMany'
      ? `add, remove or set of ${related}`
      : `${related}.create, or change ${to.map((field) => field.key).join(' and ')} of the ${target.name} and save that`;
  throw new UsageError(`${label} was edited, which save does not write. Use ${way}.`);
}

export function hasAssignedParent(table: Table, record: Values): boolean {
  return table.relationKeys.some((key) => {
    if (!isEdited(table, record, key) || table.relation(key)!.kind !== 'belongsTo') return false;
    try {
      const parts = keyFor(table, table.relation(key)!, record[key], (field) => record[field.key]);
      return parts.some(([field, text]) => !field.holds(record[field.key], text));
    } catch {
      // Saving it will say what is wrong.
      return true;
    }
  });
}

/** Refuses to change a stored part of a composite key that something else relies on. */
function checkMayChange(table: Table, record: Values, join: Join, field: Field): void {
  const snapshot = snapshotOf(record);
  const use = snapshot && snapshot[field.index] !== null && otherUseOf(table, join, field);
  if (!use) return;
  throw new UsageError(
    snapshot[field.index] === undefined
      ? `${join.label} was assigned, but ${field.label}, which ${use} uses too, was not loaded. Select it too.`
      : `${join.label} was given a ${join.target.name} with another ${field.key}, which ${use} uses too. ` +
          `To move the ${table.name}, set ${field.key} yourself.`,
  );
}

/**
 * The edited relations, in the order in which to apply them. Those with short foreign keys come first, since a longer
 * key may agree with what they change. Cleared ones come last, since a parent of another class may take their key.
 */
function editedKeys(table: Table, record: Values): string[] {
  const keys = table.relationKeys.filter((key) => isEdited(table, record, key));
  const rankOf = (key: string): number => (record[key] === null ? Infinity : table.relation(key)!.hops[0].from.length);
  return keys.length > 1 ? keys.sort((a, b) => rankOf(a) - rankOf(b) || 0) : keys;
}

/**
 * Refuses to change a field in the composite key of an unassigned parent, which would then mean another row or none.
 */
function checkOtherParents(table: Table, record: Values, values: PlainObject, edited: readonly string[]): void {
  const snapshot = snapshotOf(record);
  for (const key of snapshot ? table.relationKeys : []) {
    const { kind, label, hops } = table.relation(key)!;
    const { from } = hops[0];
    const changed = from.filter((field) => field.key in values);
    if (kind !== 'belongsTo' || edited.includes(key) || changed.length === 0) continue;
    const staysSet = from.every((field) => snapshot![field.index] !== null && !isDirty(record, field));
    const isSameParent = edited.some((other) => isSameParentAs(table.relation(other)!, hops[0]));
    if (from.length === 1 || !staysSet || isSameParent) continue;
    throw new UsageError(
      `The assignment would change ${changed[0].label}, which ${label} uses too. Assign that as well, or set the field yourself.`,
    );
  }
}

export function assignmentsOf(table: Table, record: Values): Assignments {
  const values: PlainObject = {};
  const claimed = new Set<Field>();
  const valueOf = ({ key }: Field): unknown => (key in values ? values[key] : record[key]);
  const edited = editedKeys(table, record);
  const parents = edited.map((key) => {
    const join = table.relation(key)!;
    if (join.kind !== 'belongsTo') refuseEdit(table, key, join);
    const [unread] = join.hops[0].when.find(([field]) => snapshotOf(record) && valueOf(field) === undefined) ?? [];
    if (unread && record[key] === null)
      throw new UsageError(`${join.label} was cleared, but ${unread.label} was not loaded. Select it too.`);
    const parts = keyFor(table, join, record[key], valueOf);
    if (record[key] === null && parts.length > 0 && snapshotOf(record))
      for (const field of marksToClear(table, join)) if (!isDirty(record, field)) parts.push([field, null]);
    for (const [field, text] of parts) {
      const isSame = field.holds(valueOf(field), text);
      if (!isSame && (claimed.has(field) || isDirty(record, field)))
        throw new UsageError(
          `${join.label} and ${field.label} were changed to different things. Change only one of them.`,
        );
      if (!isSame) checkMayChange(table, record, join, field);
      if (!isSame) values[field.key] = field.decode(text);
      claimed.add(field);
    }
    return { key, parts, parent: record[key] };
  });
  if (edited.length > 0) checkOtherParents(table, record, values, edited);
  function settle(undoLog: UndoLog | undefined): void {
    for (const { key, parts, parent } of parents) {
      const isStored = parts.every(([field, text]) =>
        field.holds(field.decode(text), snapshotOf(record)![field.index]!),
      );
      if (relatedOf(table, record, key) === parent) acceptParent(table, record, key, isStored, undoLog);
    }
    dropOutdated(table, record, undoLog);
  }
  return { values, settle };
}
