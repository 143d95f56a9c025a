// What a search form needs: $includes and blank.
import fc from 'fast-check';
import { createFilter, FilterError } from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { Member, threeMembers, useClub } from '../support/club.js';

// ann is 1, bob is 2, and cy, who is all NULLs and has no loans, is 3.
const db = useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (1, 1, NULL, 1), (2, 1, NULL, 2);`,
);

const rules = {
  fields: { age: true, nickName: true, email: ['$eq'], active: true, tags: true, prefs: true },
  sort: ['age'],
  relations: { loans: { fields: ['fee'] } },
  aggregates: { groupBy: ['active'], count: ['*'] },
  functions: ['length', 'concat', 'cond'],
};
const strict = createFilter(Member, rules);
const form = createFilter(Member, { ...rules, blank: 'ignore' });
const ids = async (query) => (await query.run()).map(({ id }) => id).join('');
const found = (filter, request, options?) =>
  ids(typeof request === 'string' ? filter.fromQuery(request, options) : filter.fromJson({ where: request }, options));

describe('$includes', () => {
  test.each([
    ['nn', '1'],
    ['an', ''],
    ['%', '2'],
    ['_', '2'],
    ['A_n', ''],
    ['\\', '3'],
    [['nn', 'off'], '12'],
  ])('%j is taken literally', async (text, expected) => {
    await db.pool.query("UPDATE members SET handle = 'c\\y' WHERE id = 3");
    expect(await found(strict, { nickName: { $includes: text } })).toBe(expected);
  });

  test('a rule can make it the meaning of a bare value, ignore case, or withhold it', async () => {
    const box = createFilter(Member, { fields: { nickName: { match: '$includes', ignoreCase: true } } });
    expect([await found(box, 'nickName=aN'), await found(strict, 'prefs.size[includes]=x')]).toEqual(['1', '']);
    for (const request of ['email[includes]=a', 'age[includes]=1', 'nickName[includes][field]=nickName'])
      expect(() => strict.fromQuery(request)).toThrow(FilterError);
  });

  test('a rule that lists every other operator keeps its field in reach of expressions', async () => {
    const operators = '$eq $ne $in $nin $null $gt $gte $lt $lte $like $ilike $startsWith'.split(' ');
    const where = { $func: { length: [{ $field: 'nickName' }] }, $eq: 3 };
    const allowing = (nickName) => createFilter(Member, { fields: { nickName }, functions: ['length'] });
    expect(await found(allowing(operators), where)).toBe('1');
    expect(() => allowing([...operators.slice(0, -1), '$includes']).fromJson({ where })).toThrow(FilterError);
  });
});

describe("blank: 'ignore'", () => {
  test.each([
    ['age=&nickName=&active=&tags=&prefs.size=&sort=&limit=&offset=&select=&include=', '123'],
    ['age[gte]=&age[lt]=20', '2'],
    ['age[in]=&age[nin][]=&age[null]=&nickName[includes]=&tags[contains]=', '123'],
    ['age=&age=30', '1'],
    ['age[gte]=&age[gte]=18', '1'],
    ['nickName[in]=&nickName[in]=Ann,x&nickName[in]=y', '1'],
    ['nickName[in][]=&nickName[in][]=Ann,x', ''],
    ['or[0][age]=&or[1][email]=bob', '2'],
    ['or[0][age]=&or[1][and][0][email]=', '123'],
    ['not[age]=', '123'],
    ['not[age]=&not[email]=bob', '13'],
    ['loans[some][fee]=', '123'],
    ['loans[none][or][0][fee][gt]=', '123'],
    ['loans[some][fee][gt]=1&loans[some][fee][lt]=', '2'],
    ['loans[none]=', '3'],
    ['nickName=+', ''],
    [{ age: '', nickName: { $in: ['', 'Ann'] } }, '1'],
    [{ loans: { $none: { fee: '' } } }, '123'],
    [{ loans: { $none: {} } }, '3'],
    [{ age: null }, '3'],
    [{ age: [] }, ''],
    [{ email: { $var: 'nobody' } }, ''],
    [{ email: [{ $var: 'nobody' }, ''] }, ''],
    [{ $func: { length: [{ $field: 'nickName' }] }, $gt: '' }, '123'],
    [{ $func: { concat: [{ $field: 'nickName' }, ''] }, $eq: 'Ann' }, '1'],
  ])('%j finds %j', async (request, expected) => {
    expect(await found(form, request, { vars: { nobody: '' } })).toBe(expected);
  });

  test('it holds for having', async () => {
    const request = { groupBy: 'active', select: { n: { $count: '*' } }, having: { n: { $gt: '' } }, limit: '' };
    expect(await form.aggregateFromJson({ ...request, where: { age: '' } }).run()).toHaveLength(3);
  });

  test('it excuses nothing that the rules refuse', () => {
    for (const request of ['secret=', 'email[gt]=', 'loans[some][returnedAt]=', 'age[in]=1,,2', 'age[var]='])
      expect(() => form.fromQuery(request)).toThrow(FilterError);
    for (const where of [{ age: { $gt: undefined } }, { age: { $cond: { if: { age: '' }, then: 1 } } }])
      expect(() => form.fromJson({ where })).toThrow(FilterError);
    expect(() => createFilter(Member, { blank: true })).toThrow("blank must be 'ignore'");
  });

  test('without it, an empty text is a value', async () => {
    expect(await found(strict, 'nickName=')).toBe('');
    for (const request of ['age=', 'limit=']) expect(() => strict.fromQuery(request)).toThrow(FilterError);
  });

  test('a query string finds what it would without its blank keys (seeded)', async () => {
    const within = fc.array(fc.constantFrom(['or', 0], ['or', 1], ['and', 0], ['not']), { maxLength: 2 });
    const tests = [
      ...['age=30', 'age=17', 'age.gte=18', 'age.in=17,30', 'age.nin=17', 'age.null=true', 'nickName.includes=n'],
      ...['tags=a', 'loans.some.fee=1', 'loans.none.fee.gt=1', 'loans.some.stray=1', 'stray=1'],
    ].map((text) => text.split('='));
    const pair = fc.tuple(within, fc.constantFrom(...tests), fc.boolean()).map(([steps, [key, value], isBlank]) => {
      const [first, ...rest] = [...steps.flat(), ...key.split('.')];
      return [first + rest.map((step) => `[${step}]`).join(''), isBlank && !key.endsWith('stray') ? '' : value];
    });
    const [withBlanks, without] = [{ blank: 'ignore' }, {}].map((more) => {
      const filter = createFilter(Member, { ...rules, unknown: 'ignore', ...more });
      return (pairs) => found(filter, String(new URLSearchParams(pairs)));
    });
    const outcome = async (run, pairs) =>
      await Promise.resolve(pairs)
        .then(run)
        .catch((error) => error.name);
    const isSame = fc.asyncProperty(fc.array(pair, { maxLength: 6 }), async (pairs) => {
      const filled = pairs.filter(([, value]) => value !== '');
      expect(await outcome(withBlanks, pairs)).toBe(await outcome(without, filled));
    });
    await fc.assert(isSame, { seed: 37, numRuns: 1000 });
  });
});
