import fc from 'fast-check';
import SQL, { sort } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { idField, recordClass } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';

useDatabase(`
  CREATE TABLE posts (id serial PRIMARY KEY, score int, name text, at timestamptz NOT NULL, token text);
  INSERT INTO posts (score, name, at) SELECT nullif(i % 4, 3), nullif(chr(97 + i % 3), 'c'),
    timestamptz '2024-01-01Z' + i % 5 * interval '1 microsecond' FROM generate_series(1, 40) i;
  CREATE TABLE many (LIKE posts INCLUDING ALL);
  INSERT INTO many (id, score, at) SELECT i, nullif(i % 3, 2), timestamptz '2024-01-01Z' + i / 7 * interval '1 second' FROM generate_series(1, 100100) i;
  CREATE INDEX ON many (at, id); CREATE INDEX ON many (score, at DESC, id DESC); ANALYZE many;`);
const fields = {
  id: idField,
  score: { type: 'integer' },
  name: { type: 'text' },
  at: { type: 'timestamptz', nullable: false },
  token: { type: 'text' },
};
const Post = recordClass('posts', fields, { privateFields: ['token'] });
const Many = recordClass('many', fields);

test('pages give each row once and in order, whatever the ordering (seeded)', async () => {
  const term = fc.tuple(
    fc.constantFrom('score', 'name', 'at', 'id'),
    fc.constantFrom(sort.asc, sort.desc),
    fc.constantFrom(sort.nullsFirst, sort.nullsLast),
  );
  const orders = fc.uniqueArray(term, { selector: ([key]) => key, minLength: 1 });
  const where = { id: SQL.notEqual(7) };
  const complete = fc.asyncProperty(orders, fc.integer({ min: 1, max: 13 }), async (orderBy, limit) => {
    const ids = [];
    let page = { next: null };
    do {
      page = await Post.paginate(where, { orderBy, limit, after: page.next, returns: 'id' });
      expect(page.rows.length === limit || (page.next === null && page.rows.length > 0)).toBe(true);
      ids.push(...page.rows);
    } while (page.next);
    expect(ids).toEqual(await Post.find(where, { orderBy: [...orderBy, ['id', orderBy.at(-1)[1]]], returns: 'id' }));
  });
  await fc.assert(complete, { seed: 3, numRuns: 200 });
});

test('previous leads back through the same pages, and each has the total (seeded)', async () => {
  const term = fc.tuple(
    fc.constantFrom('score', 'name', 'at'),
    fc.constantFrom('asc', 'desc'),
    fc.constantFrom(sort.nullsFirst, sort.nullsLast),
  );
  const orders = fc.uniqueArray(term, { selector: ([key]) => key });
  const property = fc.asyncProperty(orders, fc.integer({ min: 3, max: 13 }), async (orderBy, limit) => {
    const at = (position) =>
      Post.paginate({ id: SQL.notEqual(7) }, { orderBy, limit, total: true, before: null, ...position });
    const pages = [await at({})];
    while (pages.at(-1).next) pages.push(await at({ after: pages.at(-1).next }));
    expect(pages[0]).toMatchObject({ previous: null, total: 39 });
    for (let i = 1; i < pages.length; i++) {
      expect(await at({ before: pages[i].previous })).toEqual(pages[i - 1]);
      expect(await at({ offset: i * limit })).toEqual(pages[i]);
    }
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});

test('the total comes in the same statement, also past the last page, and only what was asked for is there', async () => {
  let page;
  const sent = await statementsOf(async () => (page = await Post.paginate({}, { limit: 5, offset: 99, total: true })));
  expect({ page, statements: sent.length }).toStrictEqual({ page: { rows: [], next: null, total: 40 }, statements: 1 });
  const { next, ...rest } = await Post.paginate({}, { limit: 1, returns: 'id', total: false });
  expect(rest).toStrictEqual({ rows: [1] });
  for (const position of [
    { after: next, before: next },
    { after: next, offset: 1 },
  ])
    await expect(Post.paginate({}, { limit: 1, ...position })).rejects.toThrow('only one of');
  await expect(Post.paginate({}, { limit: 1, before: 'x' })).rejects.toThrow(SQL.InvalidCursorError);
});

test("a query is paged with its own limit and offset, and so is a filter's", async () => {
  const computed = { twice: { type: 'integer', sql: SQL.sql`id * ${2}` } };
  const filter = createFilter(Post, { fields: ['score'], sort: ['twice'], select: ['id'], computed, maxLimit: 4 });
  const query = filter.fromQuery('score=1&sort=-twice&offset=1');
  const first = await query.paginate({ total: true });
  const second = await query.paginate({ after: first.next, before: null, limit: 2 });
  const back = await query.paginate({ before: second.previous });
  expect(first).toMatchObject({ rows: [{ id: 33 }, { id: 29 }, { id: 25 }, { id: 21 }], total: 10 });
  expect({ second: second.rows, back: back.rows }).toEqual({ second: [{ id: 17 }, { id: 13 }], back: first.rows });
  expect(await filter.fromQuery('limit=0').paginate({ total: true })).toEqual({ rows: [], next: null, total: 40 });
  await expect(Post.query().paginate()).rejects.toThrow('limit');
  await expect(query.paginate({ orderBy: 'id' })).rejects.toThrow('unknown option');
});

test('a cursor in format 1 opens', async () => {
  const after = 'WzEsIjhVSFdkR1VPM3VIIiwiMCIsIjIwMjQtMDEtMDEgMDA6MDA6MDAuMDAwMDA0KzAwIiwiNCJd';
  const page = await Post.paginate({}, { orderBy: ['score', ['at', sort.desc]], limit: 2, after });
  expect(page.rows.map(({ id }) => id)).toEqual([28, 8]);
});

test('a malformed or foreign cursor is a clear error', async () => {
  const { next } = await Post.paginate({}, { orderBy: 'score', limit: 1 });
  const edited = Buffer.from(Buffer.from(next, 'base64url').toString().replace('"0"', '"x"')).toString('base64url');
  for (const after of ['', 'nonsense', next.slice(0, -3), edited, 5, {}, Buffer.from('[1]').toString('base64url')]) {
    await expect(Post.paginate({}, { orderBy: 'score', limit: 1, after })).rejects.toThrow(SQL.InvalidCursorError);
  }
  await expect(Post.paginate({}, { orderBy: ['score', sort.desc], limit: 1, after: next })).rejects.toThrow(
    SQL.InvalidCursorError,
  );
  await expect(Post.paginate({}, { orderBy: 'token', limit: 1 })).rejects.toThrow('private');
  await expect(Post.paginate({}, {})).rejects.toThrow('limit');
});

test.each([['at'], [['score', ['at', sort.desc]]]])(
  'page 10,000 by %j reads about as many rows as page 1',
  async (orderBy) => {
    const READ = `SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS n FROM pg_class WHERE relname LIKE 'many%'`;
    const rowsRead = (after) =>
      SQL.transaction(async () => {
        const before = (await SQL.oneRow(READ)).n;
        expect((await Many.paginate({}, { orderBy, limit: 10, after })).rows).toHaveLength(10);
        return (await SQL.oneRow(READ)).n - before;
      });
    expect(await rowsRead(null)).toBeGreaterThan(10);
    for (const limit of [30_000, 99_990]) {
      const { next } = await Many.paginate({}, { orderBy, limit, returns: 'id' });
      expect(await rowsRead(next)).toBeLessThan(50);
    }
  },
);
