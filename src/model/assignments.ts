// What a save makes of relations that the application has assigned: a parent gives its key, and the rest is refused.
import { kindOf, type PlainObject } from '../checks.js';
import type { UndoLog } from '../connection/session/undo-log.js';
import { UsageError } from '../errors.js';
import { relatedOf } from '../record/row/data.js';
import { snapshotOf, Stateful, type Values } from '../record/row/state.js';
import { isDirty } from '../record/row/values.js';
import type { Assignments } from '../record/table/behaviour.js';
import type { Field } from '../record/table/field.js';
import { type Join, type Table, tableOf } from '../record/table/table.js';
import { acceptParent, dropOutdated, isEdited } from './included.js';

/** The stored text of the fields by which other rows refer to `record`. */
export function referenceTo(record: unknown, table: Table, fields: readonly Field[], label: string): (string | null)[] {
  const own = record instanceof Stateful ? tableOf(record.constructor) : undefined;
  if (own?.sql !== table.sql)
    throw new UsageError(`${label}: expected a record of ${table.name}, got ${kindOf(record)}.`);
  const snapshot = snapshotOf(record as Stateful);
  if (!snapshot) throw new UsageError(`${label}: the ${table.name} is not saved. Save it first.`);
  return fields.map((field) => {
    const stored = snapshot[own.fields.findIndex(({ columnName }) => columnName === field.columnName)];
    if (stored === undefined) throw new UsageError(`${label}: ${field.label} was not loaded. Select it too.`);
    return Buffer.isBuffer(stored) ? field.encode(stored) : stored;
  });
}

/** As `referenceTo`, for a foreign key that is to be written. */
export function foreignKeyTo(record: unknown, table: Table, fields: readonly Field[], label: string): string[] {
  return referenceTo(record, table, fields, label).map((text, i) => {
    if (text === null) throw new UsageError(`${label}: ${fields[i].label} is NULL, so no row can refer to it.`);
    return text;
  });
}

/** The text that each field of the foreign key is to have. */
function keyFor({ label, target, from, to }: Join, parent: unknown): (readonly [Field, string | null])[] {
  if (parent !== null) return foreignKeyTo(parent, target, to, label).map((text, i) => [from[i], text]);
  // A part that cannot be NULL, such as the tenant, has other uses.
  const optional = from.filter(({ options }) => options.nullable !== false && !options.primaryKey);
  return (optional.length > 0 ? optional : from).map((field) => [field, null]);
}

function refuseEdit(table: Table, key: string, { label, kind, target, to }: Join): never {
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
      return keyFor(table.relation(key)!, record[key]).some(([field, text]) => !field.holds(record[field.key], text));
    } catch {
      // Saving it will say what is wrong.
      return true;
    }
  });
}

export function assignmentsOf(table: Table, record: Values): Assignments {
  const values: PlainObject = {};
  const claimed = new Set<Field>();
  const parents = table.relationKeys.flatMap((key) => {
    if (!isEdited(table, record, key)) return [];
    const join = table.relation(key)!;
    if (join.kind !== 'belongsTo') refuseEdit(table, key, join);
    const parts = keyFor(join, record[key]);
    for (const [field, text] of parts) {
      const isSame = field.holds(field.key in values ? values[field.key] : record[field.key], text);
      if (!isSame && (claimed.has(field) || isDirty(record, field)))
        throw new UsageError(
          `${join.label} and ${field.label} were changed to different things. Change only one of them.`,
        );
      if (!isSame) values[field.key] = field.decode(text);
      claimed.add(field);
    }
    return { key, parts, parent: record[key] };
  });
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
