// What an include has to get right beyond its rows: keys in hand, shared rows, windows, plans and memory.
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range } from '../../support/async.js';
import { Article, json, modelClass, useBlog, User } from '../../support/blog.js';
import { idField, recordClass } from '../../support/club.js';

const db = useBlog();
const integer = { type: 'integer' };

describe('a record in hand', () => {
  const at = { type: 'timestamptz' };
  const Line = modelClass('lines', { id: idField, orderId: integer, orderAt: at });
  const Order = modelClass(
    'orders',
    { id: { ...integer, primaryKey: true }, at: { ...at, primaryKey: true }, note: { type: 'text' } },
    { relations: { lines: SQL.hasMany(() => Line, ['orderId', 'orderAt']) } },
  );
  const makers = {
    restored: (order) => new Order().restore(json(order)),
    'from a row of pg': async () => Order.newFromDbRow((await db.observe('SELECT * FROM orders'))[0]),
    'found in another time zone': () =>
      SQL.withSettings({ TimeZone: 'Asia/Kathmandu' }, () => Order.findOne({ id: 1 })),
  };

  test.each(Object.entries(makers))('that was %s gets its rows, and keeps them over a save', async (_, make) => {
    await db.observe(`DROP TABLE IF EXISTS orders, lines;
      CREATE TABLE orders (id int, at timestamptz, note text, PRIMARY KEY (id, at)) PARTITION BY RANGE (at);
      CREATE TABLE all_orders PARTITION OF orders DEFAULT;
      CREATE TABLE lines (id serial PRIMARY KEY, order_id int, order_at timestamptz);
      INSERT INTO orders VALUES (1, '2024-05-01 10:00:00.5Z');
      INSERT INTO lines (order_id, order_at) SELECT id, at FROM orders, generate_series(1, 2)`);
    const order = await make(await Order.findOne({ id: 1 }));
    await SQL.withSettings({ TimeZone: 'America/Lima' }, () => Order.include(order, { lines: true }));
    expect(order.lines).toHaveLength(2);
    await order.set({ note: 'changed' }).save();
    expect(json(order).lines).toHaveLength(2);
  });
});

test('parents whose keys are equal but spelt differently share one record', async () => {
  await db.observe(`CREATE TABLE rates (value numeric PRIMARY KEY); CREATE TABLE fees (id serial PRIMARY KEY, rate numeric);
    INSERT INTO rates VALUES (1.5); INSERT INTO fees (rate) VALUES (1.50), (1.500)`);
  const Rate = modelClass('rates', { value: { type: 'numeric', primaryKey: true } });
  const relations = { of: SQL.belongsTo(() => Rate, 'rate') };
  const Fee = modelClass('fees', { id: idField, rate: { type: 'numeric' } }, { relations });
  const [first, second] = await Fee.find({}, { include: { of: true } });
  expect(first.of.value).toBe('1.5');
  expect(second.of).toBe(first.of);
});

test('a citext key beside a text one is compared as text for each parent', async () => {
  await db.observe(`CREATE EXTENSION citext; CREATE TABLE mentions (id serial PRIMARY KEY, name citext);
    INSERT INTO mentions (name) VALUES ('ANN'), ('ann')`);
  const relations = { user: SQL.belongsTo(() => User, 'name', 'name') };
  const Mention = modelClass('mentions', { id: idField, name: { type: 'citext' } }, { relations });
  const found = await Mention.find({}, { include: { user: true } });
  expect(found.map(({ user }) => user?.id)).toEqual([undefined, 1]);
});

test('an included value is exact, whatever characters it holds and however large it is', async () => {
  const bodies = ['', '"', '\\', '\\"', '"",\\\\)', '("é\n😀")'.repeat(40_000)];
  await db.observe('TRUNCATE articles CASCADE');
  for (const [i, body] of bodies.entries())
    await db.observe(`INSERT INTO articles (slug, title, body, meta, author_id) VALUES ($1, '', $2, $3, 1)`, [
      i,
      body,
      { body },
    ]);
  const { articles } = await User.findByPk(1, { include: { articles: true } });
  expect(articles.map((article) => article.data())).toEqual((await Article.query().run()).data());
  expect(articles.some((article) => article.isDirty())).toBe(false);
});

describe('a window in a computed value', () => {
  const computed = { all: { type: 'bigint', as: 'number', sql: sql`count(*) OVER ()` } };
  const seenIn = async (options) => {
    const users = await User.find({}, { include: { articles: { computed, returns: 'all', ...options } } });
    return users.map(({ articles }) => articles);
  };

  test('sees the rows of all parents, or under a limit those of one', async () => {
    expect(await seenIn({})).toEqual([[3, 3], [3], []]);
    expect(await seenIn({ limit: 1 })).toEqual([[2], [1], []]);
  });

  test('sees the rows before the limit and offset, beside aggregates that are worked out after them', async () => {
    const likes = { over: 'favorites', value: SQL.count() };
    const options = { computed: { ...computed, likes }, returns: ['all', 'likes'], limit: 1, offset: 2 };
    expect(await Article.find({}, options)).toEqual([{ all: 4, likes: 1 }]);
  });
});

/** How many rows of `table` the server reads while `work` runs. */
function rowsRead(table, work) {
  const count = async () => {
    const { n } = await SQL.oneRow`SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS n
      FROM pg_class WHERE oid = ${table}::regclass OR oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = ${table}::regclass)`;
    return n;
  };
  return SQL.transaction(async () => {
    await SQL.query('SET LOCAL max_parallel_workers_per_gather = 0');
    const before = await count();
    await work();
    return (await count()) - before;
  });
}

describe('the plan', () => {
  const Child = modelClass('children', { id: idField, parentId: integer, rank: integer, doc: { type: 'jsonb' } });
  const Parent = modelClass(
    'parents',
    { id: idField },
    { relations: { children: SQL.hasMany(() => Child, 'parentId') } },
  );
  const fill = (parentOf, index = '') =>
    db.observe(`DROP TABLE IF EXISTS parents, children;
      CREATE TABLE parents (id int PRIMARY KEY); CREATE TABLE children (id int PRIMARY KEY, parent_id int, rank int, doc jsonb);
      INSERT INTO parents SELECT generate_series(1, 200);
      INSERT INTO children SELECT n, ${parentOf}, hashint4(n), '{"a": 1, "b": 2}' FROM generate_series(1, 30000) n;
      ${index && `CREATE INDEX ON children (${index});`} ANALYZE parents, children`);
  const readFor = (children, where = {}) => rowsRead('children', () => Parent.find(where, { include: { children } }));

  test.each([{}, { limit: 3 }])('reads next to nothing for parents without children, with %o', async (options) => {
    await fill('200', 'parent_id');
    expect(await readFor(options, { id: SQL.lessEqual(20) })).toBeLessThan(10);
  });

  test('stops at the limit where an index has the order, and without an index reads the table once', async () => {
    const latest = { orderBy: ['rank', 'desc'], limit: 3 };
    await fill('1 + n % 200', 'parent_id, rank DESC');
    expect(await readFor(latest)).toBeLessThan(1000);
    await fill('1 + n % 200');
    expect(await readFor(latest)).toBeLessThan(31_000);
  });

  test('is a hash join where the planner expects one child and there is no index', async () => {
    await fill('1 + n % 200');
    let text;
    const stop = SQL.onQuery((event) => (text = event.text));
    await Parent.find(
      {},
      { include: { children: { where: { doc: SQL.and(SQL.jsonPath('a', 1), SQL.jsonPath('b', 2)) } } } },
    );
    stop();
    const plan = JSON.stringify(await db.observe(`EXPLAIN ${text}`, [1, 2]));
    expect({ hashes: plan.includes('Hash Join'), loops: plan.includes('Nested Loop') }).toEqual({
      hashes: true,
      loops: false,
    });
  });

  test('works out the aggregates of one relation in one pass, for the rows of the page alone', async () => {
    await fill('1 + n % 200', 'parent_id');
    const over = (value) => ({ over: 'children', value });
    const computed = { count: over(SQL.count()), sum: over(SQL.sum('id')), most: over(SQL.max('rank')) };
    expect(await rowsRead('children', () => Parent.find({}, { computed, limit: 2, offset: 100 }))).toBeLessThan(310);
  });
});

test('a row takes the same memory under a wide parent, and a wide parent is held once', async () => {
  const columns = range(400).map((i) => `c${i}`);
  await db.observe(`CREATE TABLE wide (id serial PRIMARY KEY, ${columns.join(' int DEFAULT 1234, ')} int); INSERT INTO wide DEFAULT VALUES;
    CREATE TABLE narrow AS SELECT n AS id, 1 AS wide_id FROM generate_series(1, 20000) n`);
  const fields = { id: idField, ...Object.fromEntries(columns.map((name) => [name, integer])) };
  const Wide = recordClass('wide', fields, { relations: { rows: SQL.hasMany(() => Narrow, 'wideId') } });
  const Narrow = recordClass(
    'narrow',
    { id: idField, wideId: integer },
    { relations: { wide: SQL.belongsTo(() => Wide, 'wideId') } },
  );
  async function bytesPerRow(find) {
    gc();
    const before = process.memoryUsage().heapUsed;
    const rows = await find();
    gc();
    return (process.memoryUsage().heapUsed - before) / rows.length;
  }
  expect(await bytesPerRow(async () => (await Wide.findByPk(1, { include: { rows: true } })).rows)).toBeLessThan(250);
  expect(await bytesPerRow(() => Narrow.find({}, { include: { wide: true } }))).toBeLessThan(250);
});

test('finds of one shape share their SQL, and each has its own values', async () => {
  const titles = async (name, price) => {
    const articles = { where: { price: SQL.greaterThan(price) }, returns: 'title' };
    return (await User.findOne({ name }, { include: { articles } })).articles;
  };
  expect(await titles('ann', 1)).toEqual(['One', 'Two']);
  expect(await titles('ann', 2)).toEqual(['Two']);
  expect(await titles('bob', 2)).toEqual(['Three']);
});

describe('raw SQL in an include with a limit', () => {
  test('sees the rows of its own parent through a link table', async () => {
    const computed = { all: { type: 'integer', sql: sql`count(*) OVER ()::int` } };
    const found = await Article.find({}, { include: { fans: { computed, returns: ['id', 'all'], limit: 2 } } });
    expect(found.map(({ fans }) => fans.map(({ id, all }) => `${id} of ${all}`))).toEqual([
      ['1 of 3', '2 of 3'],
      [],
      ['2 of 1'],
      [],
    ]);
  });

  test('can order by the number of a column, as a find with aggregates can', async () => {
    const users = await User.find({}, { include: { articles: { returns: 'title', orderBy: sql`1 DESC`, limit: 1 } } });
    expect(users.map(({ articles }) => articles)).toEqual([['Two'], ['Three'], []]);
    const computed = { n: { over: 'articles', value: SQL.count() } };
    const byCount = await User.find({}, { computed, returns: ['n', 'name'], orderBy: sql`1` });
    expect(byCount.map(({ name }) => name)).toEqual(['cy', 'bob', 'ann']);
  });
});

test('parents whose citext keys the join tells apart each get their own rows', async () => {
  await db.observe(`CREATE EXTENSION IF NOT EXISTS citext; CREATE TABLE aliases (id serial PRIMARY KEY, name citext);
    INSERT INTO aliases (name) VALUES ('ANN'), ('ann')`);
  const relations = { user: SQL.belongsTo(() => User, 'name', 'name') };
  const Alias = modelClass('aliases', { id: idField, name: { type: 'text' } }, { relations });
  expect((await Alias.find({}, { include: { user: true } })).map(({ user }) => user?.id)).toEqual([undefined, 1]);
});
