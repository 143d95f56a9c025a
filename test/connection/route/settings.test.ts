import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import SQL from 'pgrecord';
import { readColumn } from 'pgrecord/blobs';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { collect, range, rejection } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';
import { Note, interleaveTenants, useTenants } from '../../support/tenants.js';

const db = useDatabase();
const asTenant = useTenants(db);
const SHOW = `SELECT coalesce(current_setting('app.tenant', true), '') AS tenant`;
const tenant = async (options?) => (await SQL.oneRow(SHOW, [], options)).tenant;

test('hundreds of interleaved tenants see and write only their own rows', () => interleaveTenants(db, asTenant, 300));

test('nested settings add up, hold no connection, and end', async () => {
  const pool = db.newPool({ max: 1 });
  const both = () => SQL.oneRow(`SELECT current_setting('a.x') || current_setting('a.y') AS v`, [], { pool });
  await SQL.withSettings({ 'a.x': 1, 'a.y': 1 }, async () => {
    expect([await SQL.withSettings({ 'A.Y': "'2" }, both), await both(), pool.idleCount]).toEqual([
      { v: "1'2" },
      { v: '11' },
      1,
    ]);
    expect(await SQL.transaction(both, { pool, settings: { 'a.y': 3 } })).toEqual({ v: '13' });
    expect(await SQL.transaction(() => SQL.detached(tenant), { settings: { 'app.tenant': 1 } })).toBe('');
  });
  expect(await both()).toEqual({ v: '' });
});

test('every kind of call gets them', async () => {
  const client = await db.pool.connect();
  onTestFinished(() => client.release());
  SQL.setReplicaPools([db.newPool()]);
  onTestFinished(() => SQL.setReplicaPools([]));
  const out = new PassThrough();
  const seen = await asTenant(7, () =>
    Promise.all([
      tenant({ conn: client }),
      tenant({ replica: true }),
      SQL.transaction(() => SQL.detached(tenant)),
      SQL.transaction(async (conn) => (await conn.query(SHOW)).rows[0].tenant),
      collect(SQL.streamRows(SHOW, [], { conn: client })).then(([row]) => row.tenant),
      SQL.copyTo(`COPY (${SHOW}) TO STDOUT`, out).then(async () => (await text(out)).trim()),
    ]),
  );
  expect([seen, await tenant({ conn: client })]).toEqual([range(6, () => '7'), '']);
  await SQL.withSettings({ 'app.tenant': 8 }, () => SQL.copyFrom('COPY notes (body) FROM STDIN', ['copied\n']));
  await SQL.withSettings({ 'app.tenant': 8 }, () =>
    collect(SQL.streamRows(`INSERT INTO notes (body) VALUES ('streamed') RETURNING id`, [], { replica: false })),
  );
  expect(await Note.find({}, { returns: 'tenant' })).toEqual([8, 8]);
});

test('what cannot keep the promise is refused', async () => {
  const client = await db.pool.connect();
  onTestFinished(() => client.release(true));
  await client.query('BEGIN');
  const refused = [
    () => asTenant(1, () => SQL.connected(tenant)),
    () => SQL.transaction(() => asTenant(1, tenant)),
    () => SQL.connected(() => asTenant(1, tenant)),
    () => asTenant(1, () => tenant({ conn: client })),
    () => asTenant(1, () => SQL.transaction(tenant, { conn: client })),
    ...['COMMIT', 'select 1; /* x */ end; select 2', 'begin', 'abort'].map(
      (sql) => () => asTenant(1, () => SQL.query(sql)),
    ),
    () => asTenant(1, () => SQL.transaction(() => SQL.rows('COMMIT AND CHAIN'))),
    async () => SQL.withSettings({ 'app.tenant': undefined }, tenant),
  ];
  for (const run of refused) await expect(run(), String(run)).rejects.toThrow(SQL.UsageError);
});

test('a transaction that is just being begun or chained by hand is refused too', async () => {
  const conn = await db.pool.connect();
  onTestFinished(() => conn.release(true));
  void conn.query('BEGIN');
  await expect(asTenant(1, () => tenant({ conn }))).rejects.toThrow(SQL.UsageError);
  const chaining = async (conn) => (await conn.query('COMMIT AND CHAIN'), tenant());
  await expect(asTenant(1, () => SQL.transaction(chaining))).rejects.toThrow(SQL.UsageError);
});

test('a socket does not keep the settings that opened it', async () => {
  const pool = db.newPool({ max: 1 });
  await asTenant(1, () => tenant({ pool }));
  expect(await new Promise((resolve) => pool.query('SELECT', () => resolve(tenant({ pool }))))).toBe('');
});

test('a savepoint sets its role back before what only the outer role may set', () =>
  SQL.transaction(async () => {
    await SQL.transaction(() => tenant(), { settings: { log_statement: 'none', role: `${db.name}_tenant` } });
    expect(await SQL.oneRow('SHOW role')).toEqual({ role: 'none' });
  }));

test('a procedure cannot commit its way out, and the connection stays', async () => {
  const pool = db.newPool({ max: 1 });
  const escaping = `DO $$ BEGIN COMMIT; INSERT INTO notes (tenant) VALUES (2); END $$`;
  for (const run of [SQL.query, SQL.rows])
    expect((await rejection(asTenant(1, () => run(escaping, [], { pool })))).code).toBe('2D000');
  expect([await Note.count(), pool.idleCount]).toEqual([0, 1]);
});

test('a stream keeps the settings of its find or else takes its reader’s, and a handler those of its subscription', async () => {
  await Note.insertMany([{ tenant: 1 }, { tenant: 2 }]);
  const find = () => Note.find({}, { stream: true, returns: 'tenant' });
  const [scoped, free] = [asTenant(1, find), find()];
  expect([
    await collect(scoped),
    await asTenant(2, () => collect(scoped)),
    await asTenant(2, () => collect(free)),
  ]).toEqual([[1], [1], [2]]);

  expect(await collect(await asTenant(1, () => Note.query({}, { stream: true, returns: 'tenant' }).run()))).toEqual([
    1,
  ]);

  const heard = [];
  const listen = () => SQL.listen('c', async () => heard.push(await tenant()));
  const subscriptions = [await asTenant(1, listen), await asTenant(2, listen), await listen()];
  await SQL.notify('c');
  await expect.poll(() => heard.toSorted()).toEqual(['', '1', '2']);
  await Promise.all(subscriptions.map((subscription) => subscription.close()));
});

describe('what is read later than it was made', () => {
  const settingsOf = (id) => ({ role: `${db.name}_tenant`, 'app.tenant': id });
  const inBlockOf = (id, work) => SQL.transaction(work, { settings: settingsOf(id) });
  const query = () => Note.query({}, { returns: 'tenant' });
  const makers = {
    find: () => Note.find({}, { stream: true, returns: 'tenant' }),
    'a find with an include': () => Note.find({}, { stream: true, returns: ['tenant'], include: { same: true } }),
    streamRows: () => SQL.streamRows('SELECT tenant FROM notes ORDER BY id'),
    'a query': query,
  };
  const tenantsIn = async (rows) => (await collect(rows)).map((row) => row.tenant ?? row);
  beforeEach(() => Note.insertMany([{ tenant: 1 }, { tenant: 2 }]));

  describe.each(Object.entries(makers))('%s', (_, make) => {
    test('keeps the settings of the block that it has left', async () => {
      expect(await tenantsIn(await inBlockOf(1, make))).toEqual([1]);
      expect(await tenantsIn(await asTenant(2, () => inBlockOf(1, () => SQL.transaction(make))))).toEqual([1]);
      expect(await tenantsIn(await SQL.transaction(make))).toEqual([1, 2]);
    });

    test('takes the settings of its reader if it has none', async () => {
      const [first, second] = [make(), make()];
      expect(await asTenant(2, () => tenantsIn(first))).toEqual([2]);
      expect(await inBlockOf(2, () => tenantsIn(second))).toEqual([2]);
    });

    test('is refused in a transaction that has other settings than its own', async () => {
      const inSavepoint = () => {
        const rows = make();
        return inBlockOf(2, () => tenantsIn(rows));
      };
      await expect(inBlockOf(1, inSavepoint)).rejects.toThrow(SQL.UsageError);
      await expect(SQL.transaction(async () => tenantsIn(await inBlockOf(1, make)))).rejects.toThrow(SQL.UsageError);
    });
  });

  test('a query never gives one tenant the rows of another', async () => {
    const shared = query();
    await asTenant(1, () => shared.run());
    expect(await asTenant(2, () => collect(shared.batches()))).toEqual([[2]]);
    const own = asTenant(1, query);
    expect(() => asTenant(2, () => own.batches())).toThrow(SQL.UsageError);
    expect({ count: await own.count(), rows: (await own.run()).rows }).toEqual({ count: 1, rows: [1] });
    expect((await asTenant(2, () => own.run())).rows).toEqual([2]);
  });

  test('readColumn and a handler keep the settings of their block', async () => {
    await db.observe(`CREATE VIEW files WITH (security_barrier) AS
      SELECT 1 AS id, convert_to(current_setting('app.tenant', true), 'UTF8') AS bytes; GRANT SELECT ON files TO PUBLIC`);
    const File = recordClass('files', { id: idField, bytes: { type: 'bytea' } });
    expect(await text(await inBlockOf(7, () => readColumn(File, 1, 'bytes')))).toBe('7');

    const heard = [];
    const subscription = await inBlockOf(7, () => SQL.listen('c', async () => heard.push(await tenant())));
    onTestFinished(() => subscription.close());
    await SQL.notify('c');
    await expect.poll(() => heard).toEqual(['7']);
  });
});
