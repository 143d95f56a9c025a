import { isList, isPlainObject, type PlainObject } from '../checks.js';
import { keepSource } from './json.js';
import { copyDate, isDate } from './timestamps.js';

/**
 * A deep copy of arrays, plain objects, Dates and bytes. Instances of other classes are left as they are.
 * @param forJson Gives each bigint as its digits.
 */
export function copyValue(value: unknown, forJson = false, copies?: Map<object, object>): unknown {
  if (typeof value !== 'object' || value === null) return forJson && typeof value === 'bigint' ? String(value) : value;
  if (!isList(value) && !isPlainObject(value)) {
    if (isDate(value)) return copyDate(value);
    return Buffer.isBuffer(value) ? Buffer.from(value) : value instanceof Uint8Array ? value.slice() : value;
  }
  if (copies?.has(value)) return copies.get(value);
  // Spreading defines own properties, so a key called __proto__ is assigned like any other.
  const copy = (isList(value) ? value.slice() : { ...value }) as PlainObject;
  for (const key of isList(value) ? value.keys() : Object.keys(value)) {
    const member = copy[key];
    if (typeof member === 'object') copies ??= new Map();
    if (typeof member === 'object' || typeof member === 'bigint')
      copy[key] = copyValue(member, forJson, copies?.set(value, copy));
  }
  return keepSource(value, copy);
}
