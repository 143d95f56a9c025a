// What is wrong with the statics of a class, as far as that shows without a database.
import { isList, isPlainObject } from '../../checks.js';
import { Scope } from '../../record/table/scope.js';
import { type RecordClass, type Table, tableOf } from '../../record/table/table.js';
import { nearest } from '../../suggest.js';

/** The statics that name fields. */
const KEYED = ['primaryKeyFields', 'privateFields', 'versionField', 'onInsert', 'onUpdate', 'validators'];
const OURS = ['table', 'schema', 'fields', 'readOnly', 'relations', ...KEYED];

/** The keys that a static names, and what it is without some of them. */
function keysIn(value: unknown): [keys: unknown[], without: (stale: unknown[]) => unknown] {
  if (isList(value)) return [[...value], (stale) => value.filter((key) => !stale.includes(key))];
  if (!isPlainObject(value)) return [typeof value === 'string' ? [value] : [], () => undefined];
  return [
    Object.keys(value),
    (stale) => Object.fromEntries(Object.entries(value).filter(([key]) => !stale.includes(key))),
  ];
}

/**
 * The table of a class. Its first use stops at one stale key, so this reports them all, and goes on with a subclass that
 * lacks them.
 */
export function tableWithoutStaleKeys(recordClass: RecordClass, report: (problem: string) => void): Table {
  const { name, fields } = recordClass as RecordClass & { name: string };
  const mended: PropertyDescriptorMap = {};
  for (const key of isPlainObject(fields) ? KEYED : []) {
    // A subclass need not have the private fields of its parent.
    const isInherited = key === 'privateFields' && !Object.hasOwn(recordClass, key);
    const [keys, without] = keysIn(isInherited ? undefined : Reflect.get(recordClass, key));
    const stale = keys.filter((one) => !Object.hasOwn(fields, one as string));
    for (const one of stale) report(`${name} names no field in ${key}: ${String(one)}.`);
    if (stale.length > 0) mended[key] = { value: without(stale) };
  }
  if (Object.keys(mended).length === 0) return tableOf(recordClass);
  const Subclass = class extends (recordClass as unknown as new () => object) {};
  return tableOf(Object.defineProperties(Subclass, { ...mended, name: { value: name } }));
}

/** A note for each static whose name is nearly one of ours. Methods and scopes can have any name. */
export function nearMisses(recordClass: RecordClass & { name: string }): string[] {
  const notes = [];
  for (let holder: object | null = recordClass; holder; holder = Reflect.getPrototypeOf(holder)) {
    for (const [key, { value, enumerable }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      const isMethod = typeof value === 'function' && !enumerable;
      const meant = OURS.includes(key) || isMethod || value instanceof Scope ? undefined : nearest(key, OURS);
      if (meant) notes.push(`${recordClass.name}.${key}: pgrecord does not read this static. Did you mean ${meant}?`);
    }
  }
  return notes;
}
