import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, range } from '../support/async.js';
import { Member, threeMembers, useClub } from '../support/club.js';

const db = useClub(threeMembers);
const parts = ({ text, values }) => [text, values];

test('fragments nest, renumber and cannot be changed', () => {
  const inner = sql`b = ${2}`;
  const outer = sql`a = ${1} AND ${inner} AND c = ${3}`;
  expect(parts(outer)).toEqual(['a = $1 AND b = $2 AND c = $3', [1, 2, 3]]);
  inner.values.push(9);
  expect(() => (inner.text = 'x')).toThrow(TypeError);
  expect(parts(inner)).toEqual(['b = $1', [2]]);
});

test('they nest to any depth', () => {
  const deep = range(50_000).reduce((inner, i) => sql`${inner}, ${i}`, sql`0`);
  expect(deep.values).toHaveLength(50_000);
  expect(deep.text.endsWith('$49999, $50000')).toBe(true);
});

test('pg takes one as it is, repeatedly, or spread', async () => {
  const fragment = sql`SELECT email FROM members WHERE age = ${30}`;
  expect((await db.pool.query(fragment)).rows).toEqual([{ email: 'ann' }]);
  expect((await SQL.connected((conn) => conn.query(fragment))).rows).toEqual([{ email: 'ann' }]);
  expect((await db.pool.query({ ...fragment, rowMode: 'array' })).rows).toEqual([['ann']]);
});

test.each([
  [sql.id('a"b', 'c'), '"a""b"."c"', []],
  [sql.join([sql`a`, 1], sql` OR `), 'a OR $1', [1]],
  [sql.join([]), '', []],
  [sql.list(new Set([1, 2])), '$1, $2', [1, 2]],
  [sql.values({ joinedAt: 1 }), '("joined_at") VALUES ($1)', [1]],
  [sql.values([{ a: 1 }, { b: sql`now()` }]), '("a", "b") VALUES ($1, DEFAULT), (DEFAULT, now())', [1]],
  [sql.set({ aB: 1, c: null }, { snakeCase: false }), '"aB" = $1, "c" = $2', [1, null]],
  [sql.and({ a: 1, b: null }), '("a" = $1 AND "b" IS NULL)', [1]],
  [sql.or({ a: [1], b: sql`x OR y` }), '("a" = ANY($1) OR "b" = (x OR y))', [[1]]],
  [sql.json([1]), '$1', ['[1]']],
  [sql.raw('$1 ?'), '$1 ?', []],
  [new SQL.Value("it's \\", { quote: true }), " E'it''s \\\\'", []],
  [new SQL.Value('x', { bind: true }), '$1', ['x']],
])('helper %#', (fragment, text, values) => expect(parts(fragment)).toEqual([text, values]));

test('helpers, a user-written one among them, run together', async () => {
  const olderThan = (age) => sql`age > ${age}`;
  await SQL.query(
    sql`INSERT INTO members ${sql.values([{ email: 'di', joinedAt: new Date(), prefs: sql.json([1]) }])}`,
  );
  await SQL.query(
    sql`UPDATE ${sql.id('members')} SET ${sql.set({ age: 99 })} WHERE ${sql.and({ handle: ['x', null] })}`,
  );
  const rows = await SQL.rows(
    sql`SELECT email, prefs FROM members WHERE ${olderThan(50)} AND id IN (${sql.list([1, 4])})`,
  );
  expect(rows).toEqual([{ email: 'di', prefs: [1] }]);
});

test.each([
  () => sql`${undefined}`,
  () => sql.set({ a: undefined }),
  () => sql.values([{ a: undefined }]),
  () => sql.json(undefined),
  () => sql.from('$1', [undefined]),
  () => sql`${Member.query({}, { include: { loans: true } })}`,
  () => sql.list([]),
  () => sql.list('abc'),
  () => sql.and({}),
  () => sql.id(''),
  () => sql.join([1, 2], ' OR '),
  () => sql('SELECT 1'),
  () => sql(JSON.parse('["SELECT 1"]')),
])('%s is refused', (build) => expect(build).toThrow(SQL.PgRecordError));

describe('sql.from', () => {
  test('reuses tokens, nests fragments and skips quoted text', () => {
    const quoted = `'$1' E'\\'$3' "$4" $$ $5 $$ $q$ $6 $$ $q$ a$7 /* $8 /* $9 */ $10 */ -- $11\n`;
    expect(parts(sql`${0} ${sql.from(`$2 $1 $2 ${quoted}`, [sql`f(${'a'})`, 'b'])}`)).toEqual([
      `$1 $2 f($3) $2 ${quoted}`,
      [0, 'b', 'a'],
    ]);
  });

  test.each([
    ['$1 $2', [1]],
    ['$1', [1, 2]],
    ['$2', [1, 2]],
    ['$0', []],
  ])('refuses %s with %j', (text, params) => expect(() => sql.from(text, params)).toThrow(SQL.UsageError));
});

test('preview writes the values in', () => {
  const fragment = sql`${"it's"}, ${1}, ${null}, ${true}, ${[1]}, ${new Date(0)}, ${Buffer.from('a')}`;
  expect(fragment.preview()).toBe(`'it''s', 1, NULL, true, '{"1"}', '1970-01-01 00:00:00.000+00', '\\x61'`);
});

test('a fragment is a condition, a value and an ordering', async () => {
  await Member.updateWhere(sql`age < ${18}`, { age: sql`age + ${100}` });
  expect(await Member.find({}, { orderBy: sql`abs(age - ${110}) NULLS FIRST`, returns: 'age' })).toEqual([
    null,
    117,
    30,
  ]);
  expect(
    await Member.find(
      {},
      {
        orderBy: [
          [sql`length(email)`, SQL.sort.desc],
          ['id', SQL.sort.desc],
        ],
        returns: 'id',
      },
    ),
  ).toEqual([2, 1, 3]);
});

describe('running SQL', () => {
  const select = sql`SELECT id AS member_id, joined_at, tags FROM members WHERE id <= ${1}`;
  const row = { memberId: 1, joinedAt: new Date('2024-01-01T10:00:00.123Z'), tags: ['a', 'b'] };

  test('rows, firstRow, oneRow and streamRows give camelCase keys and converted values', async () => {
    expect(await SQL.rows(select)).toEqual([row]);
    expect(await SQL.firstRow(select.text, select.values)).toEqual(row);
    expect(await SQL.oneRow(select)).toEqual(row);
    expect(await collect(SQL.streamRows(select))).toEqual([row]);
    expect(await collect(SQL.streamRows(select).readable())).toEqual([row]);
    expect(await SQL.transaction(() => collect(SQL.streamRows(select)))).toEqual([row]);
    expect(Object.keys(await SQL.oneRow(select, { camelCase: false }))).toEqual(['member_id', 'joined_at', 'tags']);
  });

  test('no row and several rows', async () => {
    expect(await SQL.firstRow('SELECT WHERE false')).toBeNull();
    await expect(SQL.oneRow('SELECT WHERE false')).rejects.toThrow(SQL.RecordNotFoundError);
    await expect(SQL.oneRow('SELECT id FROM members')).rejects.toThrow(SQL.MultipleRowsError);
  });

  test('SQL.query returns the result of pg', async () => {
    const result = await SQL.query('SELECT joined_at FROM members WHERE id = $1', [2]);
    expect(result).toMatchObject({ command: 'SELECT', rowCount: 1, rows: [{ joined_at: new Date('2024-02-01Z') }] });
    expect(await SQL.query('SELECT 1; SELECT 2')).toHaveLength(2);
    await expect(SQL.query('SELECT $1', [undefined])).rejects.toThrow('Parameter $1');
    await expect(SQL.query('SELECT 1', range(65_536))).rejects.toThrow('65535');
  });

  test('no column is lost or reaches the prototype', async () => {
    await expect(SQL.rows('SELECT 1 AS a_b, 2 AS "aB"')).rejects.toThrow('Two columns');
    expect(Object.entries(await SQL.oneRow(`SELECT '{"a": 1}'::json AS __proto__`, [], { camelCase: false }))).toEqual([
      ['__proto__', { a: 1 }],
    ]);
  });

  test('findBySql gives records that save', async () => {
    const [ann] = await Member.findBySql(sql`SELECT id, handle, 1 AS extra FROM members WHERE email = ${'ann'}`);
    expect({ ...ann }).toEqual({ id: 1, nickName: 'Ann' });
    await ann.set('age', 31).save();
    expect(ann).toMatchObject({ age: 31, email: 'ann' });
    await expect(Member.findBySql('SELECT * FROM members, books')).rejects.toThrow('two columns');
    const [keyless] = await Member.findBySql('SELECT email FROM members WHERE id = $1', [1]);
    await expect(keyless.set('age', 1).save()).rejects.toThrow('Member.id was not loaded');
  });
});
