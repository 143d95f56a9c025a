// The plan of a find is kept for later calls with equal options. That must never show in a result.
import SQL from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

const db = useDatabase(`
  CREATE TABLE shops AS SELECT id, 'shop ' || id AS name, 'code ' || id AS code FROM generate_series(1, 5) id;
  CREATE TABLE goods AS SELECT id, 1 + id % 2 AS shop_id, 1 + id / 7 AS tenant FROM generate_series(1, 9) id`);

function classes(scopeOfGoods?) {
  const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
  const Good = recordClass('goods', { id: idField, shopId: integer, tenant: integer });
  if (scopeOfGoods) Good.visible = SQL.scope(scopeOfGoods);
  const Shop = recordClass('shops', { id: idField, name: text, code: { ...text, unique: true } });
  Shop.relations = { goods: SQL.hasMany(() => Good, 'shopId') };
  return { Good, Shop };
}

const counted = () => ({ computed: { n: { over: 'goods', value: SQL.count() } } });
const idsOf = (rows) => rows.map(({ id }) => id);

test.each([
  ['an include by key', async (Shop) => (await Shop.findByPk(1, { include: { goods: true } })).goods.length],
  ['an include', async (Shop) => (await Shop.find({ name: 'shop 1' }, { include: { goods: true } }))[0].goods.length],
  ['a total by a unique field', async (Shop) => (await Shop.findOne({ code: 'code 1' }, counted())).n],
  ['a total', async (Shop) => (await Shop.find({}, counted()))[0].n],
  [
    'a total that the condition names',
    async (Shop) => (await Shop.find({ id: 1, n: SQL.greaterThan(0) }, { ...counted(), orderBy: 'n' }))[0].n,
  ],
])('the function of a scope is called for each call with %s', async (_, count) => {
  let tenant;
  const { Shop } = classes(() => ({ tenant }));
  const counts = [];
  for (tenant of [1, 2, 1, 2]) counts.push(await count(Shop));
  expect(counts).toEqual([3, 1, 3, 1]);
});

describe('a scope', () => {
  const goods = { include: { goods: true } };
  const seenBy = async ({ Good, Shop }) => [
    await Good.findByPk(8, { returns: 'id' }),
    await Good.findOne({ id: 8 }, { returns: 'id' }),
    await Good.count(),
    (await Shop.findByPk(1, goods)).goods.length,
    (await Shop.paginate({}, { ...goods, limit: 2 })).rows[0].goods.length,
  ];
  const SEEN = { all: [8, 8, 9, 4, 4], 1: [null, null, 6, 3, 3], 2: [8, 8, 3, 1, 1] };

  test('with a getter, or whose condition is changed, is read for each call', async () => {
    const condition = { tenant: 1 };
    const withGetter = {
      get tenant() {
        return condition.tenant;
      },
    };
    for (const both of [classes(withGetter), classes(condition)])
      for (condition.tenant of [1, 2, 1]) expect(await seenBy(both)).toEqual(SEEN[condition.tenant]);
  });

  test('may give another kind of condition each time', async () => {
    let where;
    const both = classes(() => where);
    const cases = [
      [{}, 'all'],
      [{ tenant: 1 }, 1],
      [{ tenant: SQL.notEqual(1) }, 2],
      [{}, 'all'],
    ];
    for (const [condition, seen] of cases) {
      where = condition;
      expect(await seenBy(both)).toEqual(SEEN[seen]);
    }
  });

  test('applies from when a class is given it, until it is replaced or taken away', async () => {
    const [first, second] = [SQL.scope({ tenant: 1 }), SQL.scope({ tenant: 2 })];
    const both = classes();
    expect(await seenBy(both)).toEqual(SEEN.all);
    for (const [scope, seen] of [
      [first, 1],
      [second, 2],
      [undefined, 'all'],
    ]) {
      both.Good.ours = scope;
      expect(await seenBy(both)).toEqual(SEEN[seen]);
    }
  });
});

test('the condition of a relation is read for each call', async () => {
  const where = { tenant: 1 };
  const { Good, Shop } = classes();
  Shop.relations = { goods: SQL.hasMany(() => Good, 'shopId', { where }) };
  const counts = [];
  for (where.tenant of [1, 2]) counts.push((await Shop.findByPk(1, { include: { goods: true } })).goods.length);
  expect(counts).toEqual([3, 1]);
});

test('each call has its own condition, limit, offset and signal', async () => {
  const { Shop } = classes();
  const aborted = AbortSignal.abort();
  const find = (where, more) => Shop.find(where, { include: { goods: true }, ...more }).then(idsOf);
  await expect(find({ id: 5 }, { limit: 1, offset: 3, signal: aborted })).rejects.toThrow(SQL.AbortError);
  expect(await find({}, {})).toEqual([1, 2, 3, 4, 5]);
  expect(await find({ id: SQL.greaterThan(1) }, { limit: 2, offset: 1 })).toEqual([3, 4]);
  await expect(find({}, { limit: -1 })).rejects.toThrow('limit');
  await expect(Shop.findByPk(1, { signal: aborted })).rejects.toThrow(SQL.AbortError);
  expect((await Shop.findByPk(1, {})).id).toBe(1);
});

test('an option that one call takes is still refused by another', async () => {
  const { Shop } = classes();
  await Shop.find({}, { orderBy: 'name' });
  await Shop.findByPk(1, {});
  await expect(Shop.findByPk(1, { orderBy: 'name' })).rejects.toThrow('unknown option "orderBy"');
  await expect(Shop.findByPk(1, { limit: 1 })).rejects.toThrow('unknown option "limit"');
});

test('the primary key and a unique field are not taken for each other', async () => {
  const { Shop } = classes();
  expect(
    [await Shop.findByPk(2), await Shop.findOne({ code: 'code 3' }), await Shop.findByPk(4)].map(({ id }) => id),
  ).toEqual([2, 3, 4]);
});

test('options may be changed after a call, and may differ only in a value', async () => {
  const { Shop } = classes();
  const options = { returns: ['id'], include: { goods: { where: { tenant: 1 }, limit: 9, returns: ['id'] } } };
  const goods = async () => idsOf((await Shop.findByPk(1, options)).goods);
  expect(await goods()).toEqual([2, 4, 6]);
  options.include.goods.where.tenant = 2;
  expect(await goods()).toEqual([8]);
  Object.assign(options.include.goods, { where: {}, limit: 2 });
  expect(await goods()).toEqual([2, 4]);
  options.returns.push('name');
  options.include.goods.limit = 1;
  expect(await Shop.findByPk(1, options)).toEqual({ id: 1, name: 'shop 1', goods: [{ id: 2 }] });
  expect(
    await Shop.findByPk(1, { returns: ['id'], include: { goods: { where: {}, limit: 2, returns: ['id'] } } }),
  ).toEqual({ id: 1, goods: [{ id: 2 }, { id: 4 }] });
});

test('more sets of options than are kept all give their own result', async () => {
  const { Shop } = classes();
  for (const key of range(500, (i) => `n${i % 250}`)) {
    const computed = { [key]: { over: 'goods', value: SQL.count() } };
    expect(await Shop.findByPk(2, { computed, returns: [key] })).toEqual({ [key]: 5 });
  }
});

test.each([
  [true, 'totals by key', (Shop) => Shop.findByPk(1, counted())],
  [
    true,
    'an include by key with a value',
    (Shop) => Shop.findByPk(1, { include: { goods: { where: { tenant: 1 } } } }),
  ],
  [true, 'a count by key', (Shop) => Shop.count({ id: 1 })],
  [true, 'a first page with no values', (Shop) => Shop.find({}, { limit: 2, ...counted() })],
  [true, 'a page with an offset and no other value', (Shop) => Shop.find({}, { limit: 2, offset: 2 })],
  [false, 'a page of a foreign key', (_, Good) => Good.find({ shopId: 1 }, { limit: 2, offset: 2 })],
  [false, 'a condition that is no key', (Shop) => Shop.find({ name: 'shop 1' })],
  [
    false,
    'a value in SQL',
    (Shop) =>
      Shop.findByPk(1, {
        computed: { n: { type: 'integer', sql: SQL.sql`(SELECT min(id) FROM goods WHERE tenant = ${1})` } },
      }),
  ],
])('prepared by default: %s for %s', async (isPrepared, _, read) => {
  const { Shop, Good } = classes();
  const pool = db.newPool({ max: 1 });
  await SQL.withPool(pool, async () => {
    for (let i = 0; i < 3; i++) await read(Shop, Good);
  });
  const { rows } = await pool.query(
    `SELECT FROM pg_prepared_statements WHERE generic_plans + custom_plans > 0 AND statement LIKE '%shops%'`,
  );
  expect(rows.length).toBe(Number(isPrepared));
});
