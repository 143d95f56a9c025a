import fc from 'fast-check';
import { createFilter, FilterError } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { idField, Member, recordClass, threeMembers, useClub } from '../support/club.js';
import { statementsOf } from '../support/database.js';

useClub(
  threeMembers,
  `CREATE TYPE size AS ENUM ('s', 'm');
   CREATE TABLE extremes (id serial PRIMARY KEY, i int, b bigint, n numeric, r real, d float8, c text COLLATE "C", p char(2) COLLATE "POSIX",
     e size, ok boolean, day date, at timestamptz, u uuid, secret text);
   INSERT INTO extremes (i, b, n, r, d, c, p, e, ok, day, at) VALUES
     (-2147483648, -9223372036854775808, 1e5000, 3e38, 1.7e308, 'ß', 'a', 's', true, '4000-01-01 BC', '275000-01-01Z'),
     (0, 0, 1e-5000, 1e-45, 5e-324, '', ' ', 'm', false, 'infinity', '-infinity'),
     (2147483647, 9223372036854775807, 'NaN', 'NaN', '-Infinity', repeat('x', 200000), '😀', NULL, NULL, NULL, NULL);`,
);

const allowed = ['age', 'nickName', 'active', 'joinedAt', 'tags', 'prefs'];
const filter = createFilter(Member, {
  fields: allowed,
  sort: ['age'],
  select: ['age', 'nickName'],
  relations: { loans: { fields: ['fee'], select: ['fee'], include: true } },
  aggregates: { groupBy: ['active'], count: ['*'], sum: ['age'], avg: ['age'], min: ['joinedAt'] },
});
const OFF_LIMITS = /"(?:secret|email|role|photo|shout|branch_id|returned_at)"/;

const often = (usual, rare) => fc.oneof({ weight: 12, arbitrary: usual }, { weight: 1, arbitrary: rare });
const stray = fc.oneof(
  fc.constantFrom('secret', 'email', 'returnedAt', '__proto__', 'constructor', '', 'prefs.\0'),
  fc.string(),
);
const field = often(fc.constantFrom(...allowed, 'prefs.size', "prefs.'\\.0", 'fee'), stray);
const operator = often(
  fc.constantFrom(
    ...'$eq $ne $gt $lte $in $nin $like $ilike $startsWith $includes $null $contains $overlaps'.split(' '),
  ),
  stray,
);
const scalar = often(
  fc.oneof(
    fc.constantFrom(
      null,
      true,
      '1',
      1,
      '-0',
      '1e999',
      '1.',
      '2024-01-01',
      '0000-01-01',
      '9999-12-31T23:59:60Z',
      '\\',
      '%\\%',
      '\0',
      '\ud800',
      2 ** 53,
      1e-320,
    ),
    fc.string({ unit: 'binary', maxLength: 3 }),
    fc.integer(),
  ),
  fc.jsonValue(),
);
const argument = often(
  scalar,
  fc.oneof(
    fc.array(scalar, { maxLength: 3 }),
    fc.record({ $field: field }),
    fc.record({ $var: fc.constantFrom('v', 'x') }),
  ),
);
const one = (key, value) => fc.tuple(key, value).map((entry) => Object.fromEntries([entry]));
const { where } = fc.letrec((tie) => ({
  where: fc.oneof(
    { maxDepth: 3 },
    { weight: 6, arbitrary: one(field, fc.oneof(argument, one(operator, argument))) },
    one(fc.constantFrom('$and', '$or'), fc.array(tie('where'), { maxLength: 2 })),
    fc.record({ $not: tie('where') }),
    fc.record({ loans: one(fc.constantFrom('$some', '$none'), one(fc.constant('fee'), scalar)) }),
  ),
}));
const names = (...usual) => often(fc.subarray(usual), fc.oneof(fc.array(stray), fc.jsonValue()));
const paging = { limit: often(fc.nat(100), scalar), offset: often(fc.maxSafeNat(), scalar) };
const find = fc.record(
  { where, sort: names('-age'), select: names('age'), include: names('loans'), ...paging },
  { requiredKeys: ['where'] },
);
const aggregates = one(
  often(fc.constant('n'), stray),
  often(
    fc.constantFrom({ $count: '*' }, { $sum: 'age' }, { $avg: 'age' }, { $min: 'joinedAt' }),
    one(fc.constant('$min'), stray),
  ),
);
const grouping = fc.record(
  {
    select: aggregates,
    groupBy: names('active'),
    having: one(fc.constant('n'), one(operator, argument)),
    sort: names('n'),
    ...paging,
  },
  { requiredKeys: ['select'] },
);

function pairs(value, key) {
  if (typeof value !== 'object' || value === null) return [[key, String(value)]];
  return Object.entries(value).flatMap(([step, inner]) => pairs(inner, key ? `${key}[${step}]` : step));
}
const queryString = find.map(({ where, ...rest }) => String(new URLSearchParams(pairs({ ...where, ...rest }, ''))));

test.each([
  ['fromJson', often(find, fc.jsonValue())],
  ['fromQuery', often(queryString, fc.string())],
  ['aggregateFromJson', often(grouping, fc.jsonValue())],
])('%s either throws FilterError at once, or runs on allowed columns only (seeded)', async (method, requests) => {
  const outcomes = { refused: 0, ran: 0 };
  const isSafe = fc.asyncProperty(requests, async (request) => {
    let query;
    try {
      query = filter[method](request, { vars: { v: 1 } });
    } catch (error) {
      if (!(error instanceof FilterError)) throw error;
      return void outcomes.refused++;
    }
    expect((await statementsOf(() => query.run())).join()).not.toMatch(OFF_LIMITS);
    outcomes.ran++;
  });
  await fc.assert(isSafe, { seed: 13, numRuns: 2000 });
  expect(Math.min(outcomes.refused, outcomes.ran)).toBeGreaterThan(200);
});

test('an expression is refused, or runs on the most extreme values and on allowed columns only (seeded)', async () => {
  const types = {
    i: 'integer',
    b: 'bigint',
    n: 'numeric',
    r: 'real',
    d: 'double',
    c: 'text',
    p: 'char',
    ok: 'boolean',
    day: 'date',
    at: 'timestamptz',
    u: 'uuid',
  };
  const fields = {
    ...Object.fromEntries(Object.entries(types).map(([key, type]) => [key, { type }])),
    e: { type: 'other', values: ['s', 'm'] },
  };
  const keys = Object.keys(fields);
  const functions =
    'upper lower length concat abs sqrt add subtract multiply divide year coalesce greatest least cond'.split(' ');
  const Extreme = recordClass('extremes', { id: idField, ...fields, secret: { type: 'text' } });
  const extremes = createFilter(Extreme, { fields: keys, select: keys, functions });

  const reference = (...usual) =>
    fc.record({ $field: often(fc.constantFrom(...usual), fc.oneof(fc.constantFrom(...keys), stray)) });
  const call = (names, argument, minLength, maxLength = minLength) =>
    fc.record({ $func: one(fc.constantFrom(...names), fc.array(argument, { minLength, maxLength })) });
  const comparing = fc.constantFrom('$eq', '$ne', '$lt', '$gte');
  const trees = fc.letrec((tie) => {
    const kind = (name, leaf, ...calls) =>
      fc.oneof(
        { maxDepth: 2, depthIdentifier: 'expression' },
        often(leaf, scalar),
        leaf,
        ...calls,
        call(['coalesce', 'greatest', 'least'], tie(name), 1, 3),
        fc.record({
          $cond: fc.record({
            if: fc.constantFrom({ ok: true }, { c: { $field: 'p' } }, { n: { $gt: { $field: 'r' } } }, { i: [] }),
            then: tie(name),
            else: tie(name),
          }),
        }),
      );
    return {
      number: kind(
        'number',
        fc.oneof(reference('i', 'b', 'n', 'r', 'd'), fc.constantFrom(0, -1, 1e308, 5e-324, '1e-999', '9e999')),
        call(['add', 'multiply'], tie('number'), 2, 3),
        call(['subtract', 'divide'], tie('number'), 2),
        call(['abs', 'sqrt'], tie('number'), 1),
        call(['length'], tie('text'), 1),
        call(['year'], tie('time'), 1),
      ),
      text: kind(
        'text',
        fc.oneof(reference('c', 'p', 'e'), fc.string({ maxLength: 2 })),
        call(['upper', 'lower'], tie('text'), 1),
        call(['concat'], fc.oneof(tie('text'), tie('number')), 1, 6),
      ),
      time: kind('time', fc.oneof(reference('day', 'at'), fc.constant('2024-01-01'))),
    };
  });
  const requests = fc.oneof(
    ...Object.entries({ number: ['i', 'b', 'n', 'r', 'd'], text: ['c', 'p', 'e'], time: ['day', 'at'] }).flatMap(
      ([name, own]) => [
        fc.record({ select: fc.record({ value: trees[name] }) }),
        fc.record({ where: one(fc.constantFrom(...own), one(comparing, trees[name])) }),
        fc.record({
          where: fc
            .tuple(trees[name], one(often(comparing, operator), trees[name]))
            .map((parts) => Object.assign({}, ...parts)),
        }),
      ],
    ),
  );
  const outcomes = { refused: 0, ran: 0 };
  const isSafe = fc.asyncProperty(requests, async (request) => {
    let query;
    try {
      query = extremes.fromJson(request);
    } catch (error) {
      if (!(error instanceof FilterError)) throw error;
      return void outcomes.refused++;
    }
    expect((await statementsOf(() => query.run())).join()).not.toMatch(OFF_LIMITS);
    outcomes.ran++;
  });
  await fc.assert(isSafe, { seed: 18, numRuns: 2000 });
  expect(Math.min(outcomes.refused, outcomes.ran)).toBeGreaterThan(400);
});
