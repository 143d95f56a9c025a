// Statements with more than one table: each column is that of its own table, and related rows are reached cheaply.
import SQL, { sql } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { describe, expect, onTestFinished, test } from 'vitest';
import { modelClass } from '../../support/blog.js';
import { idField } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';

const db = useDatabase(`
  CREATE TABLE buyers (id int PRIMARY KEY, status text, spare int, token uuid);
  CREATE TABLE orders (id int PRIMARY KEY, buyer_id int, status text);
  INSERT INTO buyers SELECT n, 'active ' || n, 0, md5(n::text)::uuid FROM generate_series(1, 200) n;
  INSERT INTO orders SELECT n, 1 + n % 201, 'closed' FROM generate_series(1, 20000) n;
  CREATE TABLE tickets (org_id int, id int, agent_id int, PRIMARY KEY (org_id, id)) PARTITION BY LIST (org_id);
  CREATE TABLE replies (org_id smallint, id int, ticket_id int, score int, PRIMARY KEY (org_id, id)) PARTITION BY LIST (org_id);
  CREATE TABLE tickets_1 PARTITION OF tickets FOR VALUES IN (1); CREATE TABLE tickets_2 PARTITION OF tickets DEFAULT;
  CREATE TABLE replies_1 PARTITION OF replies FOR VALUES IN (1); CREATE TABLE replies_2 PARTITION OF replies DEFAULT;
  INSERT INTO tickets VALUES (1, 1), (1, 2), (2, 1), (100000, 1);
  INSERT INTO replies VALUES (1, 1, 1, -9), (1, 2, 1, 5), (1, 3, 2, 1), (2, 1, 1, 7);
  ANALYZE`);

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
const buyerFields = { id: idField, status: text, spare: integer, token: { type: 'uuid' } };
const Buyer = modelClass('buyers', buyerFields);
const ordersOf = (Buyer) =>
  modelClass(
    'orders',
    { id: idField, buyerId: integer, status: text },
    { relations: { buyer: SQL.belongsTo(() => Buyer, 'buyerId') } },
  );
const Order = ordersOf(Buyer);

/** The plan of the one statement that `work` sends, in which the values are `values`. */
async function planOf(work, values = [], options = '') {
  const [text] = await statementsOf(work);
  return JSON.stringify(await db.observe(`EXPLAIN ${options} ${text}`, values));
}

describe('after a column is renamed, and another table in reach has its old name', () => {
  const closed = { status: 'closed' };
  const Scoped = ordersOf(modelClass('buyers', buyerFields, { closed: SQL.scope(closed) }));
  test.each([
    ['a relation test', () => Order.deleteWhere({ buyer: SQL.some(closed) })],
    ['a sub-query', () => Order.deleteWhere({ buyerId: Buyer.query(closed, { returns: 'id' }) })],
    [
      'a query in a fragment',
      () => SQL.rows`DELETE FROM orders WHERE buyer_id IN ${Buyer.query(closed, { returns: 'id' })}`,
    ],
    ['a scope', () => Scoped.deleteWhere({ buyer: SQL.some() })],
    [
      'an aggregate',
      () => Order.count({ n: 'closed' }, { computed: { n: { over: 'buyer', value: SQL.max('status') } } }),
    ],
    ['an include', () => Order.findByPk(1, { include: { buyer: { returns: 'status' } } })],
  ])('%s fails', async (_, call) => {
    await db.observe('ALTER TABLE buyers RENAME status TO state');
    onTestFinished(() => db.observe('ALTER TABLE buyers RENAME state TO status'));
    await expect(call()).rejects.toMatchObject({ code: '42703' });
  });
});

test('calls that do not use a column go on working after it is dropped', async () => {
  await db.observe('CREATE TABLE sellers AS TABLE buyers');
  const Seller = modelClass('sellers', buyerFields, { active: SQL.scope({ status: SQL.startsWith('active') }) });
  const calls = (id) =>
    SQL.withPool(pool, async () => [
      await Seller.findByPk(id, { returns: 'id' }),
      await Seller.exists({ id }),
      await Seller.updateWhere({ id }, { status: 'active' }),
      await Seller.deleteByPk(id),
    ]);
  const pool = db.newPool({ max: 1 });
  expect(await calls(1)).toEqual([1, true, 1, true]);
  await db.observe('ALTER TABLE sellers DROP spare');
  expect(await calls(2)).toEqual([2, true, 1, true]);
});

describe('a field of a parent', () => {
  const computed = { state: { over: 'buyer', value: 'status' } };
  const filter = createFilter(Order, { sort: ['buyer.status'] });

  test.each([
    ['an order', () => Order.find({}, { computed, orderBy: 'state', limit: 25 })],
    ['a page', () => Order.paginate({}, { computed, orderBy: 'state', limit: 25 })],
    ['a group', () => Order.aggregate({}, { computed, groupBy: 'state', select: { n: SQL.count() } })],
    ['the sort of a filter', () => filter.fromQuery('sort=buyer.status').run()],
  ])('is joined for %s', async (_, find) => {
    const plan = await planOf(find);
    expect({ joins: /Left Join|Right Join/.test(plan), loops: plan.includes('SubPlan') }).toEqual({
      joins: true,
      loops: false,
    });
  });

  test('is NULL without that parent, and leaves the names in SQL unambiguous', async () => {
    const [first] = await Order.find(sql`status = 'closed' AND id < 300`, {
      computed,
      orderBy: [['state', 'desc'], sql`id`],
    });
    expect([first.id, first.state]).toEqual([200, null]);
  });

  test('can order rows that are locked', async () => {
    const find = () => Order.findOne({ id: [1, 2] }, { computed, orderBy: ['state', 'desc'], lock: 'update' });
    expect((await SQL.transaction(find)).state).toBe('active 3');
  });
});

test('a filter gives the max of a uuid, as SQL.max does', async () => {
  const request = { select: { top: { $max: 'token' } } };
  const filter = createFilter(Buyer, { aggregates: { max: ['token'] } });
  expect(await filter.aggregateFromJson(request).run()).toEqual(
    await Buyer.aggregate({}, { select: { top: SQL.max('token') } }),
  );
});

describe('tables whose keys start with a tenant', () => {
  const key = { ...integer, primaryKey: true };
  const Reply = modelClass('replies', {
    orgId: { ...key, type: 'smallint' },
    id: key,
    ticketId: integer,
    score: integer,
  });
  const relations = {
    replies: SQL.hasMany(() => Reply, ['orgId', 'ticketId']),
    loudest: SQL.hasOne(() => Reply, ['orgId', 'ticketId'], { orderBy: [sql`abs(replies.score)`, 'desc'] }),
  };
  const Ticket = modelClass('tickets', { orgId: key, id: key }, { relations });
  const include = { replies: true };

  test.each([
    ['a nested include', { include, limit: 1 }],
    ['an include by sets', { include }],
    ['a total', { computed: { n: { over: 'replies', value: SQL.count() } } }],
  ])('are planned for one partition in %s', async (_, options) => {
    const plan = await planOf(() => Ticket.find(SQL.and({ orgId: 1 }), options), [1, 1]);
    expect(plan.match(/(tickets|replies)_\d/g).filter((name) => name.endsWith('2'))).toEqual([]);
  });

  test('give each call the rows of its own tenant', async () => {
    const scoresOf = async (where) =>
      (await Ticket.find(where, { include })).map(({ replies }) => replies.map(({ score }) => score));
    expect(await scoresOf({ orgId: 1 })).toEqual([[-9, 5], [1]]);
    expect(await scoresOf({ orgId: 2 })).toEqual([[7]]);
    expect(await scoresOf({ orgId: 100_000 })).toEqual([[]]);
    expect(await scoresOf(SQL.or({ orgId: 2 }, { id: 2 }))).toEqual([[1], [7]]);
    expect(await scoresOf({ orgId: SQL.not(1), id: 1 })).toEqual([[7], []]);
  });

  test('pick the same row by SQL that names the table, by every path', async () => {
    const ticket = await Ticket.findByPk({ orgId: 1, id: 1 }, { include: { loudest: true } });
    const { rows } = await Ticket.related(ticket, 'loudest').query().run();
    expect([ticket.loudest, ...rows].map(({ score }) => score)).toEqual([-9, -9]);
  });
});

test('the pages of a through relation go on from a cursor of the key’s order', async () => {
  const Ranked = modelClass('buyers', buyerFields, {
    relations: {
      orders: SQL.hasMany(() => Same, 'buyerId', { orderBy: ['id', 'desc'] }),
      again: SQL.hasMany(() => Same, { through: ['orders', 'same'] }),
    },
  });
  const Same = Object.assign(class extends Order {}, { relations: { same: SQL.belongsTo(() => Same, 'id') } });
  const buyer = await Ranked.findByPk(2);
  const page = (position, options?) =>
    Ranked.related(buyer, 'again')
      .query({}, options)
      .paginate({ limit: 1, ...position });
  const { next } = await page({}, { orderBy: 'id' });
  expect([(await page({})).rows[0].id, (await page({ after: next })).rows[0].id]).toEqual([19_900, 202]);
});
