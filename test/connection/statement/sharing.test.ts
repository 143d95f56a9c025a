// A read that shares a round trip gets the outcome that it would have got alone.
import pg from 'pg';
import SQL from 'pgrecord';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { gate, range, rejection, sleep } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';
import { startRelay } from '../../support/relay.js';

const db = useDatabase(`CREATE TABLE items AS SELECT generate_series(1, 40) AS id;
  CREATE TABLE parts AS SELECT id, 1 + id % 4 AS item_id FROM items;
  CREATE VIEW risky AS SELECT id, item_id, 1 / (item_id - 2) AS pid FROM parts;
  CREATE VIEW slow AS SELECT id, pg_backend_pid() AS pid FROM items WHERE pg_sleep(0.002) IS NOT NULL`);
const itemClass = () => recordClass('items', { id: idField });
afterEach(() => SQL.setDefaultPool(db.pool));

async function openPool(config) {
  SQL.connect({ connectionString: db.url, max: 10, ...config });
  await Promise.all(range(10, () => SQL.query('SELECT pg_sleep(0.02)')));
}

const outcomesOf = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => value?.id ?? reason.code ?? reason.message);

test.each([
  ['statement_timeout', '57014'],
  ['lock_timeout', '55P03'],
])('on a locked table, lookups wait for their %s side by side', async (setting, code) => {
  await openPool({ [setting]: 400 });
  const locker = new pg.Client(db.url);
  await locker.connect();
  onTestFinished(() => locker.end());
  await locker.query('BEGIN; LOCK items');
  const Item = itemClass();
  const outcomes = outcomesOf(range(10, (i) => Item.findByPk(i + 1)));
  const waiting = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`;
  await expect.poll(async () => (await db.observe(waiting)).length, { interval: 20, timeout: 5000 }).toBeGreaterThan(5);
  expect(await outcomes).toEqual(range(10, () => code));
});

test.each([(work) => work(), (work) => SQL.withSettings({ 'app.tenant': 1 }, work)])(
  'one row that passes query_timeout fails its own lookup alone (%#)',
  async (around) => {
    const role = `${db.name}_${Math.random().toString(36).slice(2)}`;
    await db.observe(`DROP TABLE IF EXISTS guarded; CREATE TABLE guarded AS TABLE items; ALTER TABLE guarded ADD PRIMARY KEY (id);
      CREATE ROLE ${role}; GRANT SELECT ON guarded TO ${role}; ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
      CREATE OR REPLACE FUNCTION nap(id int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(60) WHERE id = 3; RETURN true; END $$;
      CREATE POLICY naps ON guarded USING (nap(id))`);
    await openPool({ query_timeout: 1000, options: `-c role=${role} -c enable_seqscan=off` });
    const Guarded = recordClass('guarded', { id: idField });
    const outcomes = await around(() => outcomesOf(range(10, (i) => Guarded.findByPk(i + 1))));
    expect(outcomes).toEqual(range(10, (i) => (i === 2 ? expect.stringContaining('Query read timeout') : i + 1)));
  },
);

test('lookups on a view use the connections that are free, from the first time on', async () => {
  await openPool();
  const Slow = recordClass('slow', { id: idField, pid: { type: 'integer' } });
  for (let round = 0; round < 2; round++) {
    const found = await Promise.all(range(8, (i) => Slow.findByPk(i + 1)));
    expect(new Set(found.map(({ pid }) => pid)).size).toBe(8);
  }
});

test('a shared batch leaves the timeout of its session as it was', async () => {
  SQL.connect({ connectionString: db.url, max: 1, statement_timeout: 5000 });
  const Item = itemClass();
  expect(await outcomesOf(range(3, (i) => Item.findByPk(i + 1)))).toEqual([1, 2, 3]);
  expect(await SQL.oneRow('SHOW statement_timeout')).toEqual({ statementTimeout: '5s' });
});

function itemWith(table, fields = {}) {
  const Part = recordClass(table, { id: idField, itemId: { type: 'integer' }, ...fields });
  return Object.assign(itemClass(), { relations: { parts: SQL.hasMany(() => Part, 'itemId') } });
}

test('reads by key with includes share a round trip only when they would wait for a connection', async () => {
  const relay = await startRelay(db.url);
  onTestFinished(async () => (await SQL.end(), relay.close()));
  const Item = itemWith('parts');
  const read = async () => {
    const items = await Promise.all(range(4, (i) => Item.findByPk(i + 1, { include: { parts: true } })));
    expect(items.map(({ parts }) => parts[0].id)).toEqual([4, 1, 2, 3]);
  };
  for (const [max, trips] of [
    [1, 1],
    [4, 4],
  ]) {
    SQL.connect({ connectionString: relay.url, max });
    await read();
    expect(await relay.tripsOf(read)).toBe(trips);
  }
});

test('a read that fails among reads of other kinds fails alone', async () => {
  SQL.connect({ connectionString: db.url, max: 1 });
  const [Item, Other] = [itemWith('risky', { pid: { type: 'integer' } }), itemClass()];
  const calls = range(4, (i) => [Item.findByPk(i + 1, { include: { parts: true } }), Other.findByPk(i + 11)]);
  expect(await outcomesOf(calls.flat())).toEqual([1, 11, '22012', 12, 3, 13, 4, 14]);
});

test('reads that wait for one connection keep their own settings', async () => {
  SQL.connect({ connectionString: db.url, max: 1 });
  await db.observe(
    `CREATE OR REPLACE VIEW own_parts AS SELECT * FROM parts WHERE id = nullif(current_setting('app.part', true), '')::int`,
  );
  const Item = itemWith('own_parts');
  const read = async () => (await Item.findByPk(1, { include: { parts: true } })).parts.map(({ id }) => id);
  const under = (part) => SQL.withSettings({ 'app.part': part }, read);
  expect(await Promise.all([under(4), under(8), read(), under(4), under(12)])).toEqual([[4], [8], [], [4], [12]]);
});

/** Keeps one connection of the default pool busy, until the test ends or the result is called. */
async function occupy() {
  const [taken, held] = [gate(), gate()];
  const ended = SQL.connected(() => (taken.open(), held.passed));
  onTestFinished(() => (held.open(), ended));
  await taken.passed;
  return held.open;
}

test('a lookup that joins a waiting batch has all of its own time to wait', async () => {
  SQL.connect({ connectionString: db.url, max: 1, connectionTimeoutMillis: 1500 });
  const [Item, free] = [itemClass(), await occupy()];
  const first = rejection(Item.findByPk(1));
  await sleep(1000);
  const second = Item.findByPk(2);
  expect(await first).toBeInstanceOf(SQL.PoolExhaustedError);
  free();
  expect((await second).id).toBe(2);
});

test('and it fails when that is over', async () => {
  SQL.connect({ connectionString: db.url, max: 1, connectionTimeoutMillis: 300 });
  const Item = itemClass();
  await occupy();
  const errors = await Promise.all([0, 100].map((ms) => sleep(ms).then(() => rejection(Item.findByPk(1)))));
  expect(errors.map(({ name }) => name)).toEqual(['PoolExhaustedError', 'PoolExhaustedError']);
});

test('reads on a busy pool do not wait for the fake timers of a test', async () => {
  await openPool();
  await occupy();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const Item = itemClass();
  expect(await outcomesOf(range(3, (i) => Item.findByPk(i + 1)))).toEqual([1, 2, 3]);
});

async function openRelayedPool(config) {
  const relay = await startRelay(db.url);
  onTestFinished(async () => (await SQL.end(), relay.close()));
  await openPool({ connectionString: relay.url, ...config });
  await occupy();
  return relay;
}

test.each([
  ['a find', (Part, itemId) => Part.find({ itemId }).then(({ length }) => length)],
  ['a count', (Part, itemId) => Part.count({ itemId })],
  ['a page', async (Part, itemId) => (await Part.paginate({ itemId }, { limit: 2, total: true })).total],
  ['groups', async (Part, itemId) => (await Part.aggregate({ itemId }, { select: { n: SQL.count() } }))[0].n],
])('on a busy pool, %s shares a round trip once it has proved quick', async (_, read) => {
  const relay = await openRelayedPool();
  const Part = recordClass('parts', { id: idField, itemId: { type: 'integer' } });
  const four = async () => expect(await Promise.all(range(4, (i) => read(Part, i + 2)))).toEqual([10, 10, 10, 0]);
  expect(await relay.tripsOf(four)).toBe(4);
  await expect.poll(() => relay.tripsOf(four), { interval: 1, timeout: 20_000 }).toBe(1);
});

test('a read with SQL of the application never shares one', async () => {
  const relay = await openRelayedPool();
  const Item = itemClass();
  const four = () => Promise.all(range(4, (i) => Item.find(SQL.sql`id = ${i}`)));
  expect(
    await relay.tripsOf(async () => {
      for (let i = 0; i < 30; i++) await four();
    }),
  ).toBe(120);
});

/** A class whose rows each take as many milliseconds to read as `ms` says. The sequence `naps` counts those reads. */
async function nappingClass(ms) {
  await db.observe(`DROP TABLE IF EXISTS napping; DROP SEQUENCE IF EXISTS naps; CREATE SEQUENCE naps;
    CREATE TABLE napping AS SELECT id, ${ms} AS ms FROM items; ALTER TABLE napping ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY;
    CREATE OR REPLACE FUNCTION nap_for(ms int) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER AS $$
      BEGIN PERFORM nextval('naps'), pg_sleep(ms / 1000.0); RETURN true; END $$;
    CREATE POLICY naps ON napping USING (ms = 0 OR nap_for(ms))`);
  return recordClass('napping', { id: idField });
}
const UNDER_POLICY = { options: '-c role=pg_read_all_data -c enable_seqscan=off' };

test('a lookup that is slow for one key is cancelled once, and not again and again', async () => {
  const Napping = await nappingClass('CASE id WHEN 3 THEN 200 ELSE 0 END');
  await openPool(UNDER_POLICY);
  for (let round = 0; round < 6; round++)
    expect(await outcomesOf(range(20, (i) => Napping.findByPk(i + 1)))).toEqual(range(20, (i) => i + 1));
  expect(await db.observe('SELECT last_value::int FROM naps')).toEqual([{ last_value: 7 }]);
});

test('lookups that each wait on the server soon go side by side', async () => {
  const Napping = await nappingClass('10');
  const relay = await openRelayedPool(UNDER_POLICY);
  const trips = [];
  for (let round = 0; round < 4; round++)
    trips.push(await relay.tripsOf(() => Promise.all(range(8, (i) => Napping.findByPk(i + 1)))));
  expect([trips[0], trips[3]]).toEqual([1, 8]);
});

test('a read with too many values is refused on a busy pool as on an idle one', async () => {
  await openPool();
  const busy = SQL.query('SELECT pg_sleep(1)');
  const find = itemClass().find(SQL.or(...range(66_000, (id) => ({ id }))));
  await expect(find).rejects.toThrow('A statement can bind 65535 values');
  await busy;
});
