// A text that is equal for equal options of a find, for options that hold no values of a request.
import { isList, isPlainObject } from '../../checks.js';
import { Aggregate } from './aggregate-functions.js';

const MAX_DEPTH = 12;

/** The options that differ from call to call. */
export const PER_CALL = ['limit', 'offset', 'after', 'before', 'signal'];

/** @param isCondition Only `null` and booleans are taken for constants there. */
function write(value: unknown, depth: number, isCondition: boolean): string | undefined {
  if (value === null || value === undefined || typeof value === 'boolean') return `${value},`;
  if (typeof value === 'string') return isCondition ? undefined : `${value.length}:${value}`;
  if (typeof value === 'number') return isCondition ? undefined : `${value},`;
  if (value instanceof Aggregate) return value.signature;
  if (depth > MAX_DEPTH) return undefined;
  if (isList(value)) {
    let text = '[';
    for (const item of value) {
      const inner = write(item, depth + 1, isCondition);
      if (inner === undefined) return undefined;
      text += inner;
    }
    return `${text}]`;
  }
  if (!isPlainObject(value) || (isCondition && Object.getOwnPropertySymbols(value).length > 0)) return undefined;
  let text = '{';
  for (const key of Object.keys(value)) {
    if (depth === 0 && PER_CALL.includes(key)) continue;
    const inner = write(value[key], depth + 1, isCondition || key === 'where' || key === 'test');
    if (inner === undefined) return undefined;
    text += `${key.length}:${key}${inner}`;
  }
  return `${text}}`;
}

/**
 * The signature of the options, without those of `PER_CALL`. Undefined if they hold values, SQL or anything else that a
 * text cannot stand for.
 */
export function signatureOf(options: unknown): string | undefined {
  return write(options, 0, false);
}
