import { isList, isPlainObject, toList } from '../checks.js';
import { FilterError } from '../errors.js';
import { inert } from '../inert.js';
import type { FunctionName } from './functions.js';
import { LIMITS } from './limits.js';

export function pathTo(path: string, key: string | number): string {
  if (typeof key === 'number') return `${path}[${key}]`;
  const shown = inert(key.length > 60 ? `${key.slice(0, 60)}...` : key);
  return path ? `${path}.${shown}` : shown;
}

export function anyOf(names: Iterable<string>): string {
  return `one of: ${[...names].join(', ') || '(none is allowed)'}`;
}

/** The lists of a query string that came from a repeated key, and not from brackets. */
export const repeatedKeys = new WeakSet<object>();

/** The state of reading one request. */
export class Reading {
  conditions = 0;
  /** How many keys that are not allowed have been passed over. */
  ignored = 0;

  /** @param fromText The request is a query string: its values are all text, and `$` before an operator is optional. */
  constructor(
    readonly fromText: boolean,
    private readonly ignores: { readonly unknown: boolean; readonly blank: boolean },
    readonly vars: { readonly [name: string]: unknown },
    readonly functions: readonly FunctionName[],
  ) {}

  countCondition(path: string, count = 1): void {
    if ((this.conditions += count) > LIMITS.conditions)
      throw new FilterError(path, `at most ${LIMITS.conditions} conditions`);
  }

  /** Refuses a key that is not allowed, or passes over it. Whether the field exists does not show. */
  unknown(path: string, allowed: Iterable<string>): [] {
    if (!this.ignores.unknown) throw new FilterError(path, anyOf(allowed));
    this.ignored++;
    return [];
  }

  /** Under `blank: 'ignore'`, what the value would be without its empty texts; undefined if they are all that it has. */
  withoutBlanks(value: unknown): unknown {
    if (!this.ignores.blank || !toList(value).includes('')) return value;
    const kept = isList(value) ? value.filter((item) => item !== '') : [];
    if (kept.length === 0) return undefined;
    if (!repeatedKeys.has(value as object)) return kept;
    repeatedKeys.add(kept);
    return kept.length === 1 ? kept[0] : kept;
  }

  operator(key: string): string {
    return this.fromText && !key.startsWith('$') ? `$${key}` : key;
  }

  entries(value: unknown, path: string, expected = 'an object'): [string, unknown][] {
    if (!isPlainObject(value)) throw new FilterError(path, expected);
    return Object.entries(value);
  }

  /** A list or one value. With `commas`, a text can hold several values. */
  list(value: unknown, path: string, commas = false): readonly unknown[] {
    const given = toList(value);
    const items = commas ? given.flatMap((item) => (typeof item === 'string' ? item.split(',') : [item])) : given;
    if (items.length > LIMITS.list) throw new FilterError(path, `at most ${LIMITS.list} values`);
    return items;
  }

  /** The distinct names in a list or a comma-separated text. */
  names(value: unknown, path: string): string[] {
    const names = this.list(value ?? [], path).flatMap((item) => {
      if (typeof item !== 'string') throw new FilterError(path, 'a list of names');
      return item.split(',').map((name) => name.trim());
    });
    return this.list([...new Set(names)].filter(Boolean), path) as string[];
  }

  count(given: unknown, path: string, most: number): number | undefined {
    const value = this.withoutBlanks(given);
    if (value === undefined) return undefined;
    const count = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
    if (typeof count === 'number' && Number.isInteger(count) && count >= 0 && count <= most) return count;
    throw new FilterError(path, `a whole number from 0 to ${most}`);
  }
}

/** The name in `{ $var: 'name' }` or `{ $field: 'name' }`. */
export function referenceIn(value: unknown, kind: '$var' | '$field', reading: Reading): unknown {
  const entries = isPlainObject(value) ? Object.entries(value) : [];
  return entries.length === 1 && reading.operator(entries[0][0]) === kind ? entries[0][1] : undefined;
}

export function withVariable(value: unknown, path: string, reading: Reading): unknown {
  const name = referenceIn(value, '$var', reading);
  if (name === undefined) return value;
  if (typeof name === 'string' && Object.hasOwn(reading.vars, name)) return reading.vars[name];
  throw new FilterError(pathTo(path, '$var'), anyOf(Object.keys(reading.vars)));
}

/** A name that a request gives to a value of its result. */
export function checkAlias(name: string, path: string, taken: readonly string[], rule: string): void {
  if (!/^[a-z]\w{0,62}$/i.test(name) || name in Object.prototype || name === 'toJSON' || taken.includes(name))
    throw new FilterError(path, `a name of letters and digits that is ${rule}`);
}
