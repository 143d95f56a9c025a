// A record as a plain object that shares nothing with it.
import { isList, type PlainObject } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { copyValue } from '../../types/copy-value.js';
import type { Field } from '../table/field.js';
import { type Table, tableOf } from '../table/table.js';
import { Stateful, type Values } from './state.js';
import { isDirty } from './values.js';

export interface DataOptions<Key = string> {
  /** Only these fields, and no relations. */
  fields?: readonly Key[];
  /** Gives an unset field its `defaultValue`, unless that is SQL. */
  includeDefaults?: boolean;
  includePrivate?: boolean;
  /** Only the fields that a save would write, and no relations. */
  onlyDirty?: boolean;
  /** Leaves unset fields out, where they are otherwise `undefined`. */
  onlySet?: boolean;
}

/** The keys of a record that are not its methods. */
export type PropertyKeys<T> = Exclude<
  { [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? never : K }[keyof T] & string,
  'isLoaded'
>;

/** A record as a plain object. */
export type Data<T> = T extends Stateful ? { -readonly [K in PropertyKeys<T>]: NestedData<T[K]> } : T;

type NestedData<T> = T extends Stateful[] ? Data<T[number]>[] : Data<T>;

export const DATA_OPTIONS = ['fields', 'includeDefaults', 'includePrivate', 'onlyDirty', 'onlySet'];

function shownValue(row: PlainObject, field: Field, { includeDefaults }: DataOptions): unknown {
  if (row[field.key] !== undefined || !includeDefaults) return row[field.key];
  const fallback = field.defaultValue();
  return fallback instanceof Fragment ? undefined : fallback;
}

/**
 * The data of a record, or of a plain row of `table`. A plain row has just the fields that `returns` named, which
 * may be private ones, and none of them is dirty.
 */
export function toData(table: Table, row: PlainObject, options: DataOptions): PlainObject {
  const { fields, ...nested } = options;
  const { includePrivate, onlyDirty, onlySet } = options;
  if (fields !== undefined && !isList(fields)) throw new UsageError('data: fields must be an array of keys.');
  const isRecord = row instanceof Stateful;
  const keys = fields ?? (isRecord ? undefined : Object.keys(row).filter((key) => table.hasField(key)));
  const data: PlainObject = {};
  for (const field of keys?.map((key) => table.field(key)) ?? table.fields) {
    if (field.isPrivate && !(includePrivate ?? !isRecord)) continue;
    if (onlyDirty && !(isRecord && isDirty(row, field))) continue;
    const shown = shownValue(row, field, options);
    if (shown !== undefined || !onlySet) data[field.key] = field.copy(shown);
  }
  for (const key of fields || onlyDirty ? [] : table.relationKeys) {
    const dataOf = (one: unknown): unknown => {
      if (one instanceof Stateful) return toData(tableOf(one.constructor), one as Values, nested);
      return copyValue(one);
    };
    const related = row[key];
    if (related !== undefined) data[key] = isList(related) ? related.map(dataOf) : dataOf(related);
  }
  return data;
}

/** Included records stay as they are, so that a subclass's own `toJSON` applies to them. */
export function toJson(table: Table, record: Values): PlainObject {
  const json: PlainObject = {};
  for (const field of table.fields) {
    if (!field.isPrivate && record[field.key] !== undefined) json[field.key] = field.copy(record[field.key], true);
  }
  for (const key of table.relationKeys) if (record[key] !== undefined) json[key] = copyValue(record[key], true);
  return json;
}
