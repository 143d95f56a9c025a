// Turns the `select` and `include` of a request into find options.
import { isPlainObject, type PlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import type { AnyFindOptions } from '../record/query/options.js';
import type { Keyed } from '../where/expression.js';
import { reachOf } from './conditions.js';
import { isExpression, readExpression, withKey } from './expressions.js';
import { checkAlias, pathTo, type Reading } from './reading.js';
import type { Rules } from './rules.js';

/** A name, and the expression that it stands for if it is no field. */
type Wanted = readonly [name: string, expression?: unknown];

/** Takes a list of names, or an object of `true`, expressions and the selections of relations, or a list of both. */
function wantedIn(value: unknown, path: string, reading: Reading, prefix = ''): Wanted[] {
  const items = reading.list(value ?? [], path);
  const names = reading.names(
    items.filter((item) => !isPlainObject(item)),
    path,
  );
  const entries = items.filter(isPlainObject).flatMap((item) => Object.entries(item));
  return [
    ...names.map((name): Wanted => [prefix + name]),
    ...entries.flatMap(([name, inner]): Wanted[] => {
      if (inner === true || (reading.fromText && inner === 'true')) return [[prefix + name]];
      if (isExpression(inner, reading)) return [[prefix + name, inner]];
      return wantedIn(inner, pathTo(path, name), reading, `${prefix}${name}.`);
    }),
  ];
}

function includable({ relations }: Rules): string[] {
  return [...relations].flatMap(([key, related]) => (related.includable ? key : []));
}

/** @param includes `['loans', 'book']` includes the loans and the book of each. @param within Such as `loans.`. */
function shapeOf(
  wanted: readonly Wanted[],
  includes: string[][],
  rules: Rules,
  within: string,
  reading: Reading,
): AnyFindOptions {
  const { select, table } = rules;
  const allowed = includable(rules);
  const returns = new Map<string, Keyed>();
  const below = new Map<string, Wanted[]>(
    includes.flatMap(([key]) =>
      allowed.includes(key) ? [[key, []]] : reading.unknown(pathTo('include', within + key), allowed),
    ),
  );
  for (const [name, expression] of wanted) {
    const path = pathTo('select', within + name);
    const [key, ...rest] = name.split('.');
    if (expression === undefined && select?.has(name)) {
      returns.set(name, select.get(name)!);
    } else if (rest.length > 0 && allowed.includes(key) && rules.relations.get(key)!.select) {
      below.set(key, [...(below.get(key) ?? []), [rest.join('.'), expression]]);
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
    const deeper = includes.flatMap(([first, ...rest]) => (first === key && rest.length > 0 ? [rest] : []));
    const limit = table.relation(key)!.many ? related.maxLimit : undefined;
    return [key, { limit, ...related.only, ...shapeOf(inner, deeper, related, `${within}${key}.`, reading) }] as const;
  });
  return {
    returns: select && [...(returns.size > 0 ? returns : select).values()],
    include: include.length > 0 ? Object.fromEntries(include) : undefined,
  };
}

export function selectionOf({ select, include }: PlainObject, rules: Rules, reading: Reading): AnyFindOptions {
  if (isPlainObject(include)) throw new FilterError('include', 'a list of names, such as loans or loans.book');
  const includes = reading.names(include, 'include').map((name) => name.split('.'));
  return shapeOf(wantedIn(select, 'select', reading), includes, rules, '', reading);
}
