import querystring from 'node:querystring';
import SQL, { sql } from 'pgrecord';
import { createFilter, FilterError } from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { range } from '../support/async.js';
import { idField, Loan, Member, recordClass, threeMembers, useClub } from '../support/club.js';

useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x'), ('y'); INSERT INTO loans VALUES (2, 1, NULL, 1.5), (2, 2, now(), 2), (1, 1, now(), 0);`,
  `CREATE TYPE size AS ENUM ('s', 'm');
   CREATE TABLE parcels (id serial PRIMARY KEY, code uuid, size size, day date, weight real, opens time, host inet);
   INSERT INTO parcels VALUES (1, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'm', '2024-01-02', 0.1, '09:30', '::1');`,
);

const rules = {
  fields: {
    id: true,
    age: true,
    email: ['$eq'],
    nickName: { match: '$startsWith', ignoreCase: true },
    active: true,
    joinedAt: true,
    tags: true,
    prefs: true,
    older: true,
  },
  sort: ['age', 'older'],
  computed: { older: { type: 'integer', sql: sql`age + ${10}` } },
  relations: {
    loans: {
      fields: ['returnedAt'],
      include: true,
      maxLimit: 1,
      relations: { book: { select: ['title'], include: true } },
    },
    books: { fields: ['title'] },
  },
  aggregates: { groupBy: ['role', 'active'], count: ['*'], sum: ['age'], max: ['joinedAt'] },
  maxLimit: 3,
};
const filter = createFilter(Member, rules);
const vars = { me: 2, friends: [1, 3] };
const ids = async (query) => (await query.run()).map(({ id }) => id).join('');

function refusal(make) {
  try {
    make();
  } catch (error) {
    expect(error).toBeInstanceOf(FilterError);
    return error;
  }
  throw new Error('Expected a FilterError.');
}

// ann is 1, bob is 2, and cy, who is all NULLs, is 3.
test.each([
  ['', '123'],
  ['?age[gte]=18&email=ann&sort=-age&limit=2', '1'],
  ['age=17&age=30', '12'],
  ['age[]=17&age[]=30&age[$lt]=20', '2'],
  ['age[in]=17,30&id[nin][0]=1', '2'],
  ['age[ne]=17', '1'],
  ['id[nin]=1,9&id[nin]=3', '2'],
  ['age[null]=yes', '3'],
  ['active=ON', '1'],
  ['nickName=a', '1'],
  ['nickName=%25', ''],
  ['nickName[like]=5%25&nickName[like]=a%25', '12'],
  ['joinedAt[gt]=2024-02-01T01:00:00+02:00', '23'],
  ['joinedAt[lte]=2024/2/1', '12'],
  ['tags=a&tags=z', '1'],
  ['tags[contains]=b', '12'],
  ['prefs.theme.dark=true', '1'],
  ['prefs.size[gt]=10', '1'],
  ['older[gt]=30', '1'],
  ['or[0][age]=17&or[1][not][age][null]=false', '23'],
  ['loans[some][returnedAt][null]=1', '2'],
  ['loans[none]=', '3'],
  ['id[var]=me', '2'],
  ['age[gt][field]=id', '12'],
  ['sort=-older,age&offset=1', '12'],
])('the query string %s', async (text, expected) => {
  const params = new URLSearchParams(text);
  for (const input of [text, params, querystring.parse(String(params))])
    expect(await ids(filter.fromQuery(input, { vars }))).toBe(expected);
});

test('the nested object of Express', async () => {
  expect(
    await ids(filter.fromQuery({ age: { gte: '17' }, or: [{ id: ['2', '3'] }, { id: '9' }], sort: ['-age'] })),
  ).toBe('2');
});

test.each([
  [{ $or: [{ age: { $lt: 18 } }, { nickName: { $ilike: 'a%' } }] }, '12'],
  [{ $and: [{ age: { $gte: 17, $lte: 17 } }], $not: { id: 1 } }, '2'],
  [{ $or: [] }, ''],
  [{ age: null }, '3'],
  [{ age: { $ne: null } }, '12'],
  [{ age: [17, null] }, '23'],
  [{ older: { $in: [] } }, ''],
  [{ id: { $in: { $var: 'friends' } } }, '13'],
  [{ older: { $gt: { $field: 'age' } }, age: { $lt: { $field: 'older' } } }, '12'],
  [{ 'prefs.size': '12' }, ''],
  [{ books: { $some: { title: 'y' } } }, '2'],
])('the JSON condition %j', async (where, expected) =>
  expect(await ids(filter.fromJson({ where }, { vars }))).toBe(expected),
);

test('the application’s condition goes round the whole request', async () => {
  expect(await ids(filter.fromJson({ where: { $or: [{ id: 1 }, { id: 2 }] } }).where({ active: false }))).toBe('2');
});

test('maxLimit applies when no limit is given, and has a default', async () => {
  expect(await ids(createFilter(Member, { maxLimit: 2 }).fromQuery(''))).toBe('12');
  expect(createFilter(Member, {}).fromJson({}).getSql().query).toMatch(/LIMIT 100$/);
});

test('select and include give only what is listed', async () => {
  const picky = createFilter(Member, { ...rules, select: ['email', 'age'] });
  expect((await picky.fromQuery('id=2').run()).rows).toEqual([{ email: 'bob', age: 17 }]);
  expect((await picky.fromQuery('id=2&select=email&include=loans.book').run()).rows).toEqual([
    { email: 'bob', loans: [{ memberId: 2, bookId: 1, returnedAt: null, fee: '1.5', book: { title: 'x' } }] },
  ]);
});

test('aggregates', async () => {
  const select = { n: { $count: '*' }, years: { $sum: 'age' } };
  const request = { groupBy: ['active'], select, having: { years: { $gt: 0 } }, sort: ['-years'] };
  expect(await filter.aggregateFromJson(request).run()).toEqual([
    { active: true, n: 1, years: 30 },
    { active: false, n: 1, years: 17 },
  ]);
  expect(
    await filter
      .aggregateFromJson({ select, where: { id: { $lt: 3 } } })
      .where({ id: [2, 3] })
      .run(),
  ).toEqual([{ n: 1, years: 17 }]);
});

describe('a bad request', () => {
  test.each([
    ['age=abc', 'age', 'a whole number from -2147483648 to 2147483647'],
    ['age[gt]=2147483648', 'age.gt', 'whole number'],
    ['age=1&age=', 'age[1]', 'whole number'],
    ['age[gt]=1&age[gt]=2', 'age.gt', 'whole number'],
    ['age[like]=1', 'age.like', 'an operator'],
    ['email[gt]=a', 'email.gt', 'one of: $eq'],
    ['email=%00', 'email', 'text'],
    ['active=maybe', 'active', 'true or false'],
    ['joinedAt=01/02/2024', 'joinedAt', '2024-01-31'],
    ['joinedAt=20240102', 'joinedAt', '2024-01-31'],
    ['nickName[like]=a%5C', 'nickName.like', 'backslash'],
    ['nickName[gt][field]=email', 'nickName.gt.$field', 'one of: nickName'],
    ['id[var]=toString', 'id.$var', 'me, friends'],
    ['limit=4', 'limit', '0 to 3'],
    ['offset=-1', 'offset', 'whole number'],
    ['sort=email', 'sort.email', 'age, older'],
    ['include=books', 'include.books', 'one of: loans'],
    ['loans=1', 'loans', '$some or $none'],
    ['loans[some][fee]=1', 'loans.some.fee', 'returnedAt'],
    ['__proto__[polluted]=1', '__proto__', 'one of'],
    ['constructor[prototype][polluted]=1', 'constructor', 'one of'],
  ])('%s', (text, path, expected) => {
    expect(refusal(() => filter.fromQuery(text, { vars }))).toMatchObject({
      path,
      message: expect.stringContaining(expected),
    });
    expect({}.polluted).toBeUndefined();
  });

  test('cannot reach a private field by any route, or tell it from one that does not exist', () => {
    const routes = (key) => [
      () => filter.fromJson({ where: { [key]: 's1' } }),
      () => filter.fromJson({ where: { nickName: { $eq: { $field: key } } } }),
      () => filter.fromJson({ sort: [key] }),
      () => filter.fromJson({ select: [key] }),
      () => filter.fromJson({ include: [`loans.${key}`] }),
      () => filter.aggregateFromJson({ groupBy: [key] }),
      () => filter.aggregateFromJson({ select: { a: { $max: key } } }),
      () => filter.aggregateFromJson({ groupBy: ['role'], having: { [key]: 's1' } }),
    ];
    const messages = (key) => routes(key).map((route) => refusal(route).message.replace(key, 'KEY'));
    expect(messages('secret')).toEqual(messages('nothing'));
  });

  test('that is too large is refused', () => {
    const nest = (depth) => range(depth).reduce((inner) => ({ $not: inner }), { id: 1 });
    const cases = [
      [{ where: nest(1e5) }, 'levels'],
      [{ where: { $or: range(101, (id) => ({ id })) } }, '100 conditions'],
      [{ where: { nickName: { $like: range(101, String) } } }, '100 conditions'],
      [{ where: { id: range(1001) } }, '1000 values'],
      [{ where: { email: 'x'.repeat(1001) } }, '1000 characters'],
      [{ where: { joinedAt: `2024-01-01T00:00:00.${'0'.repeat(1000)}Z` } }, 'a time'],
      [{ where: { id: range(1e6) } }, '65536 characters'],
    ];
    for (const [request, limit] of cases) expect(refusal(() => filter.fromJson(request)).message).toContain(limit);
    expect(refusal(() => filter.fromQuery(`${'not['.repeat(1)}${'not]['.repeat(5000)}id]=1`)).message).toContain(
      'levels',
    );
    expect(refusal(() => filter.fromQuery('id=1&'.repeat(1e5))).message).toContain('65536');
    expect(filter.fromJson({ where: { ...nest(15), id: range(1000) } }).getSql().values).toHaveLength(2);
  });
});

test('unknown keys can be ignored, without widening an $or', async () => {
  const lenient = createFilter(Member, { ...rules, unknown: 'ignore' });
  expect(
    await ids(lenient.fromQuery('utm_source=x&secret=s2&sort=secret&include=x&or[0][id]=1&or[1][secret]=s2&not[x]=1')),
  ).toBe('1');
  expect(refusal(() => lenient.fromQuery('age=x')).path).toBe('age');
});

test('a rule that came out false or undefined allows nothing', () => {
  const closed = createFilter(Member, { fields: { secret: undefined, age: false }, relations: { loans: undefined } });
  for (const text of ['secret=s1', 'age=1', 'loans[some]='])
    expect(refusal(() => closed.fromQuery(text)).expected).toContain('none is allowed');
});

test('a private field or JSON path is reachable once it is named', async () => {
  const named = createFilter(Member, { fields: { secret: true, prefs: { paths: ['size'] } } });
  expect(await ids(named.fromQuery('secret=s2&prefs.size=9'))).toBe('2');
  expect(refusal(() => named.fromQuery('prefs.theme=9')).path).toBe('prefs.theme');
});

test('other types take their usual spellings, and nothing the server would reject', async () => {
  const types = { code: 'uuid', day: 'date', weight: 'real', opens: 'time', host: 'inet' };
  const fields = {
    id: idField,
    size: { type: 'enum', values: ['s', 'm'] },
    ...Object.fromEntries(Object.entries(types).map(([key, type]) => [key, { type }])),
  };
  const parcels = createFilter(recordClass('parcels', fields), { fields: Object.keys(fields) });
  expect(
    await ids(
      parcels.fromQuery(
        'code={A0EEBC999C0B4EF8BB6D6BB9BD380A11}&size[gt]=s&day=2024.1.2&weight=1e-1&opens=9:30&host=::1',
      ),
    ),
  ).toBe('1');
  for (const text of [
    'code=a0eebc99',
    'size=xl',
    'day=2023-02-29',
    'day=0000-01-01',
    'weight=1e39',
    'weight=1e-50',
    'opens=25:00',
    'host=fe80::1%25eth0',
  ]) {
    expect(refusal(() => parcels.fromQuery(text)).path).toBe(text.split('=')[0]);
  }
});

test.each([
  { fields: ['nope'] },
  { fields: { age: ['$like'] } },
  { relations: { nope: {} } },
  { aggregates: { sum: ['email'] } },
  { aggregates: { max: ['prefs'] } },
  { computed: { a: { type: 'text', sql: 'raw' } }, fields: ['a'] },
  { fields: { prefs: { paths: 'size' } } },
  { maxlimit: 5 },
])('the rules %j are refused when the filter is made', (options) =>
  expect(() => createFilter(Member, options)).toThrow(SQL.PgRecordError),
);

test("the where of a relation's rules bounds what a request can test, include and sort by", async () => {
  const loans = { fields: ['fee'], include: true, where: { returnedAt: null } };
  const open = createFilter(Member, { relations: { loans } });
  expect({
    some: await ids(open.fromQuery('loans[some]=')),
    none: await ids(open.fromQuery('loans[none]=')),
    hidden: await ids(open.fromQuery('loans[some][fee]=2')),
    included: (await open.fromQuery('include=loans').run()).map((member) => member.loans.length),
  }).toEqual({ some: '2', none: '13', hidden: '', included: [0, 1, 0] });
  const byTitle = createFilter(Loan, { sort: ['book.title'], relations: { book: { where: { title: 'y' } } } });
  expect((await byTitle.fromQuery('sort=book.title').run())[0].bookId).toBe(2);
  expect(() => createFilter(Member, { relations: { loans: { where: { nope: 1 } } } })).toThrow('no field "nope"');
});

describe('$matches', () => {
  const search = createFilter(Member, { fields: { email: { match: '$matches', config: 'simple' }, nickName: true } });

  test('is full-text search, where the rule lists it', async () => {
    expect(await ids(search.fromQuery('email=ann or bob'))).toBe('12');
    expect(await ids(search.fromJson({ where: { email: { $matches: '-ann' } } }))).toBe('23');
    expect(refusal(() => search.fromQuery('nickName[matches]=a')).path).toBe('nickName.matches');
    expect(() => createFilter(Member, { fields: { age: ['$matches'] } })).toThrow('cannot apply $matches');
  });

  test.each(['-', '- ', '-(', '-!', '-or ', '-"" ', '-,', 'a or ', '"', 'x'])(
    'cannot make the server fail with a run of %j',
    async (part) => {
      await expect(
        search.fromJson({ where: { email: `${part.repeat(Math.floor(900 / part.length))}ann` } }).count(),
      ).resolves.toBeTypeOf('number');
    },
  );
});

describe('commas in a value of $in', () => {
  const byEmail = createFilter(Member, { fields: ['email', 'prefs'] });
  const valuesOf = (query) => byEmail.fromQuery(query).getSql().values.join(' ');

  test.each([
    'email[in][]=Oslo, NO',
    'email[$nin][]=Oslo, NO&email[$nin][]=Rome',
    'email[in][0]=Oslo, NO',
    'prefs.city[in][]=Oslo, NO',
    'or[0][email][in][]=Oslo, NO',
    querystring.parse('email[in][]=Oslo, NO'),
    { email: { in: ['Oslo, NO'] } },
    { email: { in: ['Oslo, NO', 'Rome'] } },
  ])('the items of a list stay whole: %j', (query) => expect(valuesOf(query)).toContain('Oslo, NO'));

  test.each(['email[in]=ann,bob', 'email[in]=ann,x&email[in]=bob', { email: { in: 'ann,bob' } }])(
    'a value that is no such item is a list: %j',
    async (query) => expect(await ids(byEmail.fromQuery(query))).toBe('12'),
  );
});

describe('an include on the query of a filter only narrows', () => {
  const book = { select: ['title'], include: true };
  const loans = {
    select: ['bookId', 'fee'],
    include: true,
    maxLimit: 1,
    where: { fee: SQL.greaterThan(0) },
    relations: { book },
  };
  const narrow = createFilter(Member, { fields: ['id'], relations: { loans } });
  const loansOf = async (request, ...includes) =>
    (await includes.reduce((query, one) => query.include({ loans: one }), narrow.fromQuery(request)).run())[0].loans;
  const feeOf = expect.stringMatching(/^\d/);

  test.each([
    ['id=2&include=loans', [{ where: { bookId: 2 } }], [{ bookId: 2, fee: feeOf }]],
    ['id=2', [{ where: { bookId: [1, 2] }, limit: 50 }], [{ bookId: 1, fee: feeOf }]],
    ['id=1&include=loans', [true], []],
    ['id=2', [{ limit: null, returns: ['bookId'] }], [{ bookId: 1 }]],
    ['id=2&select=loans.bookId', [{ orderBy: ['bookId', 'desc'] }], [{ bookId: 2 }]],
    ['id=2&include=loans', [{ returns: ['bookId'] }, { where: { bookId: 2 } }], [{ bookId: 2 }]],
    ['id=2&include=loans.book', [{ returns: ['bookId'] }], [{ bookId: 1, book: { title: 'x' } }]],
    ['id=2', [{ returns: ['bookId'], include: { book: true } }], [{ bookId: 1, book: { title: 'x' } }]],
    ['id=2&include=loans', [false], undefined],
  ])('%s with %j', async (request, includes, expected) =>
    expect(await loansOf(request, ...includes)).toEqual(expected),
  );

  test('a column that the rules do not select is refused, and a relation that they do not list is free', async () => {
    expect(() => narrow.fromQuery('').include({ loans: { returns: ['returnedAt'] } })).toThrow('only narrow');
    expect(() => narrow.fromQuery('').include({ loans: { computed: { x: { test: {} } } } })).toThrow('only narrow');
    expect((await narrow.fromQuery('id=2').include({ books: true }).run())[0].books).toHaveLength(2);
  });
});

test('a refusal does not repeat the control characters of a request', () => {
  expect(refusal(() => filter.fromQuery('a%1B%E2%80%AEb=1')).message).toContain('a\\u001b\\u202eb');
});
