// Turns the sorting, paging, selection and includes of a request into find options.
import type { PlainObject } from '../checks.js';
import type { AnyFindOptions } from '../record/query/options.js';
import { sort } from '../record/query/order.js';
import { pathTo, type Reading } from './reading.js';
import type { Rules } from './rules.js';
import { selectionOf } from './selection.js';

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

export function findOptionsOf(parts: PlainObject, rules: Rules, reading: Reading): AnyFindOptions {
  return {
    orderBy: orderOf(
      parts.sort,
      rules.sort,
      rules.table.key.map(({ key }) => key),
      reading,
    ),
    ...rangeOf(parts, rules.maxLimit, reading),
    ...selectionOf(parts, rules, reading),
  };
}
