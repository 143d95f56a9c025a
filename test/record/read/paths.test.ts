// Paths, SQL over related rows, distinctOn, a lock for load, and plans.
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect } from '../../support/async.js';
import { Customer, idsOf, Line, Order, useBilling } from '../../support/billing.js';
import { modelClass } from '../../support/blog.js';
import { statementsOf } from '../../support/database.js';

const db = useBilling();

/** The ids of all pages of two rows, forwards and then backwards from the last. */
async function paged(Class, options) {
  const pages = [await Class.paginate({}, { ...options, limit: 2, before: null })];
  while (pages.at(-1).next)
    pages.push(await Class.paginate({}, { ...options, limit: 2, after: pages.at(-1).next, before: null }));
  const back = [pages.at(-1)];
  while (back[0].previous) back.unshift(await Class.paginate({}, { ...options, limit: 2, before: back[0].previous }));
  expect(back.flatMap(({ rows }) => idsOf(rows))).toEqual(pages.flatMap(({ rows }) => idsOf(rows)));
  return pages.flatMap(({ rows }) => idsOf(rows));
}

describe('a path', () => {
  test.each([
    ['customer.name', [2, 3, 4, 1, 5]],
    ['customer.region.name', [2, 3, 1, 4, 5]],
    ['customer.referrer.referrer.name', [2, 3, 1, 4, 5]],
    ['customer.latest.total', [4, 1, 2, 3, 5]],
  ])('such as %s orders finds, streams and pages, with NULL for a missing or hidden row', async (path, ids) => {
    expect(idsOf(await Order.find({}, { orderBy: [path, 'id'] }))).toEqual(ids);
    expect(idsOf(await collect(Order.query().orderBy(path, 'id')))).toEqual(ids);
    expect(await paged(Order, { orderBy: path })).toEqual(ids);
    expect(await paged(Order, { orderBy: [path, 'desc'] })).toEqual(ids.toReversed());
  });

  test('orders an include in both forms, and a relation, and is no part of the result', async () => {
    const relations = { alike: SQL.hasMany(() => Line, 'sku', { references: 'sku', orderBy: 'order.customer.name' }) };
    const Alike = modelClass('lines', Line.fields, { relations });
    for (const where of [{ id: 1 }, { price: 2 }]) {
      const [found] = await Alike.find(where, { include: { alike: true } });
      expect(idsOf(found.alike)).toEqual([4, 1]);
    }
    const { rows } = await Order.paginate({}, { orderBy: 'customer.name', limit: 1, returns: ['id'] });
    expect(rows).toEqual([{ id: 2 }]);
  });

  test('is the key of a group', async () => {
    const options = { groupBy: 'customer.region.name', select: { due: SQL.sum('total') } };
    const having = { 'customer.region.name': SQL.distinctFrom('west') };
    expect(await Order.aggregate({}, { ...options, having, orderBy: ['customer.region.name', 'desc'] })).toEqual([
      { 'customer.region.name': null, due: 5 },
      { 'customer.region.name': 'east', due: 50 },
    ]);
  });

  test('is a join of each table, once', async () => {
    await db.observe(`INSERT INTO orders (customer_id) SELECT 1 + n % 3 FROM generate_series(1, 5000) n; ANALYZE`);
    const plan = await Order.query({}, { orderBy: 'customer.region.name', limit: 5 }).explain({ analyze: true });
    expect(plan.match(/on (customers|regions).*loops=\d+/g).map((line) => line.endsWith('loops=1'))).toEqual([
      true,
      true,
    ]);
  });

  test('serves in over, with its where and unscoped', async () => {
    const region = (more) => ({
      computed: { region: { over: 'customer.region', value: 'name', ...more } },
      returns: 'region',
    });
    expect(await Order.find({}, region({}))).toEqual(['west', 'east', 'east', null, null]);
    expect(await Order.find({}, region({ unscoped: 'open', where: { id: [1, 3] } }))).toEqual([
      'west',
      null,
      null,
      'closed',
      null,
    ]);
  });

  test.each([
    [{ orderBy: 'customer.nmae' }, 'has no field "nmae"'],
    [{ orderBy: 'client.name' }, 'has no relation "client"'],
    [{ orderBy: 'lines.price' }, 'has many rows'],
    [{ computed: { n: { over: 'customer.orders', value: SQL.count() } } }, 'has many rows'],
    [{ orderBy: 'customer.pin' }, 'the cursor would show a private value'],
  ])('is refused in %o', async (options, message) => {
    await expect(Order.paginate({}, { ...options, limit: 1 })).rejects.toThrow(message);
  });
});

test('SQL can be the value of over', async () => {
  const { price, quantity } = sql.fields(Line);
  const computed = {
    worth: { over: 'lines', value: { type: 'bigint', as: 'number', sql: sql`sum(${price} * ${quantity})` } },
  };
  expect(await Order.find({ worth: SQL.greaterThan(9) }, { computed, returns: 'worth', orderBy: 'worth' })).toEqual([
    10, 18, 21,
  ]);
});

describe('distinctOn', () => {
  const options = { distinctOn: 'customerId', orderBy: ['total', 'desc'] };

  test('keeps the first row of each group, in the order given, for every call that a query can become', async () => {
    const ids = [3, 1, 4, 5];
    expect(idsOf(await Order.find({}, options))).toEqual(ids);
    expect(idsOf(await Order.find({}, { orderBy: options.orderBy }))).toEqual([3, 2, 1, 4, 5]);
    expect(idsOf(await Order.find({}, { ...options, offset: 1, limit: 2 }))).toEqual([1, 4]);
    expect(idsOf(await collect(Order.query({}, options)))).toEqual(ids);
    expect(await paged(Order, options)).toEqual(ids);
    expect(await Order.query({}, options).count()).toBe(4);
    expect((await Order.paginate({}, { ...options, limit: 1, total: true })).total).toBe(4);
    expect(await Line.find({ orderId: Order.query({}, { ...options, returns: 'id' }) }, { returns: 'id' })).toEqual([
      1, 2, 5,
    ]);
  });

  test('chooses among the rows that meet the condition, and works with includes, paths and computed values', async () => {
    expect(idsOf(await Order.find({ paid: SQL.greaterThan(0) }, options))).toEqual([2, 1, 4]);
    const computed = { n: { over: 'lines', value: SQL.count() }, isPaid: { test: { paid: sql.fields(Order).total } } };
    const found = await Order.find(
      {},
      { computed, distinctOn: ['customer.region.name', 'isPaid'], include: { lines: true } },
    );
    expect(found.map(({ id, n, lines }) => [id, n, lines.length])).toEqual([
      [1, 2, 2],
      [2, 1, 1],
      [3, 1, 1],
      [4, 0, 0],
    ]);
  });

  test('works on a class without a key', async () => {
    const Bare = modelClass('orders', { customerId: Order.fields.customerId, total: Order.fields.total });
    expect(await Bare.find({}, { ...options, returns: 'total' })).toEqual([30, 10, 4, 1]);
  });

  test.each([
    [() => Order.find({}, { distinctOn: [] }), 'at least one key'],
    [() => Order.find({}, { ...options, lock: 'update' }), 'cannot lock'],
    [() => Order.find({}, { ...options, orderBy: sql`2` }), 'by its number'],
    [() => Order.findOne({ id: 1 }, options), 'unknown option "distinctOn"'],
    [() => Order.aggregate({}, { groupBy: 'paid', distinctOn: 'total' }), 'unknown option "distinctOn"'],
    [() => Customer.find({}, { include: { orders: options } }), 'unknown option "distinctOn"'],
  ])('is refused where it cannot be honoured: %#', (call, message) => expect(call()).rejects.toThrow(message));
});

test('load with a lock reads the row again, whatever the scopes, and holds it until it ends', async () => {
  const line = await Line.findByPk(3, { unscoped: 'shown' });
  await db.observe('UPDATE lines SET price = 7 WHERE id = 3');
  await expect(line.load(undefined, { lock: 'update' })).rejects.toThrow(SQL.UsageError);
  await SQL.transaction(async () => {
    expect([await line.load(undefined, { lock: 'update' }), line.price]).toEqual([true, 7]);
    await expect(db.observe('SELECT FROM lines WHERE id = 3 FOR UPDATE NOWAIT')).rejects.toMatchObject({
      code: '55P03',
    });
  });
});

describe('explain', () => {
  test.each([1, undefined])('gives the plan of the statement that run sends, with a limit of %s', async (limit) => {
    const query = Order.query({ total: 10 }, { include: { lines: true }, limit });
    const [[run], [explain]] = [await statementsOf(() => query.run()), await statementsOf(() => query.explain())];
    expect(explain).toBe(`EXPLAIN ${run}`);
    expect(await query.explain()).toMatch(/on lines/);
    expect(
      [await query.explain(), await query.explain({ analyze: true })].map((plan) => plan.includes('actual')),
    ).toEqual([false, true]);
  });

  test('has the settings of its query, and takes a lock only to analyze', async () => {
    const query = await SQL.withSettings({ enable_indexscan: 'off', enable_bitmapscan: 'off' }, () =>
      Order.query({ id: 1 }, { lock: 'update' }),
    );
    expect(await query.explain()).toMatch(/LockRows[^]*Seq Scan/);
    await expect(Order.query({}, { lock: 'update' }).explain({ analyze: true })).rejects.toThrow(SQL.UsageError);
  });
});
