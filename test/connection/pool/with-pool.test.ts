import SQL from 'pgrecord';
import { migrationStatus } from 'pgrecord/migrate';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { collect, range, sleep } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { createDatabase, observe, useDatabase } from '../../support/database.js';
import { scratch } from '../../support/files.js';

const SCHEMA = `CREATE TABLE places (id serial PRIMARY KEY, name text); INSERT INTO places (name) VALUES (current_database())`;
const db = useDatabase(SCHEMA);
const Place = recordClass('places', { id: idField, name: { type: 'text' } });
const nameHere = async () => (await Place.findByPk(1)).name;

function restored(values) {
  const place = new Place();
  place.restore(values);
  return place;
}

let other;
beforeAll(async () => {
  other = await createDatabase();
  await observe(other.url, SCHEMA);
});
afterAll(() => other.drop());
const otherPool = () => db.newPool({ connectionString: other.url });

test('every kind of call inside uses the pool, and none outside does', async () => {
  const pool = otherPool();
  const calls = [
    nameHere,
    () => sleep(2).then(nameHere),
    () => SQL.transaction(nameHere),
    () => SQL.transaction(() => SQL.detached(nameHere)),
    () => SQL.background(nameHere),
    () => SQL.withSettings({ 'a.b': 1 }, nameHere),
    async () => (await SQL.oneRow('TABLE places')).name,
    async () => (await collect(Place.find({}, { stream: true })))[0].name,
  ];
  const all = () => Promise.all(calls.map((call) => call()));
  const [inside, outside] = await Promise.all([SQL.withPool(pool, all), all()]);
  expect({ inside: new Set(inside), outside: new Set(outside) }).toEqual({
    inside: new Set([other.name]),
    outside: new Set([db.name]),
  });
  expect(SQL.withPool(pool, SQL.getDefaultPool)).toBe(pool);
});

test('it needs no default pool, serves the tools, and never reads from the default pool’s replicas', async () => {
  const pool = otherPool();
  SQL.setReplicaPools([db.newPool()]);
  onTestFinished(() => SQL.setReplicaPools([]));
  expect(await SQL.withPool(pool, () => SQL.preferReplica(nameHere))).toBe(other.name);
  SQL.setDefaultPool(undefined);
  onTestFinished(() => SQL.setDefaultPool(db.pool));
  const { dir } = scratch({ '1_a.sql': 'SELECT' });
  expect(await SQL.withPool(pool, () => migrationStatus({ dir }))).toMatchObject([{ state: 'pending' }]);
});

test('inside a transaction it leaves that for another pool, and joins it for the same', async () => {
  const pool = otherPool();
  const failure = new Error('roll back');
  async function work() {
    await SQL.withPool(pool, () => new Place({ name: 'stays' }).save());
    await SQL.withPool(db.pool, () => new Place({ name: 'undone' }).save());
    throw failure;
  }
  await expect(SQL.transaction(work)).rejects.toBe(failure);
  expect({ here: await Place.count(), there: await Place.count(pool) }).toEqual({ here: 1, there: 2 });
});

test('a record and a stream stay with their pool, and a socket does not pass it on', async () => {
  const pool = otherPool();
  const [place, rows] = await SQL.withPool(pool, async () => [
    await Place.findByPk(1),
    Place.find({ id: 1 }, { stream: true }),
  ]);
  await place.load();
  expect({ record: place.name, stream: (await collect(rows))[0].name }).toEqual({
    record: other.name,
    stream: other.name,
  });
  expect(await new Promise((resolve) => pool.query('SELECT', () => resolve(nameHere())))).toBe(db.name);
});

test('concurrent lookups with a pool each are answered by their own pools', async () => {
  SQL.configure({ batchLookups: true });
  onTestFinished(() => SQL.configure({ batchLookups: 'auto' }));
  const pools = range(4, otherPool);
  await Promise.all(pools.map((pool) => SQL.withPool(pool, nameHere)));
  expect(pools.map((pool) => pool.totalCount)).toEqual([1, 1, 1, 1]);
});

test.each([() => SQL.withPool(undefined, nameHere), () => SQL.withPool(db.pool), () => SQL.withPool(db.url, nameHere)])(
  '%s is refused',
  (call) => expect(call).toThrow(SQL.UsageError),
);

test('a query keeps the pool that it was made under, unless its caller has another', async () => {
  const query = SQL.withPool(otherPool(), () => Place.query({ id: 1 }).returns('name'));
  expect(await collect(query.batches())).toEqual([[other.name]]);
  expect([...(await query.run())]).toEqual([other.name]);
  expect(await query.where({ name: other.name }).count()).toBe(1);
  expect(await SQL.withPool(db.pool, () => query.count())).toBe(0);
});

test.each(Object.entries({ restore: restored, newFromDbRow: (row) => Place.newFromDbRow(row) }))(
  'a record from %s stays with the pool',
  async (_, make) => {
    const place = SQL.withPool(otherPool(), () => make({ id: 1, name: 'cached' }));
    await place.load();
    expect(place.name).toBe(other.name);
  },
);

test('an afterCommit callback keeps the pool that it was given under', async () => {
  let name;
  const callback = async () => (name = await nameHere());
  await SQL.transaction(() => SQL.withPool(otherPool(), () => SQL.afterCommit(callback)));
  expect(name).toBe(other.name);
});
