// Random finds. Each piece pairs a function that writes it for a package with one that does the same in the model.
import fc from 'fast-check';
import { RELATIONS, rowsOf, small } from './model.js';

export const number = fc.integer({ min: 0, max: 3 });
const relation = fc.constantFrom(...Object.keys(RELATIONS));
export const ALL = [() => ({}), () => true];
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 2 },
    fc.constant(ALL),
    small.map((v) => [() => ({ n: v }), ({ n }) => n === v]),
    number.map((v) => [(SQL) => ({ team: SQL.greaterEqual(v) }), ({ team }) => team !== null && team >= v]),
    number.map((v) => [(SQL) => SQL.sql`id % 4 <> ${v}`, ({ id }) => id % 4 !== v]),
    fc
      .tuple(tie('condition'), tie('condition'))
      .map(([a, b]) => [(SQL) => SQL.or(a[0](SQL), b[0](SQL)), (node) => a[1](node) || b[1](node)]),
    fc
      .tuple(relation, fc.boolean(), tie('condition'))
      .map(([key, wanted, [where, holds]]) => [
        (SQL) => ({ [key]: wanted ? SQL.some(where(SQL)) : SQL.none(where(SQL)) }),
        (node) => rowsOf(key, node).some(holds) === wanted,
      ]),
  ),
}));

const AGGREGATES = [
  [(SQL) => SQL.count(), (values) => values.length],
  [(SQL) => SQL.sum('id'), (values) => (values.length > 0 ? values.reduce((a, b) => a + b) : null)],
  [(SQL) => SQL.max('id'), (values) => (values.length > 0 ? Math.max(...values) : null)],
];
const computedValue = fc.oneof(
  fc
    .tuple(
      fc.constantFrom(
        'children',
        'linked',
        'mates',
        'teamChildren',
        'linkedChildren',
        'matesBest',
        'best',
        'twins',
        'rankedFar',
      ),
      fc.constantFrom(...AGGREGATES),
      fc.option(condition, { freq: 2 }),
      fc.boolean(),
    )
    .map(([over, [value, combine], filter, isLifted]) => [
      (SQL) => ({
        over,
        value: value(SQL),
        ...(filter && { where: filter[0](SQL) }),
        unscoped: isLifted ? 'shown' : undefined,
      }),
      (node) =>
        combine(
          rowsOf(over, node, isLifted)
            .filter(filter?.[1] ?? (() => true))
            .map(({ id }) => id),
        ),
    ]),
  fc
    .constantFrom('parent', 'boss', 'best', 'bestFar')
    .map((over) => [() => ({ over, value: 'id' }), (node) => rowsOf(over, node)[0]?.id ?? null]),
  condition.map(([where, holds]) => [(SQL) => ({ test: where(SQL) }), holds]),
  number.map((v) => [(SQL) => ({ type: 'integer', sql: SQL.sql`n * ${v}` }), ({ n }) => (n === null ? null : n * v)]),
);

const term = fc.tuple(fc.constantFrom('n', 'team', 'a'), fc.constantFrom('asc', 'desc'));
function findsOf(condition, computedValue, relation) {
  return fc.letrec((tie) => ({
    find: fc.record({
      where: condition,
      computed: fc.option(fc.record({ a: computedValue, b: computedValue }), { freq: 2 }),
      terms: fc.option(fc.uniqueArray(term, { maxLength: 2, selector: ([key]) => key }), { freq: 2 }),
      limit: fc.option(number, { freq: 2, nil: undefined }),
      isPlain: fc.boolean(),
      isLifted: fc.boolean(),
      include: fc.oneof(
        { maxDepth: 3 },
        fc.constant([]),
        fc.uniqueArray(fc.tuple(relation, tie('find')), { minLength: 1, maxLength: 2, selector: ([key]) => key }),
      ),
    }),
  })).find;
}

export const anyFind = findsOf(condition, computedValue, relation);

/** Its options hold no values, so that its plan is kept. Half of its includes are lookups, which nest most often. */
export const findWithoutValues = findsOf(
  fc.constantFrom(ALL, [() => ({ n: null }), ({ n }) => n === null]),
  fc.constantFrom(
    [() => ({ over: 'parent', value: 'id' }), (node) => rowsOf('parent', node)[0]?.id ?? null],
    [(SQL) => ({ over: 'linked', value: SQL.count() }), (node) => rowsOf('linked', node).length],
  ),
  fc.oneof(relation, fc.constantFrom('parent', 'boss')),
);

/** The terms of the order, made total; `null` for the default order, which is the relation's or that of the ids. */
function termsOf({ terms, computed }, key) {
  if (RELATIONS[key]?.picks) return null;
  const given = terms ?? (RELATIONS[key]?.needsOrder ? [] : null);
  return given && [...given.filter(([by]) => by !== 'a' || computed), ['id', 'asc']];
}

/** An include without the option is planned in another way than one with an empty condition. */
const whereOf = (SQL, { where }) => (where === ALL ? {} : { where: where[0](SQL) });

export function optionsOf(SQL, spec, key?) {
  const { computed, limit, isPlain, isLifted, include } = spec;
  const isOne = key && !RELATIONS[key].many;
  return {
    computed: computed ? { a: computed.a[0](SQL), b: computed.b[0](SQL) } : undefined,
    orderBy: termsOf(spec, key) ?? undefined,
    unscoped: isLifted ? 'shown' : undefined,
    limit: isOne ? undefined : limit,
    returns: isPlain ? ['id', 'label', ...(computed ? ['a', 'b'] : [])] : undefined,
    include: Object.fromEntries(
      include.map(([name, inner]) => [name, { ...whereOf(SQL, inner), ...optionsOf(SQL, inner, name) }]),
    ),
  };
}

/** What the find should give among `candidates`, before its limit. */
export function expected(spec, candidates, key?) {
  const { where, computed, include } = spec;
  const rows = candidates
    .filter(where[1])
    .map((node) => ({ ...node, a: computed?.a[1](node), b: computed?.b[1](node) }));
  for (const [by, direction] of (termsOf(spec, key) ?? []).toReversed()) {
    const rank = (row) => Number(row[by] ?? 1e9) * (direction === 'asc' ? 1 : -1);
    rows.sort((x, y) => rank(x) - rank(y));
  }
  return rows.map((row) => {
    const related = include.map(([name, inner]) => {
      const found = expected(inner, rowsOf(name, row, inner.isLifted), name);
      return [name, RELATIONS[name].many ? found.slice(0, inner.limit) : (found[0] ?? null)];
    });
    return { id: row.id, label: row.label, a: row.a, b: row.b, ...Object.fromEntries(related) };
  });
}

/** The parts of a result that the model knows. */
export function shown(result) {
  if (result === null || Array.isArray(result)) return result && result.map(shown);
  const related = Object.keys(RELATIONS).flatMap((key) => (key in result ? [[key, shown(result[key])]] : []));
  return { id: result.id, label: result.label, a: result.a, b: result.b, ...Object.fromEntries(related) };
}
