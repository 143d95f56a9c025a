import fc from 'fast-check';
import { createFilter, FilterError } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { Member, threeMembers, useClub } from '../support/club.js';
import { statementsOf } from '../support/database.js';

useClub(threeMembers);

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
  fc.constantFrom(...'$eq $ne $gt $lte $in $nin $like $ilike $startsWith $null $contains $overlaps'.split(' ')),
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
