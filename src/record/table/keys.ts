import { isList, isPlainObject } from '../../checks.js';
import { InvalidValueError } from '../../errors.js';
import { Predicate } from '../../where/nodes.js';
import { bindFor, equalTo } from '../../where/operands.js';
import type { Field } from './field.js';
import type { Table } from './table.js';

/** Encodes the argument of a call by key. It is only ever data: a value, or an object of values for a composite key. */
export function encodeKey(table: Table, key: unknown, call: string): string[] {
  const fields = table.requireKey(call);
  if (fields.length > 1 && (!isPlainObject(key) || Object.keys(key).length !== fields.length)) {
    const keys = fields.map((field) => field.key).join(', ');
    throw new InvalidValueError(`${table.name}.${call}: the key is an object with exactly these fields: ${keys}.`);
  }
  return fields.map((field) => encodeKeyPart(field, fields.length > 1 ? Reflect.get(key as object, field.key) : key));
}

export function encodeKeyPart(field: Field, value: unknown): string {
  if (value === null || value === undefined)
    throw new InvalidValueError(`${field.label}: the key has no value.`, { field: field.key });
  return field.encode(value)!;
}

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';

/** The field, if a condition is a value for one field that is unique or the whole primary key, and nothing else. */
function soleKeyIn(table: Table, where: unknown): Field | undefined {
  if (!isPlainObject(where)) return undefined;
  const keys = Object.keys(where);
  if (keys.length !== 1 || !isScalar(where[keys[0]]) || !table.hasField(keys[0])) return undefined;
  const field = table.field(keys[0]);
  const isKey = field.options.unique || (table.key.length === 1 && table.key[0] === field);
  return isKey && Object.getOwnPropertySymbols(where).length === 0 ? field : undefined;
}

/** Whether a condition is the primary key or one unique field, and nothing else. */
export function isKeyCondition(table: Table, where: unknown): boolean {
  // A list that holds itself is refused when the condition is compiled.
  for (let depth = 0; isList(where) && where.length === 1 && depth < 8; depth++) where = where[0];
  if (where instanceof KeyCondition || soleKeyIn(table, where)) return true;
  if (table.key.length < 2 || !isPlainObject(where)) return false;
  const keys = Object.keys(where);
  return keys.length === table.key.length && table.key.every(({ key }) => keys.includes(key) && isScalar(where[key]));
}

/** The condition that these fields have these values, which are in text form. */
export class TextsCondition extends Predicate {
  constructor(fields: readonly Field[], texts: readonly string[]) {
    super((names) => fields.map((field, i) => equalTo(field, bindFor(field, texts[i], names), names)));
  }
}

/** The condition of a call by key, for the values that `encodeKey` gave. */
export class KeyCondition extends TextsCondition {
  constructor(
    table: Table,
    readonly key: readonly string[],
  ) {
    super(table.key, key);
  }
}

/** Whether no two rows of the table have the same values in these fields, as far as its class declares. */
export function areUnique({ key }: Table, fields: readonly Field[]): boolean {
  return (
    (key.length > 0 && key.every((field) => fields.includes(field))) || fields.some(({ options }) => options.unique)
  );
}
