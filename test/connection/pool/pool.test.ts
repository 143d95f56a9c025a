import dns from 'node:dns';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import SQL from 'pgrecord';
import { migrateUp, runJob, seed } from 'pgrecord/migrate';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { range, rejection } from '../../support/async.js';
import { addMember, Book, Member, useClub } from '../../support/club.js';
import { scratch } from '../../support/files.js';
import { startRelay } from '../../support/relay.js';

const db = useClub();
afterEach(() => void (db.pool = SQL.connect(db.url)));
const failure = new Error('roll back');
const rolledBack = (work, options?) =>
  expect(SQL.transaction(async (conn) => Promise.reject((await work(conn), failure)), options)).rejects.toBe(failure);

test('one configuration is one pool, a block keeps its calls when the default changes, and end ends them all', async () => {
  expect(SQL.connect({ connectionString: db.url })).toBe(db.pool);
  let second;
  await rolledBack(async () => {
    second = SQL.connect({ connectionString: db.url, max: 2 });
    await Promise.all([addMember('a'), addMember('b', SQL.getDefaultPool()), SQL.transaction(() => addMember('c'))]);
  });
  expect([await db.emails(), SQL.getDefaultPool() === second]).toEqual([[], true]);
  await Promise.resolve({ timeout: 'of a row', id: 1 }).then(SQL.end);
  expect([db.pool.ended, second.ended, SQL.connect(db.url) === db.pool]).toEqual([true, true, false]);
});

test('end with a timeout closes what is still in use', async () => {
  const pool = SQL.connect({ connectionString: db.url, max: 2 });
  const kept = await pool.connect();
  const calls = range(2, () => rejection(SQL.query('SELECT pg_sleep(600)')));
  await Promise.all([SQL.end(), SQL.end({ timeout: 200 })]);
  expect((await Promise.all(calls)).map(({ name }) => name)).toEqual(['ConnectionError', 'ConnectionError']);
  await expect(kept.query('SELECT')).rejects.toThrow();
  kept.release();
});

test('a client that is busy at checkout is waited for, and not used if that leaves a transaction', async () => {
  const pool = db
    .newPool({ max: 1 })
    .on('connect', (client) => void client.query(`SELECT pg_sleep(0.05); SET a.b = 'set'`));
  expect(await SQL.oneRow('SHOW a.b', [], { pool, camelCase: false })).toEqual({ 'a.b': 'set' });
  const careless = await pool.connect();
  const stray = careless.query(`BEGIN; INSERT INTO books (title) VALUES ('stray')`);
  careless.release();
  await SQL.transaction(() => addMember('a', pool), { pool });
  await stray;
  expect([await Book.count(), await db.emails()]).toEqual([0, ['a']]);
});

test('a replaced connect works with only a promise or only a callback, and a client of another kind is refused', async () => {
  for (const wrap of [(connect) => async () => await connect(), (connect) => (done) => void connect(done)]) {
    const pool = db.newPool();
    pool.connect = wrap(pool.connect.bind(pool));
    expect(await Member.count(pool)).toBe(0);
  }
  const pool = db.newPool({
    Client: class extends pg.Client {
      getTransactionStatus = undefined;
    },
  });
  await expect(Member.count(pool)).rejects.toThrow(/getTransactionStatus/);
  expect(pool.totalCount).toBe(0);
});

test('a connection on which read-only was asked for stays', async () => {
  const pool = db.newPool({ max: 1 });
  const asked = db.newPool({ options: '-c default_transaction_read_only=on' });
  await rejection(SQL.transaction(() => addMember('a', pool), { pool, readOnly: true }));
  await rejection(
    SQL.transaction(async (conn) => (await conn.query('SET TRANSACTION READ ONLY'), addMember('a', pool)), { pool }),
  );
  await rejection(addMember('a', asked));
  expect([pool.idleCount, asked.idleCount]).toEqual([1, 1]);
});

test('a job and seeds join the open transaction, and leave its settings alone', async () => {
  const folder = scratch({
    '1.sql': `SET search_path = ''; INSERT INTO public.books (title) VALUES (current_setting('a.b'))`,
  });
  const work = async () => {
    await runJob(folder.path('1.sql'));
    await seed({ dir: folder.dir });
    expect(await Book.find({}, { returns: 'title' })).toEqual(['kept', 'kept']);
  };
  await rolledBack(work, { settings: { 'a.b': 'kept' } });
  expect(await Book.count()).toBe(0);
});

test('a cancel goes through the stream of the pool', async () => {
  const { port } = new URL(db.url);
  let sockets = 0;
  const stream = () => (
    sockets++,
    Object.assign(new net.Socket(), {
      connect() {
        return net.Socket.prototype.connect.call(this, port, '127.0.0.1');
      },
    })
  );
  const pool = db.newPool({ stream });
  await pool.query('SELECT');
  const error = await rejection(SQL.query('SELECT pg_sleep(600)', [], { pool, signal: AbortSignal.timeout(200) }));
  expect([error.name, error.outcomeUnknown, sockets > 1, pool.idleCount]).toEqual(['AbortError', undefined, true, 1]);
});

test('a write whose cancel is lost says that it may stand', async () => {
  const relay = await startRelay(db.url);
  onTestFinished(relay.close);
  const pool = db.newPool({ connectionString: relay.url });
  await pool.query('SELECT');
  relay.isDeaf = true;
  const slow = new Book(pool, { title: SQL.sql`(SELECT 'late' FROM pg_sleep(3))` }).save({
    signal: AbortSignal.timeout(100),
  });
  expect(await rejection(slow)).toMatchObject({
    name: 'AbortError',
    outcomeUnknown: true,
    message: expect.stringContaining('may have been stored'),
  });
  await expect.poll(() => Book.count(), { timeout: 20_000 }).toBe(1);
});

test('a proxy with its own process ids can be declared direct, and listen calls onConnect', async () => {
  const relay = await startRelay(db.url, { processId: 1 });
  onTestFinished(relay.close);
  let connected = 0;
  const pool = db.newPool({ connectionString: relay.url, onConnect: () => sleep(5).then(() => connected++) });
  await (await SQL.listen('c', () => {}, { pool, direct: true })).close();
  expect(connected).toBe(1);
  const { dir } = scratch({ '1_a.sql': 'SELECT' });
  await expect(SQL.listen('c', () => {}, { pool })).rejects.toThrow('direct: true');
  await expect(migrateUp({ dir, pool })).rejects.toThrow('--direct');
  expect(await migrateUp({ dir, pool, direct: true })).toEqual(['1_a']);
});

test('idle connections are closed after idleTimeoutMillis, down to min, and never while in use', async () => {
  const pool = db.newPool({ idleTimeoutMillis: 100, min: 1 });
  await Promise.all(range(3, () => Member.count(pool)));
  const held = await pool.connect();
  await SQL.query('SELECT pg_sleep(0.25)', [], { pool });
  await expect.poll(() => pool.totalCount).toBe(1);
  expect((await held.query('SELECT 1')).rowCount).toBe(1);
  held.release();
  await Member.count(pool);
  await sleep(250);
  expect([pool.totalCount, pool.options.idleTimeoutMillis]).toEqual([1, 100]);
});

test('a cancel goes to the address of its connection, where the name has another by then', async () => {
  const { hostname } = new URL(db.url);
  const { address } = await dns.promises.lookup(hostname, 4);
  // Nothing listens on the second address.
  const addresses = [address, '127.0.0.2'];
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation((_, options, done) => {
    const next = addresses.length > 1 ? addresses.shift() : addresses[0];
    done(null, options.all ? [{ address: next, family: 4 }] : next, 4);
  });
  onTestFinished(() => lookup.mockRestore());
  const pool = db.newPool({ connectionString: Object.assign(new URL(db.url), { hostname: 'twice.invalid' }).href });
  await pool.query('SELECT');
  const slow = new Book(pool, { title: SQL.sql`(SELECT 'late' FROM pg_sleep(60))` });
  const error = await rejection(slow.save({ signal: AbortSignal.timeout(100) }));
  expect({ name: error.name, outcomeUnknown: error.outcomeUnknown, idle: pool.idleCount }).toEqual({
    name: 'AbortError',
    idle: 1,
  });
});

test.each([
  () => SQL.transaction(() => {}, { readOnly: 'false' }),
  () => Member.find({}, { stream: 'false' }),
  () => Member.find({}, { lock: { mode: 'update', skipLocked: 'false' } }),
  () => SQL.listen('c', () => {}, { direct: 'false' }),
  async () => new Member().data({ includePrivate: 'false' }),
])('a flag that is not a boolean is refused: %s', (call) => expect(call()).rejects.toThrow('must be true or false'));
