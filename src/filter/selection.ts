// Turns the `select` and `include` of a request into find options.
import { isPlainObject, type PlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import type { AnyFindOptions } from '../record/query/options.js';
import type { Keyed } from '../where/expression.js';
import { reachOf } from './conditions.js';
import { isExpression, readExpression, withKey } from './expressions.js';
import { LIMITS } from './limits.js';
import { checkAlias, pathTo, type Reading } from './reading.js';
import type { Rules } from './rules.js';

/** A name, and the expression that it stands for if it is no field. */
type Wanted = readonly [name: string, expression?: unknown];

/**
 * Takes a list of names, or an object of `true`, expressions and the selections of relations, or a list of both. Each
 * name repeats those of the levels above it, so their length and number are limited as they are gathered.
 */
function gather(wanted: Wanted[], value: unknown, path: string, reading: Reading, prefix = ''): Wanted[] {
  function want(name: string, expression?: unknown): void {
    if (prefix.length + name.length > LIMITS.text)
      throw new FilterError(path, `names of at most ${LIMITS.text} characters`);
    if (wanted.push([prefix + name, expression]) > LIMITS.list)
      throw new FilterError('select', `at most ${LIMITS.list} names`);
  }
  const items = reading.list(value ?? [], path);
  const lists = items.filter((item) => !isPlainObject(item));
  for (const name of reading.names(lists, path)) want(name);
  for (const [name, inner] of items.filter(isPlainObject).flatMap((item) => Object.entries(item))) {
    if (inner === true || (reading.fromText && inner === 'true')) want(name);
    else if (isExpression(inner, reading)) want(name, inner);
    else gather(wanted, inner, pathTo(path, name), reading, `${prefix}${name}.`);
  }
  return wanted;
}

/** `loans.book.title` is `loans` and `book.title`. */
function splitFirst(name: string): [first: string, rest: string | undefined] {
  const dot = name.indexOf('.');
  return dot < 0 ? [name, undefined] : [name.slice(0, dot), name.slice(dot + 1)];
}

function includable({ relations }: Rules): string[] {
  return [...relations].flatMap(([key, related]) => (related.includable ? key : []));
}

/** What the rules of a relation allow of it, as the options of an include. */
export function boundsOf({ table, relations }: Rules, key: string): AnyFindOptions & { where?: unknown } {
  const { maxLimit, only, select } = relations.get(key)!;
  return { limit: table.relation(key)!.many ? maxLimit : undefined, returns: select && [...select.values()], ...only };
}

/** @param includes `loans.book` includes the loans and the book of each. @param within Such as `loans.`. */
function shapeOf(
  wanted: readonly Wanted[],
  includes: readonly string[],
  rules: Rules,
  within: string,
  reading: Reading,
): AnyFindOptions {
  const { select } = rules;
  const allowed = includable(rules);
  const returns = new Map<string, Keyed>();
  const paths = includes.map(splitFirst);
  const below = new Map<string, Wanted[]>(
    paths.flatMap(([key]) =>
      allowed.includes(key) ? [[key, []]] : reading.unknown(pathTo('include', within + key), allowed),
    ),
  );
  for (const [name, expression] of wanted) {
    const path = pathTo('select', within + name);
    const [key, rest] = splitFirst(name);
    if (expression === undefined && select?.has(name)) {
      returns.set(name, select.get(name)!);
    } else if (rest !== undefined && allowed.includes(key) && rules.relations.get(key)!.select) {
      (below.get(key) ?? below.set(key, []).get(key)!).push([rest, expression]);
    } else if (expression !== undefined && select) {
      checkAlias(name, path, [...select.keys(), ...allowed], 'not a field');
      const operand = readExpression(expression, path, reachOf(rules, reading, select));
      returns.set(name, withKey(operand, name));
    } else {
      reading.unknown(path, select?.keys() ?? []);
    }
  }
  const include = Array.from(below, ([key, inner]) => {
    const related = rules.relations.get(key)!;
    const deeper = paths.flatMap(([first, rest]) => (first === key && rest !== undefined ? rest : []));
    return [key, { ...boundsOf(rules, key), ...shapeOf(inner, deeper, related, `${within}${key}.`, reading) }] as const;
  });
  return {
    returns: select && [...(returns.size > 0 ? returns : select).values()],
    include: include.length > 0 ? Object.fromEntries(include) : undefined,
  };
}

export function selectionOf({ select, include }: PlainObject, rules: Rules, reading: Reading): AnyFindOptions {
  if (isPlainObject(include)) throw new FilterError('include', 'a list of names, such as loans or loans.book');
  return shapeOf(gather([], select, 'select', reading), reading.names(include, 'include'), rules, '', reading);
}
