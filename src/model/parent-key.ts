// The foreign key that follows from giving a record a parent, or taking its parent away.
import { isPlainObject, kindOf } from '../checks.js';
import { UsageError } from '../errors.js';
import { snapshotOf, Stateful } from '../record/row/state.js';
import type { Field } from '../record/table/field.js';
import { type FieldText, type Hop, type Join, type Table, tableOf } from '../record/table/table.js';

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

/**
 * Whether a relation is just another view of the parent that a hop leads to: it has the same foreign key, or it leads
 * to the same table and one of the two keys contains the other.
 */
export function isSameParentAs({ hops: [own] }: Join, { from, table }: Hop): boolean {
  const shared = own.from.filter((field) => from.includes(field)).length;
  const isSameKey = shared === from.length && shared === own.from.length;
  return isSameKey || (own.table.sql === table.sql && shared === Math.min(from.length, own.from.length));
}

/** What else relies on a part of a composite foreign key, if anything does: the primary key, or another relation. */
export function otherUseOf(table: Table, join: Join, field: Field): string | undefined {
  const { from } = join.hops[0];
  if (from.length < 2 || !from.includes(field)) return undefined;
  if (table.key.includes(field)) return 'the primary key';
  const others = table.relationKeys.map((key) => table.relation(key)!);
  return others.find(({ hops: [hop] }) => hop.from.includes(field) && !isSameParentAs(join, hop))?.label;
}

/** The fields to make NULL, so that the record has no parent. */
function fieldsToClear(table: Table, join: Join): readonly Field[] {
  const own = join.hops[0].from.filter((field) => !otherUseOf(table, join, field));
  const optional = own.filter(({ options }) => options.nullable !== false && !options.primaryKey);
  return optional.length > 0 ? optional : own;
}

/** Whether a field of a relation's `when` serves anything but that relation and others with the same foreign key. */
function isReliedOn(table: Table, { hops: [own] }: Join, field: Field): boolean {
  const hops = table.relationKeys.map((key) => table.relation(key)!.hops[0]);
  const isAlternative = ({ from }: Hop): boolean => from.every((one) => own.from.includes(one));
  return (
    table.key.includes(field) ||
    hops.some((hop) => hop.from.includes(field) || (hop.inputs.includes(field) && !isAlternative(hop))) ||
    table.scopes.some(({ where }) => isPlainObject(where) && field.key in where)
  );
}

/** The fields of a relation's `when` that become NULL with its foreign key. */
export function marksToClear(table: Table, join: Join): Field[] {
  const fields = join.hops[0].when.map(([field]) => field);
  return fields.filter((field) => field.options.nullable !== false && !isReliedOn(table, join, field));
}

/**
 * The text that each field is to have, for a record to have this parent or none.
 * @param valueOf Gives the value that a field of the record is to have otherwise.
 */
export function keyFor(table: Table, join: Join, parent: unknown, valueOf: (field: Field) => unknown): FieldText[] {
  const { label, target, to, hops } = join;
  const [{ from, when }] = hops;
  if (parent !== null)
    return [...foreignKeyTo(parent, target, to, label).map((text, i): FieldText => [from[i], text]), ...when];
  // The key may belong to a parent of another class.
  if (when.some(([field, text]) => valueOf(field) !== undefined && !field.holds(valueOf(field), text))) return [];
  const fields = fieldsToClear(table, join);
  if (fields.length > 0 || from.some((field) => valueOf(field) === null)) return fields.map((field) => [field, null]);
  throw new UsageError(`${label} cannot be cleared, since each part of its key has another use. Set a field to null.`);
}
