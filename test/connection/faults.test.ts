import { once } from 'node:events';
import { Writable } from 'node:stream';
import SQL from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { freePort } from '../../scripts/postgres.js';
import { collect, range, rejection, sleep } from '../support/async.js';
import { addMember, Member, threeMembers, useClub } from '../support/club.js';
import { statementsOf } from '../support/database.js';
import { startProxy } from '../support/proxy.js';

const db = useClub(threeMembers);
const failure = new Error('roll back');

async function expectWhole(pool) {
  expect([pool.totalCount - pool.idleCount, pool.waitingCount]).toEqual([0, 0]);
  expect(await SQL.transaction(() => Member.count(pool, { id: 1 }), { pool })).toBe(1);
}

const kill = (pid) => db.observe('SELECT pg_terminate_backend($1, 10000)', [pid]);
const killOthers = () =>
  db.observe(
    `SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'victim'`,
  );
const write = (pool) =>
  SQL.transaction(() => SQL.transaction(() => addMember('di', pool), { pool }), { pool, retries: 3 });
const streamOf = (pool, more) => Member.find(pool, {}, { stream: true, batchSize: 1, ...more });
const discard = () => new Writable({ write: (_, __, done) => done() });
// The Execute message of a cursor, and the Close of its portal.
const [NEXT_BATCH, CLOSE_PORTAL] = [Buffer.from([0, 0, 0, 0, 1, 0x48]), 'PC_'];

async function breakEarly(rows) {
  for await (const row of rows) return row;
}

describe.each([false, true])('the connection is cut (after delivery: %s)', (delivered) => {
  async function cutDuring(marker, skip, run) {
    const proxy = await startProxy(db.url);
    const pool = db.newPool({ connectionString: proxy.url, max: 1 });
    proxy.cutAt(marker, { delivered, skip });
    const outcome = await run(pool).catch((error) => error);
    expect(proxy.armed).toBe(false);
    await expectWhole(pool);
    return outcome;
  }

  test.each([
    ['acquire', 'client_encoding', 0, write],
    ['the session check', 'pg_backend_pid', 0, write],
    ['BEGIN', 'BEGIN', 0, write],
    ['SAVEPOINT', 'SAVEPOINT', 0, write],
    ['a statement in a transaction', 'INSERT', 0, write],
    ['a find', 'FROM "members"', 0, (pool) => Member.find(pool)],
    ['SQL.query', 'SELECT 42', 0, (pool) => SQL.query('SELECT 42', [], { pool })],
    ['the start of a stream', 'FROM "members"', 0, (pool) => collect(streamOf(pool))],
    ['mid-stream', NEXT_BATCH, 1, (pool) => collect(streamOf(pool))],
    ['mid-stream of readable()', NEXT_BATCH, 1, (pool) => streamOf(pool).readable().toArray()],
    ['mid-stream with include', 'FETCH', 1, (pool) => collect(streamOf(pool, { include: { loans: true } }))],
    ['mid-stream in a transaction', 'FETCH', 1, (pool) => SQL.transaction(() => collect(streamOf(pool)), { pool })],
    ['COPY in', 'FROM STDIN', 0, (pool) => Member.copyFrom(pool, [{ email: 'di' }])],
    ['the data of COPY in', 'marked', 0, (pool) => Member.copyFrom(pool, [{ email: 'marked' }])],
    ['COPY out', 'TO STDOUT', 0, (pool) => SQL.copyTo('COPY members TO STDOUT', discard(), { pool })],
  ])('at %s', async (_, marker, skip, run) => {
    expect(await cutDuring(marker, skip, run)).toBeInstanceOf(SQL.ConnectionError);
    expect(await db.emails()).toHaveLength(3);
  });

  test('at COMMIT and the RELEASE that goes with it, which is unknown and not retried', async () => {
    expect(await cutDuring('COMMIT', 0, write)).toBeInstanceOf(SQL.CommitUnknownError);
    expect(await db.emails()).toHaveLength(delivered ? 4 : 3);
  });

  test('at ROLLBACK, which keeps the original error', async () => {
    const run = (pool) => SQL.transaction(async () => Promise.reject((await addMember('di', pool), failure)), { pool });
    expect(await cutDuring('ROLLBACK', 0, run)).toBe(failure);
    expect(await db.emails()).toHaveLength(3);
  });

  test.each([
    ['a stream', (pool) => streamOf(pool)],
    ['readable()', (pool) => streamOf(pool).readable()],
  ])('at the close of %s', async (_, open) => {
    const run = async (pool) => {
      const first = await breakEarly(open(pool));
      await expect.poll(() => pool.totalCount).toBe(0);
      return first;
    };
    expect(await cutDuring(CLOSE_PORTAL, 1, run)).toMatchObject({ id: 1 });
  });

  test('at the close of a stream in a transaction', async () => {
    const run = (pool) => SQL.transaction(() => breakEarly(streamOf(pool)), { pool });
    expect(await cutDuring('CLOSE', 0, run)).toBeInstanceOf(SQL.ConnectionError);
  });

  test('after the last row of a stream', async () => {
    expect(await cutDuring(CLOSE_PORTAL, 1, (pool) => collect(Member.find(pool, {}, { stream: true })))).toBeInstanceOf(
      SQL.ConnectionError,
    );
  });
});

describe('the backend is terminated', () => {
  const victims = () => db.newPool({ max: 1, application_name: 'victim' });

  test('while idle in the pool', async () => {
    const pool = victims();
    await Member.count(pool);
    await killOthers();
    await expect.poll(() => pool.totalCount).toBe(0);
    await expectWhole(pool);
  });

  test('between statements: the block is known not to have committed', async () => {
    const pool = victims();
    const member = new Member(pool, { email: 'di' });
    const run = SQL.transaction(async (conn) => (await member.save(), await kill(conn.processID), sleep(50)), { pool });
    await expect(run).rejects.toThrow(/lost before COMMIT/);
    expect(member.isLoaded).toBe(false);
    await expectWhole(pool);
  });

  test('during a statement', async () => {
    const pool = victims();
    expect((await rejection(SQL.rows('SELECT pg_terminate_backend(pg_backend_pid())', [], { pool }))).code).toBe(
      '57P01',
    );
    await expectWhole(pool);
  });

  test.each([
    ['a stream', (pool) => streamOf(pool)],
    ['readable()', (pool) => SQL.streamRows('SELECT generate_series(1, 1e6)', [], { pool }).readable()],
  ])('while the consumer of %s is busy', async (_, open) => {
    const pool = victims();
    let killed;
    const consume = async () => {
      for await (const row of open(pool)) killed ??= [row, await killOthers()];
    };
    expect((await rejection(consume())).message).toContain('terminating connection');
    await expectWhole(pool);
  });

  test('between two batches, and the socket fails during the next: the error gives the reason', async () => {
    const pool = victims();
    let wire;
    pool.on('acquire', (client) => (wire = client.connection));
    const batches = streamOf(pool).batches()[Symbol.asyncIterator]();
    await batches.next();
    const killed = killOthers();
    await once(wire, 'errorMessage');
    wire.stream.destroy(new Error('write EPIPE'));
    expect((await rejection(batches.next())).code).toBe('57P01');
    await killed;
    await expectWhole(pool);
  });

  test('while readable() reads ahead for a busy consumer', async () => {
    await db.observe(`CREATE VIEW stalling AS
      SELECT i AS id, CASE WHEN i = 25 THEN pg_sleep(60)::text END AS nap FROM generate_series(1, 100) i ORDER BY i`);
    class Stalling extends SQL.Record {
      static table = 'stalling';
      static fields = { id: { type: SQL.type.integer, primaryKey: true }, nap: { type: SQL.type.text } };
    }
    const pool = victims();
    let client;
    pool.on('acquire', (acquired) => (client = acquired));
    const rows = Stalling.find(pool, {}, { stream: true, batchSize: 20 }).readable()[Symbol.asyncIterator]();
    await rows.next();
    const napping = `SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep'`;
    await expect.poll(() => db.observe(napping, [client.processID])).toHaveLength(1);
    await Promise.all([once(client, 'error'), killOthers()]);
    expect((await rejection(collect(rows))).code).toBe('57P01');
    await expectWhole(pool);
  });

  test('while the source of a COPY is stalled', async () => {
    const pool = victims();
    async function* source() {
      yield 'x\n';
      await killOthers();
      await new Promise(() => {});
    }
    await expect(SQL.copyFrom('COPY books (title) FROM STDIN', source(), { pool })).rejects.toThrow();
    await expectWhole(pool);
  });
});

test('a client that was returned inside a transaction is discarded, at no extra round trip', async () => {
  const pool = db.newPool({ max: 1 });
  const careless = await pool.connect();
  await careless.query('BEGIN');
  careless.release();
  expect(await statementsOf(() => addMember('di', pool))).toHaveLength(1);
  expect(await db.emails()).toContain('di');
});

test('a statement that the driver gave up on takes its connection with it', async () => {
  const pool = db.newPool({ max: 1, query_timeout: 500 });
  await expect(Member.find(pool, SQL.sql`pg_sleep(600) IS NULL`)).rejects.toThrow('Query read timeout');
  await expectWhole(pool);
});

test('an exhausted pool says so', async () => {
  const pool = db.newPool({ max: 1, connectionTimeoutMillis: 1000 });
  const error = await SQL.connected(() => rejection(SQL.detached(() => Member.find(pool))), { pool });
  expect([error.name, error.message]).toEqual(['PoolExhaustedError', expect.stringContaining('all 1 connections')]);
  await expectWhole(pool);
});

test('a refused connection and a wrong password do not show the password', async () => {
  const [closed, wrong] = range(2, () => new URL(db.url));
  closed.host = `127.0.0.1:${await freePort()}`;
  closed.password = wrong.password = 'hunter2';
  const errors = await Promise.all(
    [closed, wrong].map(({ href }) => rejection(Member.find(db.newPool({ connectionString: href })))),
  );
  expect(errors.map((error) => error.code ?? error.name)).toEqual(['ConnectionError', '28P01']);
  expect(errors.map(({ stack }) => stack).join()).not.toContain('hunter2');
});
