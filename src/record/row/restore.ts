// Loaded records from values in a cache.
import { isDeepStrictEqual } from 'node:util';
import { isList, isPlainObject, kindOf, type PlainObject } from '../../checks.js';
import { type Origin, originHere } from '../../connection/route/route.js';
import { FieldNotFoundError, InvalidValueError, UsageError } from '../../errors.js';
import { Column } from '../../types/column.js';
import { copyValue } from '../../types/copy-value.js';
import { isDate } from '../../types/timestamps.js';
import type { Field } from '../table/field.js';
import type { Join, Table } from '../table/table.js';
import { PRIVATE_KEYS } from './data.js';
import { assign, extrasOf, originOfRecord, setState, snapshotOf, type Values } from './state.js';
import { toValues } from './values.js';

/** Reverses what `JSON.stringify` does to a Buffer. Dates need no help, as ISO strings are accepted. */
function fromCache(field: Field, value: unknown): unknown {
  if (field.type !== 'bytea') return value;
  if (isList(value)) return value.map((element) => fromCache(field, element));
  return isPlainObject(value) && value.type === 'Buffer' && isList(value.data)
    ? Buffer.from(value.data as number[])
    : value;
}

/** Whether the constructor gave the field its value: one that a new record has too, or that differs for each. */
function isFromConstructor({ recordClass }: Table, record: Values, { key }: Field): boolean {
  const fresh = new recordClass()[key];
  if (fresh === undefined) return false;
  return isDate(fresh) || isDeepStrictEqual(fresh, record[key]) || !isDeepStrictEqual(fresh, new recordClass()[key]);
}

const isOwnKey = (table: Table, key: string): boolean => table.hasField(key) || table.relationKeys.includes(key);

/** A key that the class does not know is that of a computed value, which stays as it is, since its type is not known. */
function includedRecord(
  table: Table,
  { [PRIVATE_KEYS]: hidden, ...row }: PlainObject,
  origin: Origin | undefined,
): Values {
  const record = new table.recordClass() as Values;
  const others = Object.keys(row).filter((key) => !isOwnKey(table, key) && !(key in record));
  restoreOwnKeys(table, record, row, origin);
  const columns = others.map((key) => {
    const isPrivate = isList(hidden) && hidden.includes(key);
    const value = copyValue(row[key]);
    Object.defineProperty(record, key, { value, enumerable: !isPrivate, writable: true, configurable: true });
    return Object.assign(new Column(`${table.name}.${key}`, { type: 'jsonb' }), { key, isPrivate });
  });
  extrasOf(record).computed = columns;
  return record;
}

/** What `returns` gave for a list of keys. */
function includedObject(table: Table, row: PlainObject, origin: Origin | undefined): PlainObject {
  const record = includedRecord(table, row, origin);
  return Object.fromEntries(Object.keys(row).map((key) => [key, record[key]]));
}

/**
 * An object that lacks some fields of a class with a JSON field. It may be a part of a row, or a document that `returns`
 * gave as a bare value, so it never becomes a record. It stays as it is unless all of it suits the fields.
 */
function partOrDocument(table: Table, value: PlainObject, origin: Origin | undefined): unknown {
  try {
    if (Object.keys(value).every((key) => isOwnKey(table, key))) return includedObject(table, value, origin);
  } catch (error) {
    if (!(error instanceof InvalidValueError || error instanceof UsageError)) throw error;
  }
  return copyValue(value);
}

/** Rows become records. A record stays as it is, and so does a bare value, which `returns` gives for one key. */
function includedValue({ label, many, target }: Join, value: unknown, origin: Origin | undefined): unknown {
  function restoreOne(one: unknown): unknown {
    if (!isPlainObject(one) || !Object.keys(one).some((key) => isOwnKey(target, key))) return copyValue(one);
    const isMissing = ({ key, isPrivate }: Field): boolean => !isPrivate && one[key] === undefined;
    if (target.fields.some(isMissing) && target.fields.some(({ isJson }) => isJson))
      return partOrDocument(target, one, origin);
    return (target.key.some(isMissing) ? includedObject : includedRecord)(target, one, origin);
  }
  if (!many) return restoreOne(value);
  if (isList(value)) return value.map(restoreOne);
  throw new UsageError(`${label}: restore expected a list, got ${kindOf(value)}.`);
}

/** Changes nothing unless every value is good. */
function restoreOwnKeys(table: Table, record: Values, values: PlainObject, origin: Origin | undefined): void {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  const restored = given.flatMap(([key, value]) => {
    if (!table.hasField(key)) return [];
    const field = table.field(key);
    const text = field.encode(fromCache(field, value));
    return { field, text, value: field.decode(text) };
  });
  const included = given.flatMap(([key, value]) => {
    const join = table.relation(key);
    return join ? { key, value: includedValue(join, value, origin) } : [];
  });
  const snapshot = snapshotOf(record)?.slice() ?? [];
  for (const field of snapshotOf(record) ? [] : table.fields) {
    if (record[field.key] !== undefined && isFromConstructor(table, record, field))
      assign(record, field.key, undefined);
  }
  for (const { field, text, value } of restored) {
    record[field.key] = value;
    snapshot[field.index] = text;
  }
  setState(record, snapshot, origin);
  extrasOf(record).adopted = snapshot;
  table.behaviour?.loaded(record, undefined);
  for (const { key, value } of included) {
    record[key] = value;
    table.behaviour?.restored(record, key);
  }
}

export function restore(table: Table, record: Values, values: unknown): void {
  const given = toValues(table, values);
  const stray = Object.keys(given).find((key) => !isOwnKey(table, key));
  if (stray !== undefined) {
    const name = JSON.stringify(stray.slice(0, 100));
    throw new FieldNotFoundError(
      `${table.name} has no field ${name}. If that is a computed value, whose type restore cannot know, take it out ` +
        `first and keep it beside the record: const { ${name}: value, ...rest } = cached.`,
    );
  }
  restoreOwnKeys(table, record, given, originOfRecord(record) ?? originHere());
}
