import SQL, { and, not, or, sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range } from '../support/async.js';
import { Book, idField, Loan, Member, recordClass, threeMembers, useClub } from '../support/club.js';
import { statementsOf } from '../support/database.js';

const db = useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (2, 1);`,
  `CREATE TABLE slots (id serial PRIMARY KEY, span int4range, during tstzrange, net inet, words tsvector, doc json);
   INSERT INTO slots (span, during, net, words, doc) VALUES
     ('[1,5)', '[2024-01-01Z,2024-02-01Z)', '192.0.2.0/24', to_tsvector('english', 'running dogs'), '["a", 1]'),
     ('[7,9)', 'empty', '198.51.100.7', to_tsvector('english', 'sleeping cats'), '{"a": {"b.c": [5]}}');`,
);
const borrowers = () => Loan.query({}, { returns: 'memberId' });
const ids = async (where, Class = Member) => (await Class.find(where, { returns: 'id' })).join('');

// ann is 1, bob is 2, and cy, who is all NULLs, is 3.
test.each([
  [{}, '123'],
  [{ age: 30, email: 'ann' }, '1'],
  [[{ age: 30 }, { email: 'bob' }], ''],
  [{ nickName: null }, '3'],
  [{ nickName: SQL.valueNotNull }, '12'],
  [{ age: [17, 30] }, '12'],
  [{ age: new Set([17, null]) }, '23'],
  [{ age: [null] }, '3'],
  [{ age: [] }, ''],
  [{ age: [sql`10 + 7`, 30] }, '12'],
  [{ tags: ['b'] }, '2'],
  [{ tags: new Set([['b'], null]) }, '23'],
  [{ prefs: { theme: null, size: 9 } }, '2'],
  [{ photo: Buffer.from([1, 2]) }, '1'],
  [{ joinedAt: SQL.lessThan(SQL.valueNow) }, '123'],
  [or(), ''],
  [and(), '123'],
  [{ id: or() }, ''],
  [or({}, { id: 1 }), '123'],
  [or({ id: 1 }, and({ id: 2 }, or({ age: 17 }, { age: 0 }))), '12'],
  [{ id: or(1, and(SQL.greater(1), not(2))), active: null }, '3'],
  [not({ age: 30, id: 1 }), '23'],
  [not({ age: 30 }), '2'],
  [{ age: SQL.equal(null) }, '3'],
  [{ age: SQL.notEqual(null) }, '12'],
  [{ age: SQL.notEqual(30) }, '2'],
  [{ age: SQL.greaterThan(17) }, '1'],
  [{ age: SQL.greaterEqual(17) }, '12'],
  [{ age: SQL.less(30) }, '2'],
  [{ age: SQL.lessEqual(30) }, '12'],
  [{ age: SQL.between(17, 29) }, '2'],
  [{ age: SQL.in([30, null]) }, '13'],
  [{ age: SQL.notIn([30]) }, '2'],
  [{ age: SQL.notIn([30, null]) }, '2'],
  [{ age: SQL.notIn([]) }, '123'],
  [{ age: SQL.any([30, 1]) }, '1'],
  [{ age: SQL.all([30, 30]) }, '1'],
  [{ age: SQL.all([]) }, '123'],
  [{ age: SQL.notAny([30, 1]) }, '2'],
  [{ age: SQL.notAll([30, 1]) }, '12'],
  [{ tags: SQL.any('a') }, '1'],
  [{ tags: SQL.all('b') }, '2'],
  [{ age: SQL.distinctFrom(30) }, '23'],
  [{ age: SQL.distinctFrom(null) }, '12'],
  [{ age: SQL.notDistinctFrom(null) }, '3'],
  [{ age: SQL.notDistinctFrom(30) }, '1'],
  [{ nickName: SQL.like('A__') }, '1'],
  [{ nickName: SQL.notLike('a%') }, '12'],
  [{ nickName: SQL.ilike('a%') }, '1'],
  [{ nickName: SQL.notIlike('a%') }, '2'],
  [{ email: SQL.similarTo('(ann|cy)') }, '13'],
  [{ email: SQL.notSimilarTo('(ann|cy)') }, '2'],
  [{ nickName: SQL.regex('^A') }, '1'],
  [{ nickName: SQL.notRegex('^a') }, '12'],
  [{ nickName: SQL.iregex('^a') }, '1'],
  [{ nickName: SQL.notIregex('^a') }, '2'],
  [{ active: SQL.unknown() }, '3'],
  [{ active: SQL.notUnknown() }, '12'],
  [{ nickName: SQL.startsWith('50%') }, '2'],
  [{ nickName: SQL.startsWith('%') }, ''],
  [{ nickName: SQL.endsWith('_n') }, ''],
  [{ nickName: SQL.endsWith('\\') }, ''],
  [{ nickName: SQL.includes('_') }, '2'],
  [{ nickName: SQL.includes(sql`${'%'}::text`) }, '2'],
  [{ nickName: SQL.includes('aN', { ignoreCase: true }) }, '1'],
  [{ age: SQL.like('1%'), joinedAt: SQL.startsWith('2024-02-01 00') }, '2'],
  [{ tags: SQL.contains(['a']) }, '1'],
  [{ tags: SQL.containedBy(['b', 'c']) }, '2'],
  [{ tags: SQL.overlaps(['a', 'z']) }, '1'],
  [{ prefs: SQL.contains({ theme: { dark: true } }) }, '1'],
  [{ prefs: SQL.containedBy({ size: 9, theme: null, more: 1 }) }, '2'],
  [{ prefs: SQL.jsonPath('theme.dark', true) }, '1'],
  [{ prefs: SQL.jsonPath('size', SQL.greaterThan(10)) }, '1'],
  [{ prefs: SQL.jsonPath('theme', SQL.greaterThan(10)) }, ''],
  [{ prefs: SQL.jsonPath('size', '12') }, ''],
  [{ prefs: SQL.jsonPath('size', or(9, SQL.like('1_'))) }, '12'],
  [{ prefs: SQL.jsonPath('theme', null) }, '23'],
  [{ prefs: SQL.jsonPath(["'); --\\"], SQL.valueNotNull) }, ''],
  [{ nickName: SQL.matches('ann or nobody') }, '1'],
  [{ id: borrowers() }, '2'],
  [{ id: SQL.notIn(borrowers()) }, '13'],
  [{ id: SQL.any(borrowers()) }, '2'],
  [{ id: SQL.greaterThan(borrowers().where({ bookId: 1 }).limit(1)), email: 'cy' }, '3'],
  [SQL.exists(Loan.query({ memberId: sql`members.id` })), '2'],
  [SQL.notExists(Book.query({ title: 'x' })), ''],
  [{ age: new SQL.Value('10 + 20') }, '1'],
  [{ email: new SQL.Value('ann', { quote: true }) }, '1'],
  [{ id: SQL.lessThan('age - 20', { bind: false }) }, '1'],
  [{ id: SQL.in('1, 3', { bind: false }) }, '13'],
  [[{ id: 1 }, sql`age = 17 OR age = 30 -- either`], '1'],
  [{ id: 1, active: sql`false OR true` }, '1'],
  [sql`${sql`id > 1 -- later ones`} AND ${sql.from('age > $1 -- known', [0])} AND true`, '2'],
  [sql.and({ id: new Set([1, 3]) }), '13'],
  [SQL.exists(Member.query({ age: SQL.lessThan(sql`members.age`) })), '1'],
  [SQL.everyRow, '123'],
])('condition %#: %o', async (where, expected) => expect(await ids(where)).toBe(expected));

const Slot = recordClass('slots', {
  id: idField,
  span: { type: 'other' },
  during: { type: 'other' },
  net: { type: 'inet' },
  words: { type: 'tsvector' },
  doc: { type: 'json' },
});

test.each([
  [{ span: SQL.contains(3) }, '1'],
  [{ span: SQL.contains('[7,8)') }, '2'],
  [{ span: SQL.containedBy('[0,6)') }, '1'],
  [{ span: SQL.overlaps('[4,8)') }, '12'],
  [{ during: SQL.contains(new Date('2024-01-15Z')) }, '1'],
  [{ net: SQL.endsWith('.7') }, '2'],
  [{ net: SQL.contains('192.0.2.9') }, '1'],
  [{ words: SQL.matches('dog -cat', { config: 'english' }) }, '1'],
  [{ doc: SQL.overlaps([1, 2]) }, '1'],
  [{ doc: SQL.jsonPath(['a', 'b.c', 0], 5) }, '2'],
])('ranges, networks, text search and json %#', async (where, expected) =>
  expect(await ids(where, Slot)).toBe(expected),
);

describe('refusals', () => {
  test.each([
    [{ age: undefined }],
    [{ age: [1, undefined] }],
    [{ prefs: SQL.contains({ theme: { dark: undefined } }) }],
    [{ age: SQL.equal(undefined) }],
    [{ age: SQL.greaterThan(null) }],
    [{ email: SQL.like(undefined) }],
    [{ age: { $gt: 1 } }],
    [{ age: or({ email: 'ann' }) }],
    [{ age: [SQL.greaterThan(1)] }],
    [{ age: SQL.in(5) }],
    [{ email: SQL.contains('a') }],
    [{ id: Loan.query() }],
    [{ loans: 1 }],
    [{ [Symbol('or')]: [] }],
    [or(undefined)],
    [not(or([{ id: 1 }, { id: 2 }]))],
    [{ prefs: SQL.jsonPath('$.size', 9) }],
    [[undefined]],
    [SQL.like('a')],
    ['id = 1'],
    [null],
    [new Map([['id', 1]])],
  ])('%o is a WhereParserError', (where) => expect(ids(where)).rejects.toThrow(SQL.WhereParserError));

  test('an unknown key names the fields there are', () =>
    expect(ids({ mail: 1 })).rejects.toThrow(/Member has no field "mail".*email/));

  test('raw SQL cannot close its own parentheses', async () => {
    await expect(ids([{ id: 1 }, sql`false) OR (true`])).rejects.toThrow('unbalanced');
    await expect(ids([sql`true /*`, { id: 1 }, sql`*/`])).rejects.toThrow('unbalanced');
  });

  test.each([
    [{}],
    [[]],
    [[{}]],
    [and()],
    [or({}, { id: 1 })],
    [not(or())],
    [{ id: and(), age: not(or()) }],
    [undefined],
  ])('%o is too empty to act on', async (where) => {
    await expect(Member.findOne(where)).rejects.toThrow(SQL.WhereParserError);
    await expect(Member.updateWhere(where, { age: 1 })).rejects.toThrow(SQL.WhereParserError);
    await expect(Member.deleteWhere(where)).rejects.toThrow(SQL.WhereParserError);
    expect(await db.emails()).toHaveLength(3);
  });
});

describe('hostile input', () => {
  const lookalikes = [
    sql`true`,
    { compile: 'TRUE' },
    or(1),
    borrowers().getSql(),
    { toPostgres: 'x' },
    { query: 1, connect: 1 },
  ].map((value) => JSON.parse(JSON.stringify(value)));

  test.each(lookalikes)('%j stays data', async (json) => {
    const calls = [
      () => Member.find({ email: json }),
      () => Member.findByPk(json),
      () => Member.deleteByPk(json),
      () => Member.find(json),
      () => Member.find({}, { orderBy: json }),
      () => Member.find({}, { limit: json }),
      () => Member.find({}, json),
      async () => new Member(json),
      () => new Member({ email: json }).save(),
    ];
    for (const call of calls)
      expect(await statementsOf(() => expect(call()).rejects.toThrow(SQL.PgRecordError))).toEqual([]);
    expect(await ids({ prefs: json })).toBe('');
  });

  test.each([
    { orderBy: 'id; DROP TABLE members' },
    { orderBy: [['id', 'DESC; --']] },
    { orderBy: ['id', 'desc', 'id'] },
    { orderBy: '__proto__' },
    { limit: '1; --' },
    { limit: -1 },
    { limit: null },
    { offset: 1.5 },
    { returns: 'constructor' },
    { output: 'toString' },
    { lock: 'update; --' },
    { include: { constructor: true } },
    { signal: {} },
  ])('the option %j is refused', (options) => expect(Member.find({}, options)).rejects.toThrow(SQL.PgRecordError));

  test('prototype keys are unknown fields', async () => {
    const json = JSON.parse('{"__proto__": {"admin": true}}');
    expect(() => new Member(json)).toThrow(SQL.FieldNotFoundError);
    await expect(Member.find(json)).rejects.toThrow(SQL.FieldNotFoundError);
  });

  test('a key is never a condition', async () => {
    for (const key of [[1, 2], null, undefined, { id: 1 }, SQL.greaterThan(0), sql`id`]) {
      await expect(Member.findByPk(key)).rejects.toThrow(SQL.InvalidValueError);
    }
    await expect(Loan.deleteByPk({ memberId: 2, bookId: [1] })).rejects.toThrow(SQL.InvalidValueError);
    await expect(Loan.deleteByPk({ memberId: 2 })).rejects.toThrow('memberId, bookId');
  });

  test('a list can have 100,000 values', async () => {
    expect(await ids({ id: range(100_000, (i) => i + 2), email: SQL.notIn(range(100_000, String)) })).toBe('23');
  });

  test('conditions nest 256 deep, and no further', async () => {
    const nest = (depth, wrap, leaf) => range(depth).reduce((inner) => wrap(inner), leaf);
    expect(await ids(nest(254, (inner) => or({ id: 0 }, inner), { id: 1 }))).toBe('1');
    const circular = Member.query({}, { returns: 'id' });
    circular.where({ id: circular });
    const tooDeep = [nest(1e5, (inner) => [inner], {}), nest(1e5, not, {}), { id: nest(1e5, or, 1) }, { id: circular }];
    for (const where of tooDeep) await expect(ids(where)).rejects.toThrow('256 levels');
    await expect(ids({ prefs: nest(1e5, (inner) => [inner], []) })).rejects.toThrow(SQL.InvalidValueError);
  });
});
