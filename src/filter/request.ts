// Turns the sorting, paging, selection and includes of a request into find options.
import { isPlainObject, type PlainObject } from '../checks.js';
import { FilterError } from '../errors.js';
import type { AnyFindOptions } from '../record/read/find.js';
import { sort } from '../record/read/order.js';
import { pathTo, type Reading } from './reading.js';
import type { Rules } from './rules.js';

/** The parts of a request, with any other key refused or dropped. */
export function partsOf(request: unknown, allowed: readonly string[], reading: Reading): PlainObject {
  const known = reading
    .entries(request, '')
    .filter(([key]) => allowed.includes(key) || reading.unknown(pathTo('', key), allowed).length);
  return Object.fromEntries(known);
}

/** `['-age', 'name']`, then `tieBreakers`, so that pages by offset neither repeat nor skip rows. */
export function orderOf(
  value: unknown,
  keys: Rules['sort'],
  tieBreakers: readonly string[],
  reading: Reading,
): unknown[] {
  const terms = reading.names(value, 'sort').flatMap((name) => {
    const by = keys.get(name.replace(/^[+-]/, ''));
    if (!by) return reading.unknown(pathTo('sort', name), keys.keys());
    return [[by, name.startsWith('-') ? sort.desc : sort.asc]];
  });
  return [...terms, ...tieBreakers.filter((key) => !terms.some(([by]) => by === key)).map((key) => [key])];
}

export function rangeOf({ limit, offset }: PlainObject, maxLimit: number, reading: Reading): AnyFindOptions {
  return {
    limit: reading.count(limit, 'limit', maxLimit) ?? maxLimit,
    offset: reading.count(offset, 'offset', Number.MAX_SAFE_INTEGER),
  };
}

function selectionOf(value: unknown, { select }: Rules, reading: Reading): readonly string[] | undefined {
  const names = reading.names(value, 'select');
  const chosen = names.flatMap((name) =>
    select?.includes(name) ? name : reading.unknown(pathTo('select', name), select ?? []),
  );
  return chosen.length > 0 ? chosen : select;
}

/** `['loans.book']` includes the loans and the book of each. */
function includeOf(paths: string[][], rules: Rules, path: string, reading: Reading): PlainObject {
  const allowed = [...rules.relations].flatMap(([key, related]) => (related.includable ? key : []));
  const entries = [...new Set(paths.map(([key]) => key))].flatMap((key): [string, unknown][] => {
    if (!allowed.includes(key)) return reading.unknown(pathTo(path, key), allowed);
    const related = rules.relations.get(key)!;
    const deeper = paths.flatMap(([first, ...rest]) => (first === key && rest.length > 0 ? [rest] : []));
    const limit = rules.table.relation(key)!.many ? related.maxLimit : undefined;
    return [[key, { limit, returns: related.select, include: includeOf(deeper, related, pathTo(path, key), reading) }]];
  });
  return Object.fromEntries(entries);
}

export function findOptionsOf(parts: PlainObject, rules: Rules, reading: Reading): AnyFindOptions {
  if (isPlainObject(parts.include)) throw new FilterError('include', 'a list of names, such as loans or loans.book');
  const include = includeOf(
    reading.names(parts.include, 'include').map((name) => name.split('.')),
    rules,
    'include',
    reading,
  );
  return {
    orderBy: orderOf(
      parts.sort,
      rules.sort,
      rules.table.key.map(({ key }) => key),
      reading,
    ),
    ...rangeOf(parts, rules.maxLimit, reading),
    returns: selectionOf(parts.select, rules, reading),
    include: Object.keys(include).length > 0 ? include : undefined,
  };
}
