// Gives a query string the shape of a JSON request.
import { isList, isPlainObject, type PlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import { BARE } from './conditions.js';
import { checkSize, LIMITS } from './limits.js';
import { pathTo, repeatedKeys } from './reading.js';

interface Branch {
  values: unknown[];
  /** Its values were given as the items of a list, as in `a[]=1`. */
  isListed?: boolean;
  children: Map<string, Branch>;
}

/** `a[b][]` is `a`, `b`. A key with stray brackets stays whole, and so is unknown. */
function stepsOf(key: string): string[] {
  const [name, ...rest] = key.split('[');
  if (!rest.every((part) => part.indexOf(']') === part.length - 1 && part !== '')) return [key];
  return [name, ...rest.map((part) => part.slice(0, -1)).filter(Boolean)];
}

function add(root: Branch, steps: string[], value: unknown, isListed: boolean): void {
  if (steps.length >= LIMITS.depth)
    throw new FilterError(pathTo('', steps[0]), `at most ${LIMITS.depth} levels of nesting`);
  if (isList(value)) {
    value.forEach((item, i) =>
      add(root, typeof item === 'object' && item !== null ? [...steps, String(i)] : steps, item, isListed),
    );
  } else if (isPlainObject(value)) {
    for (const [key, item] of Object.entries(value))
      add(root, [...steps, ...stepsOf(key.replace(/^\[([^\]]*)\]/, '$1'))], item, isList(item) || key.endsWith('[]'));
  } else if (value !== undefined) {
    let branch = root;
    for (const step of steps)
      branch = branch.children.get(step) ?? branch.children.set(step, { values: [], children: new Map() }).get(step)!;
    branch.values.push(value);
    branch.isListed ||= isListed;
  }
}

/** @param key Undefined for the root. */
function toJson({ values, isListed, children }: Branch, key?: string): unknown {
  const isRoot = key === undefined;
  // Only these operators split a lone value at its commas, so only they need to tell it from a list of one.
  const own = values.length === 1 && !(isListed && /^\$?n?in$/.test(key!)) ? values[0] : values;
  if (!isListed) repeatedKeys.add(values);
  if (children.size === 0 && !isRoot) return own;
  const entries = Array.from(children, ([key, child]): [string, unknown] => [key, toJson(child, key)]);
  if (!isRoot && entries.every(([key]) => /^\d+$/.test(key))) {
    return [...values, ...entries.sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => item)];
  }
  // Object.fromEntries defines properties, so `__proto__` is a key like any other.
  return Object.fromEntries(values.length > 0 ? [[BARE, own], ...entries] : entries);
}

/** Takes the text, its `URLSearchParams`, or what a framework parsed from it, flat or nested. */
export function parseQuery(input: unknown): PlainObject {
  if (typeof input === 'string') checkSize(input);
  const params = typeof input === 'string' ? new URLSearchParams(input) : input;
  // Fastify's objects have an empty object, not Object.prototype, as their prototype; both count as plain.
  if (!(params instanceof URLSearchParams) && !isPlainObject(params)) throw new FilterError('', 'a query string');
  const pairs = params instanceof URLSearchParams ? [...params] : Object.entries(params);
  if (typeof input !== 'string') checkSize(pairs);
  const root: Branch = { values: [], children: new Map() };
  for (const [key, value] of pairs) add(root, stepsOf(key), value, key.endsWith('[]'));
  return toJson(root) as PlainObject;
}
