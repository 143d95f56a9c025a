import SQL, { sql } from 'pgrecord';
import { beforeEach, describe, expect, test } from 'vitest';
import { Article, json, modelClass, useBlog, User } from '../support/blog.js';
import { idField } from '../support/club.js';

const db = useBlog();

describe('a sub-query that picks some rows runs once', () => {
  const Job = modelClass('jobs', { id: idField, path: { type: 'integer', array: true }, taken: { type: 'boolean' } });
  const next = (returns = 'id', options = {}) =>
    Job.query({ taken: false }, { returns, limit: 1, lock: { mode: 'update', skipLocked: true }, ...options });

  // With the statistics of one row, the planner puts the sub-query on the inner side of a nested loop.
  beforeEach(() =>
    db.observe(`DROP TABLE IF EXISTS jobs;
      CREATE TABLE jobs (id serial PRIMARY KEY, path int[], taken boolean DEFAULT false) WITH (autovacuum_enabled = off);
      INSERT INTO jobs (path) VALUES ('{1}'); ANALYZE jobs; INSERT INTO jobs (path) SELECT ARRAY[n] FROM generate_series(2, 10) n`),
  );

  const conditions = {
    'under a key': () => ({ id: next() }),
    'in SQL.any': () => ({ id: SQL.any(next()) }),
    'of an array field': () => ({ path: next('path') }),
    'in a fragment': () => sql`id IN ${next()}`,
    'in a random order': () => ({ id: next('id', { lock: undefined, orderBy: sql`random()` }) }),
    'inside another': () => ({ id: Job.query({ id: next() }, { returns: 'id' }) }),
  };

  test.each(Object.entries(conditions))('%s', async (_, where) => {
    expect(await Job.updateWhere(where(), { taken: true })).toBe(1);
    expect(await Job.deleteWhere(where())).toBe(1);
  });
});

describe('a query in a fragment', () => {
  const dear = () => Article.query({ price: SQL.greaterThan(2) }, { returns: 'authorId' });

  test('is a sub-query with its values, in hand-written SQL and for pg itself', async () => {
    const fragment = sql`SELECT name FROM users WHERE id > ${1} AND id IN ${dear()} AND name <> ${'cy'}`;
    expect(await SQL.rows(fragment)).toEqual([{ name: 'bob' }]);
    expect((await db.pool.query(fragment)).rows).toEqual([{ name: 'bob' }]);
    expect(fragment.values).toEqual([1, '2', 'cy']);
    expect(fragment.preview()).toContain(
      `id IN (SELECT "articles"."author_id" FROM "articles" WHERE "articles"."price" > '2')`,
    );
    expect(await SQL.rows`SELECT id FROM users WHERE ${sql.and({ id: dear() })} ORDER BY id`).toEqual([
      { id: 1 },
      { id: 2 },
    ]);
  });

  test('has the columns and the order of its find', async () => {
    const computed = { likeCount: { over: 'favorites', value: SQL.count() } };
    const top = Article.query(
      {},
      { computed, returns: ['authorId', 'likeCount'], orderBy: ['likeCount', 'desc'], limit: 1 },
    );
    expect(await SQL.rows`SELECT * FROM ${top} AS top`).toEqual([{ authorId: 1, likeCount: '3' }]);
    const names = User.query({}, { returns: 'name', orderBy: ['name', 'desc'] });
    expect(await SQL.oneRow`SELECT ARRAY${names} AS names`).toEqual({ names: ['cy', 'bob', 'ann'] });
    expect(json(await User.findBySql(sql`${User.query({ id: 1 })}`))).toEqual([json(await User.findByPk(1))]);
  });

  test('stays as it was when the query or its condition is changed afterwards', async () => {
    const query = dear();
    const fragment = sql`id IN ${query}`;
    query.where({ authorId: 1 }).limit(0);
    const where = { id: 1 };
    const one = sql`id IN ${User.query(where, { returns: 'id' })}`;
    where.id = 2;
    expect(await User.find(one, { returns: 'id' })).toEqual([1]);
    expect(await User.find(fragment, { returns: 'id' })).toEqual([1, 2]);
  });

  test('can refer to the row around it, in a find, an update and a save', async () => {
    const dearest = Article.query(
      { authorId: sql`articles.author_id` },
      { returns: 'price', orderBy: ['price', 'desc'], limit: 1 },
    );
    expect(await Article.find(sql`price = ${dearest}`, { returns: 'id' })).toEqual([2, 3]);
    const first = await Article.findByPk(1);
    await first.set('price', sql`${dearest} + 1`).save();
    await Article.updateWhere({ id: 2 }, { price: sql`${dearest}` });
    expect(await db.column('SELECT price FROM articles ORDER BY id')).toEqual(['3.25', '3.25', '4', null]);
  });

  test('makes a computed value private if it selects a private field', async () => {
    const pay = { type: 'integer', sql: sql`${User.query({ id: sql`articles.author_id` }, { returns: 'salary' })}` };
    const article = await Article.findByPk(1, { computed: { pay } });
    expect({ value: article.pay, shown: json(article).pay }).toEqual({ value: 10, shown: undefined });
  });
});

test('a sub-query orders by its own field, not by a selected value of the same name', async () => {
  const computed = { writer: { over: 'author', value: 'id' } };
  const last = Article.query(
    { authorId: SQL.valueNotNull },
    { computed, returns: 'writer', orderBy: [['id', 'desc']], limit: 1 },
  );
  await Article.updateWhere({ id: 1 }, { authorId: 3 });
  expect(await User.find({ id: last }, { returns: 'name' })).toEqual(['bob']);
});
