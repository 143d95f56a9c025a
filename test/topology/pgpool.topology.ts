// Pgpool-II with load balancing sends each statement of a batch to the server that it thinks fit.
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { startPostgres } from '../../scripts/postgres.js';
import { collect, range, rejection } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';
import { observe, useDatabase } from '../support/database.js';
import { startRelay } from '../support/relay.js';
import { Note, useTenants } from '../support/tenants.js';
import { startPgpool } from './support/pgpool.js';
import { postgresBin } from './support/programs.js';

const db = useDatabase(`CREATE TABLE prices (id serial PRIMARY KEY, amount float8, tags text[]);
  INSERT INTO prices (amount) VALUES (0.1::float8 + 0.2), (2); CREATE VIEW cheap AS TABLE prices`);
const asTenant = useTenants(db);
const priceFields = { id: idField, amount: { type: 'double' }, tags: { type: 'text', array: true } };
const Price = recordClass('prices', priceFields);
let standby, pgpool, relay;

beforeAll(async () => {
  standby = await startPostgres({ bin: postgresBin(), standbyOf: db.url });
  pgpool = await startPgpool(db.url, standby.url);
  relay = await startRelay(pgpool.url);
  SQL.connect({ connectionString: relay.url, max: 4, query_timeout: 10_000 });
});
beforeEach(async () => {
  await db.observe(`INSERT INTO notes (tenant, body) VALUES (1, 'x'), (2, 'x')`);
  const [{ lsn }] = await db.observe('SELECT pg_current_wal_lsn() AS lsn');
  const hasCaughtUp = async () =>
    (await observe(standby.url, 'SELECT pg_last_wal_replay_lsn() >= $1 AS done', [lsn]))[0].done;
  await vi.waitUntil(hasCaughtUp, 15_000);
});
afterEach(() => expect.poll(() => SQL.poolStatus().total - SQL.poolStatus().idle).toBe(0));
afterAll(async () => {
  await SQL.end();
  relay?.close();
  pgpool?.stop();
  standby?.stop();
  SQL.setDefaultPool(db.pool);
});

test('plain reads go to the standby', async () => {
  expect(await SQL.oneRow(`SELECT current_setting('transaction_read_only') AS on_standby`)).toEqual({
    onStandby: 'on',
  });
});

const tenantsIn = (rows) => rows.flatMap((row) => (row ? row.tenant : []));
const reads = {
  find: () => Note.find(),
  'a lookup': async () => [await Note.findByPk(1), await Note.findByPk(2)],
  'lookups that share a batch': () => Promise.all([Note.findByPk(1), Note.findByPk(2)]),
  'an include': async () => (await Note.find({}, { include: { same: true } })).flatMap(({ same }) => same),
  'SQL.rows': () => SQL.rows('SELECT tenant FROM notes'),
  'several statements': async () => (await SQL.query('SELECT 1; SELECT tenant FROM notes'))[1].rows,
  'a stream': () => collect(Note.find({}, { stream: true })),
  'a stream with an include': async () =>
    (await collect(Note.find({}, { stream: true, include: { same: true } }))).flatMap(({ same }) => same),
  'a transaction': () => SQL.transaction(() => Note.find()),
  'a read-only transaction': () => SQL.transaction(() => Note.find(), { readOnly: true }),
  'a query on conn': () => SQL.transaction(async (conn) => (await conn.query('SELECT tenant FROM notes')).rows),
  'a savepoint after one that failed': () =>
    SQL.transaction(async () => {
      await rejection(SQL.transaction(() => SQL.query('SELECT 1 / 0')));
      return SQL.transaction(() => Note.find());
    }),
  async COPY() {
    const out = new PassThrough();
    const [, lines] = await Promise.all([SQL.copyTo('COPY (SELECT tenant FROM notes) TO STDOUT', out), text(out)]);
    return lines.match(/\d+/g).map((tenant) => ({ tenant: Number(tenant) }));
  },
};

test.each(Object.entries(reads))('settings hold for %s', async (_, read) => {
  for (const tenant of [1, 2, 1]) expect(tenantsIn(await asTenant(tenant, read))).toEqual([tenant]);
  expect(await Note.count()).toBe(2);
});

test('a read under settings is one round trip', async () => {
  await asTenant(1, () => Note.find());
  expect(await relay.tripsOf(() => asTenant(1, () => Note.find()))).toBe(1);
});

test('the settings of a savepoint hold inside it and end with it', async () => {
  const settings = { role: `${db.name}_tenant`, 'app.tenant': 2 };
  const work = async () => [
    await Note.count(),
    await SQL.transaction(() => Note.count(), { settings }),
    await Note.count(),
  ];
  expect(await SQL.transaction(work)).toEqual([2, 1, 2]);
});

test('a write gets its settings, and one that they refuse is not stored', async () => {
  expect(await asTenant(3, () => Note.insertMany([{ body: 'y' }], { returns: 'tenant' }))).toEqual([3]);
  expect((await rejection(asTenant(3, () => new Note({ tenant: 4 }).save()))).code).toBe('42501');
  expect(await asTenant(3, () => new Note({ body: 'z' }).save())).toBe(true);
  expect(await db.observe('SELECT tenant FROM notes WHERE id > 2')).toEqual([{ tenant: 3 }, { tenant: 3 }]);
});

test('the calls of a transaction that go together keep their order, and fail as they would one by one', async () => {
  const add = () => new Note({ tenant: 5 }).save();
  const [, first, , second] = await SQL.transaction(() => Promise.all([add(), Note.count(), add(), Note.count()]));
  expect({ first, second }).toEqual({ first: 3, second: 4 });
  let outcomes;
  const failing = async () => (outcomes = await Promise.allSettled([add(), SQL.query(sql`SELECT ${1} / 0`), add()]));
  await expect(SQL.transaction(failing)).rejects.toThrow(SQL.TransactionAbortedError);
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'rejected']);
  expect(await db.observe('SELECT FROM notes')).toHaveLength(4);
});

test('shared and prepared lookups are exact, also on a view and beside one that fails', async () => {
  for (const Class of [Price, Price, recordClass('cheap', priceFields)]) {
    const found = await Promise.all(range(60, (i) => Class.findByPk(1 + (i % 3))));
    expect(found.map((price) => price?.amount)).toEqual(range(60, (i) => [0.1 + 0.2, 2, undefined][i % 3]));
  }
  const Loose = recordClass('prices', { id: { type: 'text', primaryKey: true } });
  const outcomes = await Promise.allSettled(['1', 'one', '2'].map((key) => Loose.findByPk(key)));
  expect(outcomes.map(({ value, reason }) => value?.id ?? reason.code)).toEqual(['1', '22P02', '2']);
});

test('a save reads its row back', async () => {
  const price = new Price({ amount: 0.1 + 0.2, tags: ['a', null] });
  await price.save();
  await price.set('amount', 1e-320).save();
  expect(price).toMatchObject({ amount: 1e-320, tags: ['a', null] });
});

test.each([{ disable_load_balance_on_write: 'off' }, { read_only_function_list: '.*' }])(
  'with %o, where reads would miss the settings, they are refused',
  async (config) => {
    const other = await startPgpool(db.url, standby.url, config);
    const pool = new pg.Pool({ connectionString: other.url, query_timeout: 10_000 });
    onTestFinished(() => pool.end().then(other.stop));
    expect(await Note.count(pool)).toBe(2);
    for (const read of [reads.find, reads['a stream'], reads['a query on conn']])
      await expect(SQL.withPool(pool, () => asTenant(1, read))).rejects.toThrow('another server than its settings');
  },
);
