import SQL from 'pgrecord';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { range, rejection } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

const db = useDatabase();
const Item = recordClass('items', { id: idField, name: { type: 'text' }, size: { type: 'bigint' } });
let pool;
beforeEach(async () => {
  await db.observe(
    `DROP TABLE IF EXISTS items; CREATE TABLE items (id serial PRIMARY KEY, name varchar(9), size int); INSERT INTO items DEFAULT VALUES`,
  );
  pool = db.newPool({ max: 1 });
  // The first statement learns whether the connection is direct, and so is not prepared.
  await Item.count(pool);
});
const prepared = async () =>
  (await pool.query('SELECT statement FROM pg_prepared_statements ORDER BY prepare_time')).rows.map(
    ({ statement }) => statement.split(' ')[0],
  );

async function useAll() {
  const item = new Item(pool, { size: 1 });
  await item.save();
  await (await Item.findByPk(pool, item.id)).set('size', 2).save();
  await item.delete();
  await Item.find(pool, { name: 'a' });
}

test('only statements by key and inserts are prepared, once each', async () => {
  await SQL.transaction(useAll, { pool });
  await useAll();
  expect(await prepared()).toEqual(['INSERT', 'SELECT', 'UPDATE', 'DELETE']);
});

test('a condition that is just the key counts as by key', async () => {
  await Item.findOne(pool, { id: 1 });
  await Item.updateWhere(pool, { id: 1 }, { size: 1 });
  await Item.updateWhere(pool, { id: 1 }, { size: SQL.sql`(SELECT count(*) FROM items WHERE name = ${'a'})` });
  await Item.deleteWhere(pool, { id: [1, 2] });
  expect(await prepared()).toEqual(['SELECT', 'UPDATE']);
});

test('prepare overrides that per query and for the process, but never for transaction control', async () => {
  onTestFinished(() => SQL.configure({ prepare: 'auto' }));
  await Item.findByPk(pool, 1, { prepare: false });
  SQL.configure({ prepare: false });
  await useAll();
  expect(await prepared()).toEqual([]);
  await Item.count(pool, {}, { prepare: true });
  SQL.configure({ prepare: true });
  await SQL.transaction(() => Item.find(pool), { pool, settings: { 'a.b': 1 } });
  expect(await prepared()).toEqual(['SELECT', 'SELECT']);
  expect(() => SQL.configure({ prepare: 'yes' })).toThrow(SQL.UsageError);
});

test('their number is bounded', async () => {
  for (const limit of range(450)) await Item.find(pool, {}, { limit, prepare: true });
  expect(await prepared()).toHaveLength(200);
});

test.each([
  'ALTER TABLE items ALTER name TYPE text',
  'ALTER TABLE items ALTER id TYPE bigint',
  'DEALLOCATE ALL',
  'DISCARD ALL',
  `DO $$ BEGIN EXECUTE 'DEALLOCATE ALL'; END $$`,
])('%s is invisible outside a transaction', async (change) => {
  await useAll();
  await pool.query(change);
  await useAll();
  expect(await prepared()).toHaveLength(4);
});

test('a widened column takes its new range at once', async () => {
  await useAll();
  await db.observe('ALTER TABLE items ALTER size TYPE bigint');
  expect(await new Item(pool, { size: 2 ** 40 }).save()).toBe(true);
});

test('inside a transaction a schema change costs one failure, which retries covers', async () => {
  await useAll();
  await db.observe('ALTER TABLE items ALTER name TYPE text');
  expect((await rejection(SQL.transaction(useAll, { pool }))).code).toBe('0A000');
  await SQL.transaction(useAll, { pool });
  await db.observe('ALTER TABLE items ALTER name TYPE varchar');
  await SQL.transaction(useAll, { pool, retries: 1 });
});

test('a statement that failed by itself is reported, and works afterwards', async () => {
  for (const name of ['too long for it', 'fits', 'too long again', 'fits']) {
    const outcome = await new Item(pool, { name }).save().catch((error) => error.code);
    expect(outcome).toBe(name === 'fits' || '22001');
  }
});

test.each([
  [
    'an enum that was replaced',
    `CREATE TYPE label AS ENUM ('a')`,
    `ALTER TYPE label RENAME TO old; CREATE TYPE label AS ENUM ('a', 'b'); ALTER TABLE items ALTER name TYPE label USING name::text::label; DROP TYPE old`,
  ],
  [
    'a domain that was given up',
    `CREATE DOMAIN label AS text CHECK (VALUE = 'a')`,
    'ALTER TABLE items ALTER name TYPE text',
  ],
])('%s is invisible', async (_, create, change) => {
  await db.observe(`DROP TYPE IF EXISTS label; ${create}; ALTER TABLE items ALTER name TYPE label USING NULL`);
  await new Item(pool, { name: 'a' }).save();
  await db.observe(change);
  expect(await new Item(pool, { name: 'b' }).save()).toBe(true);
});

test('a key that changed its type still finds the right row to delete', async () => {
  await db.observe(
    `CREATE TABLE moments (at timestamp PRIMARY KEY); INSERT INTO moments VALUES ('2024-01-01 11:00'), ('2024-01-01 12:00')`,
  );
  const Moment = recordClass('moments', { at: { type: 'timestamp', primaryKey: true } });
  await pool.query(`SET TimeZone = 'Europe/Berlin'`);
  await Moment.deleteByPk(pool, 0);
  await Moment.deleteWhere(pool, { at: 0 });
  await db.observe(`ALTER TABLE moments ALTER at TYPE timestamptz USING at AT TIME ZONE 'UTC'`);
  expect([
    await Moment.deleteByPk(pool, '2024-01-01T12:00Z'),
    await Moment.deleteWhere(pool, { at: '2024-01-01T12:00Z' }),
  ]).toEqual([true, 0]);
  expect(await db.observe('SELECT at FROM moments')).toEqual([{ at: new Date('2024-01-01T11:00Z') }]);
});

describe.each([
  ['int', 'text', '90210', '01234'],
  ['real', 'float8', '0.5', '0.1234567890123'],
  ['date', 'text', '2024-01-01', '2024-1-2'],
  ['uuid', 'text', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'B0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'],
])('after a column goes from %s to %s', (from, to, before, after) => {
  const Zip = recordClass('items', { id: idField, name: { type: 'text', unique: true } });
  const always = { prepare: true };
  const stored = async () => (await db.observe('SELECT name::text FROM items ORDER BY id DESC'))[0].name;
  const storing = (write) => async (name) => (await write(name), stored());
  const finding = (find) => async (name) => (
    await db.observe('UPDATE items SET name = $1', [name]),
    (await find(name)) === 1 && name
  );

  test.each([
    ['updateWhere', storing((name) => Zip.updateWhere(pool, { id: 1 }, { name }))],
    ['updateWhere of all', storing((name) => Zip.updateWhere(pool, SQL.everyRow, { name }, always))],
    [
      'insertMany',
      storing((name) =>
        SQL.transaction(() => Zip.insertMany(pool, [{ name }], { ...always, returns: [] }), { pool, retries: 1 }),
      ),
    ],
    ['SQL.rows', storing((name) => SQL.rows('UPDATE items SET name = $1', [name], { pool, ...always }))],
    ['a partial lookup', finding((name) => Zip.findOne(pool, { name }, { returns: 'id' }))],
    ['count', finding((name) => Zip.count(pool, { name }, always))],
    ['a fragment', finding((name) => Zip.count(pool, SQL.sql`name = ${name}`, always))],
  ])('a warm connection gives for %s what a fresh one does', async (_, run) => {
    await db.observe(`ALTER TABLE items ALTER name TYPE ${from} USING NULL`);
    expect([await run(before), await run(before), (await prepared()).length > 0]).toEqual([before, before, true]);
    await db.observe(`ALTER TABLE items ALTER name TYPE ${to}`);
    expect(await run(after)).toBe(after);
  });
});

test('a transaction with its own search_path prepares nothing', async () => {
  await SQL.transaction(useAll, { pool, settings: { search_path: 'public' } });
  expect(await prepared()).toEqual([]);
});
