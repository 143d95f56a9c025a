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

export function toList<T>(oneOrMany: T | readonly T[] | ReadonlySet<T>): readonly T[] {
  return isList(oneOrMany) ? oneOrMany : oneOrMany instanceof Set ? [...(oneOrMany as Set<T>)] : [oneOrMany as T];
}

/** Says what kind of thing a value is, for a message that must not show the value. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (isList(value)) return 'an array';
  if (isPlainObject(value)) return 'an object';
  return typeof value === 'object' ? `an instance of ${value.constructor?.name}` : `a ${typeof value}`;
}

/** Options that are true or false. Any other value, such as the text 'false', would be misread. */
const FLAGS = new Set([
  ...['replica', 'prepare', 'stream', 'skipLocked', 'noWait', 'ignoreCase', 'bind', 'quote', 'camelCase', 'snakeCase'],
  ...['readOnly', 'autoDestroyConn', 'direct', 'asLoaded', 'includeDefaults', 'includePrivate', 'onlyDirty', 'onlySet'],
  ...['partial', 'ownClasses', 'allSchemas', 'check', 'dryRun', 'transaction', 'keep', 'total', 'touch', 'analyze'],
]);

/** Refuses a misspelt option, which would otherwise be ignored. */
export function checkOptions(options: unknown, allowed: readonly string[], call: string): void {
  if (!isPlainObject(options)) throw new UsageError(`${call}: expected an options object, got ${kindOf(options)}.`);
  for (const key of Object.keys(options)) {
    if (!allowed.includes(key)) {
      throw new UsageError(`${call}: unknown option ${JSON.stringify(key)}. The options are ${allowed.join(', ')}.`);
    }
    const value = options[key] ?? false;
    if (typeof value !== 'boolean' && FLAGS.has(key) && !(key === 'prepare' && value === 'auto'))
      throw new UsageError(`${call}: ${key} must be true or false, got ${kindOf(value)}.`);
  }
}

/** Whether these are the arguments that `map` and its like give to a callback. */
function isFromArrayMethod(args: ArrayLike<unknown>): boolean {
  return args.length === 3 && typeof args[1] === 'number' && isList(args[2]) && Object.is(args[2][args[1]], args[0]);
}

/** Refuses arguments past the last that `call` takes, which would otherwise be ignored. */
export function checkArity(args: ArrayLike<unknown>, most: number, call: string): void {
  for (let i = most; i < args.length; i++) {
    if (args[i] === undefined || isFromArrayMethod(args)) continue;
    const takes = most === 0 ? 'no arguments' : most === 1 ? 'one argument' : `${most} arguments`;
    throw new UsageError(`${call} takes ${takes}${most > 0 ? ' at most' : ''}, and would ignore ${kindOf(args[i])}.`);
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
