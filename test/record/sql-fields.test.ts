import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/async.js';
import { Customer, idsOf, Line, Order, useBilling } from '../support/billing.js';
import { json } from '../support/blog.js';

const db = useBilling();
const [customer, order, line] = [Customer, Order, Line].map((one) => sql.fields(one));

test('a field serves in a condition, an order, a write and hand-written SQL', async () => {
  const { paid, total } = order;
  expect(
    idsOf(await Order.find({ paid: SQL.lessThan(total) }, { orderBy: [sql`${total} - ${paid}`, 'desc'] })),
  ).toEqual([3, 1, 4, 5]);
  expect(await Order.updateWhere({ id: 1 }, { paid: sql`${paid} + ${2}` }, { returns: 'paid' })).toEqual([7]);
  const record = await Order.findByPk(1);
  await record.set('paid', total).save();
  expect(record.paid).toBe(10);
  const onConflict = { update: { paid: sql`${paid} + excluded.paid` }, where: sql`${total} > 0` };
  expect(await Order.insertMany([{ id: 1, paid: 1 }], { onConflict, returns: 'paid' })).toEqual([11]);
  expect(await SQL.rows`SELECT sum(${total})::int FROM orders`).toEqual([{ sum: 65 }]);
  expect(order.customerId.text).toBe('"orders"."customer_id"');
});

test('it means the nearest rows of its table', async () => {
  const isLong = sql`length(${customer.name}) = 3`;
  expect(idsOf(await Customer.find({ referrer: SQL.some(isLong) }))).toEqual([2]);
  expect(idsOf(await Customer.find({ id: Customer.query(isLong, { returns: 'referrerId' }) }))).toEqual([1, 3]);
  expect(idsOf(await Order.find({ lines: SQL.some({ price: SQL.greaterThan(order.total) }) }))).toEqual([1, 2]);
  const deep = { orders: SQL.some({ customer: SQL.some({ referrer: SQL.some({ id: order.id }) }) }) };
  expect(idsOf(await Customer.find(deep))).toEqual([2]);
});

test('a static of the class can use it, before the statics that follow', async () => {
  class Unpaid extends Order {
    static unpaid = SQL.scope({ paid: SQL.lessThan(sql.fields(Unpaid).total) });
    static relations = { buyer: SQL.belongsTo(() => Customer, 'customerId') };
  }
  expect(idsOf(await Unpaid.find({ buyer: SQL.some() }))).toEqual([1, 3, 4]);
});

test('a scope means the same wherever its class is reached from', async () => {
  class Good extends Customer {
    static paying = SQL.scope(
      sql`${customer.id} NOT IN (SELECT ${order.customerId} FROM orders WHERE ${order.total} = 30)`,
    );
    static referring = SQL.scope(sql`${customer.id} IN (SELECT ${customer.referrerId} FROM customers)`);
    static relations = { referrer: SQL.belongsTo(() => Good, 'referrerId') };
  }
  const Bought = Object.assign(class extends Order {}, {
    relations: { buyer: SQL.belongsTo(() => Good, 'customerId') },
  });
  const found = await Bought.find({}, { include: { buyer: { unscoped: 'referring' } } });
  expect(found.map(({ buyer }) => buyer?.id)).toEqual([1, undefined, undefined, 3, undefined]);
  expect(idsOf(await Good.find({ referrer: SQL.some() }))).toEqual([3]);
});

test('a relation that uses a field of its owner is refused where that row is not at hand', async () => {
  class Owner extends Order {
    static relations = {
      dear: SQL.hasMany(() => Line, 'orderId', { where: { price: SQL.greaterThan(order.total) } }),
      others: SQL.hasMany(() => Owner, 'customerId', 'customerId'),
      allDear: SQL.hasMany(() => Line, { through: ['others', 'dear'] }),
    };
  }
  const record = await Owner.findByPk(1, { include: { dear: true } });
  expect(idsOf(record.dear)).toEqual([2]);
  await expect(Owner.find({}, { include: { allDear: true } })).rejects.toThrow('a step of a through relation');
  await expect(Owner.count({ allDear: SQL.some() })).rejects.toThrow('a step of a through relation');
  await expect(async () => Owner.related(record, 'dear').query().run()).rejects.toThrow('reached by related');
});

test('a table of the same name in another schema is not taken for the owner', async () => {
  await db.observe('CREATE SCHEMA old; CREATE TABLE old.orders AS TABLE orders');
  const Old = Object.assign(class extends Order {}, { schema: 'old', relations: {} });
  const cheaper = SQL.hasMany(() => Old, 'id', { where: { paid: SQL.lessThan(order.total) } });
  const Owner = Object.assign(class extends Order {}, { relations: { cheaper } });
  await expect(Owner.deleteWhere({ cheaper: SQL.none() })).rejects.toThrow('another table called "orders"');
});

test('distinctOn keeps the system columns of a class', async () => {
  const Stamped = Object.assign(class extends Order {}, {
    fields: { ...Order.fields, xmin: { type: 'other', generated: true } },
  });
  const found = await Stamped.find({}, { distinctOn: 'customer.name' });
  expect(found.map(({ xmin }) => xmin)).toEqual(Array(4).fill(expect.stringMatching(/^\d+$/)));
});

describe('in an include, a field of a row above it', () => {
  const lines = { where: { price: SQL.greaterThan(order.total) }, returns: 'sku' };
  const options = { returns: ['id'], include: { lines } };

  test.each([
    ['a find', () => Order.find({}, options)],
    ['a page', async () => (await Order.paginate({}, { ...options, limit: 9, total: true })).rows],
    ['a stream', () => collect(Order.find({}, { ...options, stream: true }))],
    ['a lock', () => SQL.transaction(() => Order.find({}, { ...options, lock: 'share' }))],
    ['records in hand', async () => Order.include(await Order.find({}), { lines })],
  ])('is that of its own parent in %s', async (_, find) => {
    expect((await find()).map(({ lines }) => lines)).toEqual([['b'], ['a'], [], [], []]);
  });

  test('may be two levels up, where the rows between are then not shared', async () => {
    const orders = { where: { total: SQL.greaterThan(order.total) }, returns: 'id' };
    const others = { where: sql`EXISTS (SELECT WHERE ${line.price} > ${order.total})`, returns: 'id' };
    const found = await Line.find(
      { id: [1, 2] },
      { include: { order: { include: { customer: { include: { orders: others } } } } } },
    );
    expect(found.map(({ order }) => order.customer.orders)).toEqual([[], [1]]);
    expect((await Customer.findByPk(2, { include: { orders } })).orders).toEqual([]);
  });

  test('is refused where the rows are too many for that', async () => {
    await db.observe(`INSERT INTO notes (line_id, body) SELECT 1, repeat('x', 4000000) FROM generate_series(1, 3)`);
    await expect(
      Line.findByPk(1, { include: { notes: { where: { id: SQL.lessEqual(line.quantity) } } } }),
    ).rejects.toThrow('over 10 MB');
  });
});

test('a private field stays private through it', async () => {
  const computed = { code: { type: 'text', sql: sql`${customer.pin} || '!'` } };
  const found = await Customer.findByPk(1, { computed });
  expect([found.code, 'code' in json(found)]).toEqual(['3!', false]);
  const over = { code: { over: 'customer', value: { type: 'text', sql: sql`max(${customer.pin})` } } };
  expect('code' in json(await Order.findByPk(1, { computed: over }))).toBe(false);
  const logged = [];
  const stop = SQL.onQuery((event) => logged.push(JSON.stringify(event.values)), { values: true });
  await Customer.find(sql`${customer.pin} = ${'secret'}`);
  await SQL.rows`SELECT FROM customers WHERE ${customer.pin} = ${'secret'}`;
  await Customer.find(sql`${customer.name} = ${'open'}`);
  stop();
  expect(logged.map((text) => /secret|open/.exec(text)?.[0])).toEqual([undefined, undefined, 'open']);
});

test('it takes a class', () => {
  expect(() => sql.fields(new Order())).toThrow('sql.fields takes a class');
});
