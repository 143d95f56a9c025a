import SQL, { sql } from 'pgrecord';
import { beforeEach, describe, expect, test } from 'vitest';
import { range, rejection } from '../../support/async.js';
import { recordClass } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';

const db = useDatabase(`CREATE EXTENSION citext;
  CREATE TABLE items (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code citext UNIQUE, name text, price numeric(9, 2),
    tags text[], doc json, size int GENERATED ALWAYS AS (length(code)) STORED, CONSTRAINT sized UNIQUE (size, name));
  CREATE UNIQUE INDEX ON items (lower(code));
  CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
  CREATE TRIGGER veto BEFORE UPDATE ON items FOR EACH ROW WHEN (NEW.name = 'vetoed') EXECUTE FUNCTION veto();
  CREATE TABLE quiet (LIKE items INCLUDING ALL EXCLUDING GENERATED);
  CREATE TRIGGER quiet BEFORE UPDATE ON quiet FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`);
const fields = {
  id: { type: 'integer', primaryKey: true, generated: true },
  code: { type: 'citext' },
  name: { type: 'text' },
  price: { type: 'numeric' },
  tags: { type: 'text', array: true },
  doc: { type: 'json' },
  size: { type: 'integer', generated: true },
};
const [Item, Quiet] = ['items', 'quiet'].map((table) => recordClass(table, fields));
const rows = ['a', 'b', 'c'].map((code) => ({ code, name: code, price: 1.5, tags: [code], doc: { code } }));
const names = (Class) => Class.find({}, { returns: 'name' });
beforeEach(async () => {
  await db.pool.query('TRUNCATE items, quiet RESTART IDENTITY');
  for (const Class of [Item, Quiet]) await Class.insertMany(rows);
});

describe('records whose key is an identity', () => {
  test.each([undefined, 'id', sql`(id)`, sql`ON CONSTRAINT items_pkey`])(
    'update their rows (target %#)',
    async (target) => {
      const edited = (await Item.find()).map((item) => item.set('name', `${item.name}!`).set('code', null));
      const stored = await Item.insertMany([...edited, new Item({ name: 'new' })], {
        onConflict: { target, update: ['name'] },
      });
      expect([stored.map(({ id }) => id), await names(Item)]).toEqual([
        [1, 2, 3, 4],
        ['a!', 'b!', 'c!', 'new'],
      ]);
    },
  );

  test('are ignored, and without onConflict are copied', async () => {
    const items = (await Item.find()).map((item) => item.set('code', null));
    expect([await Item.insertMany(items, { onConflict: 'ignore' }), await Item.count()]).toEqual([[], 3]);
    expect(await Item.insertMany(items, { returns: 'id' })).toEqual([4, 5, 6]);
  });

  test('a computed target is left to the server', async () => {
    const items = (await Item.find()).map((item) => item.set('price', 2));
    expect(
      await Item.insertMany(items, { onConflict: { target: ['size', 'name'], update: ['price'] }, returns: 'price' }),
    ).toEqual(range(3, () => '2.00'));
  });

  test('a field that was not loaded is not overwritten, and one that was goes back as it came', async () => {
    const partial = await Item.find({}, { returns: ['code'], output: 'record' });
    await expect(Item.insertMany(partial, { onConflict: { update: ['name'] } })).rejects.toThrow(
      'items.name was not loaded',
    );
    await db.observe(`UPDATE items SET doc = 'null', tags = '[0:0]={x}'`);
    await Item.insertMany(await Item.find(), { onConflict: { update: ['doc', 'tags'] } });
    await Quiet.deleteWhere(SQL.everyRow);
    await Quiet.copyFrom(await Item.find());
    expect(
      await db.observe('SELECT doc::text, tags::text FROM items UNION SELECT doc::text, tags::text FROM quiet'),
    ).toEqual([{ doc: 'null', tags: '[0:0]={x}' }]);
  });
});

describe('with redundant updates suppressed', () => {
  const mixed = [rows[0], { ...rows[0], code: 'new' }, { ...rows[1], name: 'changed' }, { ...rows[2], code: 'C' }];

  test.each([
    { target: 'code', update: ['name', 'price', 'tags', 'doc'] },
    { target: sql`(code)`, update: ['name'] },
    { target: 'code', update: { name: sql`excluded.name`, price: '1.5' } },
  ])('an upsert stores the changed rows and returns all (%#)', async (onConflict) => {
    const stored = await Quiet.insertMany(mixed, { onConflict });
    expect(stored.map(({ code, name }) => code + name)).toEqual(['aa', 'newa', 'bchanged', 'cc']);
    expect([await names(Quiet), stored.some((item) => item.isDirty())]).toEqual([['a', 'changed', 'c', 'a'], false]);
    expect(await Quiet.insertMany(mixed, { onConflict, returns: [] })).toBe(4);
  });

  test('so does one whose values the column rounds, or the server computes', async () => {
    const same = [
      { code: 'a', price: '1.501' },
      { code: 'b', price: sql`1.5` },
    ];
    expect(await Quiet.insertMany(same, { onConflict: { target: 'code', update: ['price'] }, returns: 'id' })).toEqual([
      1, 2,
    ]);
  });

  test('so does one of records', async () => {
    const items = await Quiet.find();
    items[1].name = 'changed';
    expect(await Quiet.insertMany(items, { onConflict: { update: ['name'] }, returns: 'name' })).toEqual([
      'a',
      'changed',
      'c',
    ]);
  });

  test('a save of what the row has already succeeds', async () => {
    const item = await Quiet.findByPk(1);
    await db.observe(`UPDATE quiet SET name = 'same'`);
    expect([await item.set('name', 'same').set('price', 1.5).save(), item.price, item.isDirty()]).toEqual([
      true,
      '1.50',
      false,
    ]);
    expect(await item.set('name', sql`lower(name)`).save()).toBe(true);
  });
});

test.each([undefined, []])('an update that a trigger vetoes stores nothing (returns: %j)', async (returns) => {
  const upsert = Item.insertMany(
    [
      { ...rows[0], name: 'x' },
      { ...rows[1], name: 'vetoed' },
    ],
    { onConflict: { target: 'code', update: ['name'] }, returns },
  );
  await expect(upsert).rejects.toThrow(SQL.StaleRecordError);
  expect(await names(Item)).toEqual(['a', 'b', 'c']);
});

test.each([10, 30_000])('one key twice among %i rows is refused', async (count) => {
  const many = range(count, (i) => ({ code: `k${i}`, name: `${i}`, tags: [] }));
  const upsert = Item.insertMany([...many, { ...many[0], code: 'K0', name: 'again' }], {
    onConflict: { target: 'code', update: ['name'] },
  });
  expect([(await rejection(upsert)).code, await Item.count()]).toEqual(['21000', 3]);
});

test('the bulk writes take returns', async () => {
  expect(await Item.insertMany([{ code: 'd' }], { returns: ['id', 'size'] })).toEqual([{ id: 4, size: 1 }]);
  expect(await Item.insertMany([{ code: 'd' }, { code: 'e' }], { returns: [], onConflict: 'ignore' })).toBe(1);
  expect([await Item.insertMany([], { returns: [] }), await Item.insertMany([], { returns: 'id' })]).toEqual([0, []]);
  expect(await Item.updateWhere({ id: 1 }, { price: sql`price * 2` }, { returns: 'price' })).toEqual(['3.00']);
  expect(await Item.deleteWhere({ id: 1 }, { returns: new Set(['tags']) })).toEqual([{ tags: ['a'] }]);
  const texts = await statementsOf(async () => expect(await Item.deleteWhere(SQL.everyRow, { returns: [] })).toBe(4));
  expect(texts.join()).not.toContain('RETURNING');
  await expect(Item.deleteWhere(SQL.everyRow, { returns: 'nope' })).rejects.toThrow(SQL.FieldNotFoundError);
});
