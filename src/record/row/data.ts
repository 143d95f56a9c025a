// A record as a plain object that shares nothing with it.
import { isList, type PlainObject } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { copyValue } from '../../types/copy-value.js';
import type { Field } from '../table/field.js';
import { type Table, tableOf } from '../table/table.js';
import { type ComputedColumn, computedOf, snapshotOf, Stateful, type Values } from './state.js';
import { isDirty } from './values.js';

export interface DataOptions<Key = string> {
  /** The values as they were last loaded or saved, whatever has been changed since, and no relations. */
  asLoaded?: boolean | undefined;
  /** Only these fields, and no relations. */
  fields?: readonly Key[] | undefined;
  /** Gives an unset field its `defaultValue`, unless that is SQL. */
  includeDefaults?: boolean | undefined;
  includePrivate?: boolean | undefined;
  /** Only the fields that a save would write, and no relations. */
  onlyDirty?: boolean | undefined;
  /** Leaves unset fields out, where they are otherwise `undefined`. */
  onlySet?: boolean | undefined;
}

/** The keys of a record that are not its methods. */
export type PropertyKeys<T> = Exclude<
  { [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? never : K }[keyof T] & string,
  'isLoaded'
>;

/** A record as a plain object. */
export type Data<T> = T extends Stateful ? { -readonly [K in PropertyKeys<T>]: NestedData<T[K]> } : T;

type NestedData<T> = T extends Stateful[] ? Data<T[number]>[] : Data<T>;

export const DATA_OPTIONS = ['asLoaded', 'fields', 'includeDefaults', 'includePrivate', 'onlyDirty', 'onlySet'];

/** In the data of an included record, the list of its computed values that are private, which `restore` needs. */
export const PRIVATE_KEYS = '$private';

/** A relation that a model has dropped is not enumerable, and throws when it is read. */
export function relatedOf(table: Table, row: PlainObject, key: string): unknown {
  return !table.behaviour || Object.prototype.propertyIsEnumerable.call(row, key) ? row[key] : undefined;
}

function shownValue(row: PlainObject, field: Field, { asLoaded, includeDefaults }: DataOptions): unknown {
  if (asLoaded && row instanceof Stateful) {
    const stored = snapshotOf(row)?.[field.index];
    return stored === undefined ? undefined : field.decode(stored);
  }
  if (row[field.key] !== undefined || !includeDefaults) return row[field.key];
  const fallback = field.defaultValue();
  return fallback instanceof Fragment ? undefined : fallback;
}

/**
 * The data of a record, or of a plain row of `table`. A plain row has just the fields that `returns` named, which
 * may be private ones, and none of them is dirty.
 * @param computed The computed values that a plain row may have.
 */
export function toData(
  table: Table,
  row: PlainObject,
  options: DataOptions,
  computed: readonly ComputedColumn[] = [],
): PlainObject {
  const { fields, ...nested } = options;
  const { asLoaded, includePrivate, onlyDirty, onlySet } = options;
  if (fields !== undefined && !isList(fields)) throw new UsageError('data: fields must be an array of keys.');
  const isRecord = row instanceof Stateful;
  const extra = isRecord ? computedOf(row) : computed.filter(({ key }) => key in row);
  const keys =
    fields?.filter((key) => !extra.some((column) => column.key === key)) ??
    (isRecord ? undefined : Object.keys(row).filter((key) => table.hasField(key)));
  const data: PlainObject = {};
  for (const field of keys?.map((key) => table.field(key)) ?? table.fields) {
    if (field.isPrivate && !(includePrivate ?? !isRecord)) continue;
    if (onlyDirty && !(isRecord && isDirty(row, field))) continue;
    const shown = shownValue(row, field, options);
    if (shown !== undefined || !onlySet) data[field.key] = field.copy(shown);
  }
  for (const column of onlyDirty ? [] : extra) {
    const { key, isPrivate } = column;
    if ((!fields || fields.includes(key)) && (!isPrivate || (includePrivate ?? !isRecord)))
      data[key] = column.copy(row[key]);
  }
  for (const key of fields || onlyDirty || asLoaded ? [] : table.relationKeys) {
    const dataOf = (one: unknown): unknown => {
      if (!(one instanceof Stateful)) return copyValue(one);
      const own = toData(tableOf(one.constructor), one as Values, nested);
      const hidden = computedOf(one).filter(({ key, isPrivate }) => isPrivate && key in own);
      return hidden.length > 0 ? { ...own, [PRIVATE_KEYS]: hidden.map(({ key }) => key) } : own;
    };
    const related = relatedOf(table, row, key);
    if (related !== undefined) data[key] = isList(related) ? related.map(dataOf) : dataOf(related);
  }
  return data;
}
