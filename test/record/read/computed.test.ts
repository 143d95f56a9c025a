import { inspect } from 'node:util';
import SQL, { sql } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { collect } from '../../support/async.js';
import { Article as Model, json, useBlog, User } from '../../support/blog.js';
import { recordClass } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

useBlog();
const Article = recordClass('articles', Model.fields, {
  relations: { ...Model.relations, siblings: SQL.hasMany(() => Article, 'authorId', 'authorId') },
});
const computed = {
  likes: { over: 'favorites', value: SQL.count() },
  liked: { test: { favorites: SQL.some({ userId: 1 }) } },
  authorName: { over: 'author', value: 'name' },
  month: { type: SQL.type.date, sql: sql`date_trunc(${'month'}, updated_at AT TIME ZONE 'UTC')::date` },
};
const valuesOf = (value) => Article.find({}, { computed: { value }, returns: 'value' });
const ids = (where, options = {}) => Article.find(where, { computed, returns: 'id', ...options });

test('they come in the same statement, are in JSON and are never saved', async () => {
  let article;
  const sent = await statementsOf(
    async () => ([article] = await Article.find({ likes: SQL.greaterThan(2) }, { computed })),
  );
  const expected = { title: 'One', likes: 3, liked: true, authorName: 'ann', month: '2024-01-01' };
  expect([sent.length, article, json(article), article.data()]).toMatchObject([1, expected, expected, expected]);
  article.likes = 9;
  expect([await article.save(), article.data({ onlyDirty: true }), article.data({ fields: ['id', 'month'] })]).toEqual([
    false,
    {},
    { id: 1, month: '2024-01-01' },
  ]);
  expect((await Article.insertMany([article], { onConflict: 'ignore' })).length).toBe(0);
});

test.each([
  [{ over: 'tags', value: SQL.stringAgg('name', '+') }, ['green+red', null, null, null]],
  [{ over: 'fans', value: SQL.count(), where: { name: SQL.like('%b') } }, [1, 0, 1, 0]],
  [{ over: 'siblings', value: SQL.sum('price'), where: { author: SQL.some() } }, ['3.75', '3.75', '4', null]],
  [{ over: 'siblings', value: SQL.min('id') }, [1, 1, 3, null]],
  [{ over: 'author', value: 'id', where: { name: 'bob' } }, [null, null, 2, null]],
  [{ test: { price: SQL.greaterThan(2) } }, [false, true, true, false]],
  [{ type: 'bigint', as: 'number', sql: sql`rank() OVER (ORDER BY title)` }, [2, 4, 3, 1]],
  [{ type: 'text', array: true, sql: sql`ARRAY[slug] -- a comment` }, [['one'], ['two'], ['three'], ['four']]],
])('form %# gives its values', async (value, expected) => expect(await valuesOf(value)).toEqual(expected));

test('their keys work in conditions, orders, counts, sub-queries and streams', async () => {
  expect(await ids(SQL.or({ liked: true }, { month: '2024-02-01' }, { authorName: null }))).toEqual([1, 3, 4]);
  expect([await ids({ month: [] }), await ids({}, { orderBy: [['likes', SQL.sort.desc], 'month'] })]).toEqual([
    [],
    [1, 3, 2, 4],
  ]);
  expect(
    await ids({ hot: true }, { computed: { ...computed, hot: { test: { likes: 3, month: SQL.notIn([]) } } } }),
  ).toEqual([1]);
  expect([await Article.count({ likes: 0 }, { computed }), await Article.exists({ likes: 2 }, { computed })]).toEqual([
    2,
    false,
  ]);
  const query = Article.query({ likes: SQL.greaterThan(0) }, { computed });
  expect([await query.count(), (await query.returns(['id', 'likes']).run()).data()]).toEqual([
    2,
    [
      { id: 1, likes: 3 },
      { id: 3, likes: 1 },
    ],
  ]);
  expect(await User.find({ id: query.returns('likes') }, { returns: 'name' })).toEqual(['ann', 'cy']);
  const streamed = await collect(Article.find({}, { computed, stream: true, batchSize: 3, include: { tags: true } }));
  expect(streamed.map(({ likes, tags }) => likes + tags.length)).toEqual([5, 0, 1, 0]);
  expect(json(await Article.findByPk(3, { computed, returns: ['likes'], output: 'record' }))).toEqual({
    id: 3,
    likes: 1,
  });
  expect((await SQL.transaction(() => Article.findOne({ slug: 'one' }, { computed, lock: 'update' }))).likes).toBe(3);
  await expect(ids({ likes: 'many' })).rejects.toMatchObject({ name: 'InvalidValueError', field: 'likes' });
});

test.each([{}, { limit: 1 }])('they work inside an include with %o', async (limit) => {
  const articles = {
    computed,
    where: { month: SQL.valueNotNull },
    orderBy: 'likes',
    returns: ['id', 'likes'],
    ...limit,
  };
  const ann = await User.findByPk(1, {
    computed: { n: { over: 'articles', value: SQL.count() } },
    include: { articles },
  });
  expect([ann.n, ann.articles]).toEqual([
    2,
    [
      { id: 2, likes: 0 },
      { id: 1, likes: 3 },
    ].slice(0, limit.limit),
  ]);
});

test.each(
  ['likes', ['likes', SQL.sort.desc], 'month', ['liked', ['authorName', SQL.sort.desc]]].map((order) => [order]),
)('pages ordered by %j have each row once', async (orderBy) => {
  const seen = [];
  let after = null;
  do {
    const page = await Article.paginate(
      {},
      { computed, orderBy, limit: 1, after, returns: ['id'], include: { author: true } },
    );
    seen.push(...page.rows.map(({ id }) => id));
    after = page.next;
  } while (after);
  expect(seen).toEqual((await Article.paginate({}, { computed, orderBy, limit: 9, returns: 'id' })).rows);
  expect(seen.toSorted()).toEqual([1, 2, 3, 4]);
});

test('aggregate groups by them and adds them up', async () => {
  const double = { type: 'numeric', sql: sql`price * ${2}` };
  const select = { total: SQL.sum('double'), likes: SQL.sum('likes') };
  const options = { computed: { ...computed, double }, groupBy: 'month', select, having: { month: SQL.valueNotNull } };
  expect(await Article.aggregate({ authorName: ['ann', 'bob'] }, options)).toEqual([
    { month: '2024-01-01', total: '7.50', likes: 3 },
    { month: '2024-02-01', total: '8', likes: 1 },
  ]);
  expect(
    await Article.aggregate(
      {},
      { computed, groupBy: 'likes', select: { n: SQL.count() }, having: { likes: SQL.lessThan(3) } },
    ),
  ).toEqual([
    { likes: 0, n: 2 },
    { likes: 1, n: 1 },
  ]);
});

test.each([
  { over: 'author', value: 'salary' },
  { over: 'fans', value: SQL.min('salary') },
  { type: 'integer', sql: sql`SELECT salary FROM users WHERE id = author_id` },
])('one that shows a private field is private: %#', async (pay) => {
  const options = { computed: { pay } };
  const article = await Article.findByPk(1, options);
  const shown = [
    json(article),
    article.data(),
    { ...article },
    await Article.findByPk(1, { ...options, output: 'object' }),
  ];
  expect([shown.map((one) => 'pay' in one), inspect(article).includes('pay')]).toEqual([
    [false, false, false, false],
    false,
  ]);
  expect([article.pay, article.data({ includePrivate: true }).pay, (await valuesOf(pay))[0]]).toEqual([10, 10, 10]);
  await expect(Article.paginate({}, { ...options, orderBy: 'pay', limit: 1 })).rejects.toThrow('private value');
});

test.each([
  [{ title: computed.likes }, 'is a field already'],
  [{ author: computed.likes }, 'is a relation already'],
  [{ save: computed.likes }, 'is a member already'],
  [JSON.parse('{"__proto__": {"test": {}}}'), 'is a member already'],
  [{ n: { over: 'tags', value: 'name' } }, 'has many rows'],
  [{ n: { over: 'tag', value: SQL.count() } }, 'no relation "tag"'],
  [{ n: { ...computed.likes, test: {} } }, 'unknown option "test"'],
  [{ n: { ...computed.likes, where: undefined } }, 'got undefined'],
  [{ n: { type: 'text', sql: 'title' } }, 'must be a fragment'],
  [{ n: { sql: sql`1` } }, 'type must be'],
  [{ n: SQL.count() }, 'a computed value is'],
  [[], 'takes an object'],
])('a wrong one is refused: %#', (wrong, message) =>
  expect(Article.find({}, { computed: wrong })).rejects.toThrow(message),
);

test('a filter takes all four forms, and shows none in its rows', async () => {
  const keys = Object.keys(computed);
  const filter = createFilter(Article, { computed, fields: [...keys, 'id'], sort: keys });
  const run = async (query) => (await filter.fromQuery(query).run()).map(({ id }) => id);
  expect([
    await run('sort=-likes&authorName=ann'),
    await run('liked=no&month[gte]=2024-02-01'),
    await run('id[lt][field]=likes'),
  ]).toEqual([[1, 2], [3], [1]]);
  expect(json(await filter.fromQuery('likes=3').run())).toEqual([json(await Article.findByPk(1))]);
  const nested = createFilter(User, { relations: { articles: { computed, fields: ['likes'] } } });
  expect((await nested.fromQuery('articles[some][likes]=1').run()).map(({ name }) => name)).toEqual(['bob']);
});
