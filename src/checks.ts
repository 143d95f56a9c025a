// Checks of the arguments that callers pass.
import { abortError, UsageError } from './errors.js';

export type PlainObject = { [key: string]: unknown };

export function isPlainObject(value: unknown): value is PlainObject {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not a comparison with Object.prototype, which differs between realms.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** `Array.isArray` that narrows read-only arrays too. */
export const isList = Array.isArray as (value: unknown) => value is readonly unknown[];

export function toList<T>(oneOrMany: T | readonly T[]): readonly T[] {
  return isList(oneOrMany) ? oneOrMany : [oneOrMany];
}

/** Says what kind of thing a value is, for a message that must not show the value. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (isList(value)) return 'an array';
  if (isPlainObject(value)) return 'an object';
  return typeof value === 'object' ? `an instance of ${value.constructor?.name}` : `a ${typeof value}`;
}

/** Refuses a misspelt option, which would otherwise be ignored. */
export function checkOptions(options: unknown, allowed: readonly string[], call: string): void {
  if (!isPlainObject(options)) throw new UsageError(`${call}: expected an options object, got ${kindOf(options)}.`);
  for (const key of Object.keys(options)) {
    if (!allowed.includes(key)) {
      throw new UsageError(`${call}: unknown option ${JSON.stringify(key)}. The options are ${allowed.join(', ')}.`);
    }
  }
}

export function checkCount(value: unknown, name: string, least = 0): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least) return value;
  throw new UsageError(`${name} must be a whole number, ${least} or more.`);
}

export function checkCallback(callback: unknown, call: string): void {
  if (typeof callback !== 'function') throw new UsageError(`${call} takes a function, got ${kindOf(callback)}.`);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') throw new UsageError('signal must be an AbortSignal.');
  if (signal.aborted) throw abortError(signal);
}
