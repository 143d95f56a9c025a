import SQL from 'pgrecord';
import { beforeAll, expect, test } from 'vitest';
import { statementsOf, useDatabase } from '../support/database.js';

const db = useDatabase(`
  CREATE TABLE shops (id serial PRIMARY KEY, name text, opened_at timestamptz DEFAULT '2024-01-31');
  CREATE TABLE items (id serial PRIMARY KEY, shop_id int REFERENCES shops, name text, photo bytea);`);
const [id, name] = [{ type: SQL.type.serial, primaryKey: true }, { type: SQL.type.text }];

class Shop extends SQL.Model {
  static table = 'shops';
  static fields = { id, name, openedAt: { type: SQL.type.timestamptz } };
  static relations = { items: SQL.hasMany(() => Item, 'shopId') };
}
class Item extends SQL.Model {
  static table = 'items';
  static fields = { id, shopId: { type: SQL.type.integer }, name, photo: { type: SQL.type.bytea } };
  static relations = { shop: SQL.belongsTo(() => Shop, 'shopId') };
}

const cached = (value) => JSON.parse(JSON.stringify(value));
const count = { n: { over: 'items', value: SQL.count() } };
beforeAll(async () => {
  await Shop.create({ name: 'a', items: [{ name: 'rye', photo: Buffer.from([1]) }, { name: 'oat' }] });
  await Shop.create({ name: 'b' });
  await Item.create({ name: 'lost' });
});

test('included rows come back as loaded records, to any depth', async () => {
  const found = await Shop.findByPk(1, { include: { items: { include: { shop: true } } } });
  const shop = new Shop().restore(cached(found));
  expect(shop).toEqual(found);
  expect(shop.items[0].shop).toBeInstanceOf(Shop);
  expect(await statementsOf(() => Promise.all([shop.save(), shop.items[0].save()]))).toEqual([]);
  await shop.items[1].set({ name: 'spelt' }).save();
  expect(await db.observe('SELECT name FROM items WHERE id = 2')).toEqual([{ name: 'spelt' }]);
});

test.each([
  ['no parent', Item, 3, { shop: true }],
  ['no children', Shop, 2, { items: true }],
  ['bare values', Shop, 1, { items: { returns: 'name' } }],
  ['some fields', Shop, 1, { items: { returns: ['name'] } }],
  ['a computed value of an included row', Item, 1, { shop: { computed: count } }],
])('the JSON is the same again with %s', async (_, Class, key, include) => {
  const json = cached(await Class.findByPk(key, { include }));
  const record = new Class().restore(json);
  expect({ json: cached(record), saved: await record.save() }).toEqual({ json, saved: false });
});

test('rows that were included as plain objects come back as those', async () => {
  const found = await Item.findByPk(1, { include: { shop: { returns: ['openedAt'] } } });
  expect(new Item().restore(cached(found)).shop).toStrictEqual({ openedAt: found.shop.openedAt });
});

test('a restored relation is kept true as an included one is', async () => {
  const item = new Item().restore(cached(await Item.findByPk(2, { include: { shop: true } })));
  await item.set({ shopId: 2 }).save();
  expect(() => item.shop).toThrow('Item.shop was dropped');
  const shop = new Shop().restore(cached(await Shop.findByPk(2, { include: { items: true } })));
  await Shop.related(shop, 'items').create({ name: 'new' });
  expect(shop.items).toHaveLength(2);
  shop.items.pop();
  await expect(shop.save()).rejects.toThrow('Shop.items was edited');
});

test('a computed value is refused with a remedy, and a bad included row changes nothing', async () => {
  const json = cached(await Shop.findByPk(1, { computed: count }));
  const shop = new Shop();
  expect(() => shop.restore(json)).toThrow(/Shop has no field "n"\. If that is a computed value.*take it out/);
  expect(() => shop.restore({ id: 1, items: [{ id: 'one' }] })).toThrow(SQL.InvalidValueError);
  expect(() => shop.restore({ id: 1, items: {} })).toThrow('Shop.items: restore expected a list');
  expect({ isLoaded: shop.isLoaded, keys: Object.keys(shop) }).toEqual({ isLoaded: false, keys: [] });
});

test('a computed value of a private field stays private, and others stay in the JSON', async () => {
  const Secretive = Object.assign(class extends Item {}, { privateFields: ['name'] });
  const Holder = Object.assign(class extends Shop {}, { relations: { items: SQL.hasMany(() => Secretive, 'shopId') } });
  const Owned = Object.assign(class extends Item {}, { relations: { shop: SQL.belongsTo(() => Holder, 'shopId') } });
  const computed = { ...count, secret: { over: 'items', value: SQL.max('name') } };
  const found = await Owned.findByPk(1, { include: { shop: { computed } } });
  let item = found;
  for (let round = 0; round < 2; round++) {
    item = new Owned().restore(cached(item.data({ includePrivate: true })));
    expect([cached(item), item.shop.secret, { ...item.shop }.secret]).toEqual([
      cached(found),
      found.shop.secret,
      undefined,
    ]);
  }
});

test.each([{ id: 2 }, { id: 2, theme: 'dark' }, { id: 'not a number' }, { name: 1 }])(
  'an included JSON document such as %o is not taken for a row',
  (meta) => {
    const Described = Object.assign(class extends Shop {}, { fields: { ...Shop.fields, meta: { type: 'jsonb' } } });
    const Owned = Object.assign(class extends Item {}, {
      relations: { shop: SQL.belongsTo(() => Described, 'shopId') },
    });
    expect(new Owned().restore({ id: 1, shopId: 1, shop: meta }).shop).toStrictEqual(meta);
    const whole = { id: 1, name: 'a', openedAt: null, meta };
    expect(new Owned().restore({ id: 1, shopId: 1, shop: whole }).shop).toBeInstanceOf(Described);
  },
);
