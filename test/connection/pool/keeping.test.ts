// The pool of `SQL.connect` keeps a client checked out between statements. No other code can tell.
import { once } from 'node:events';
import SQL from 'pgrecord';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Member, threeMembers, useClub } from '../../support/club.js';

const db = useClub(threeMembers);
afterEach(() => SQL.setDefaultPool(db.pool));

/** A pool of one connection that has just served a statement. Its time to keep that never runs out. */
async function usedPool(config = {}) {
  const pool = SQL.connect({ connectionString: db.url, max: 1, ...config });
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => (vi.useRealTimers(), pool.ending || pool.end()));
  return { pool, pid: await processId() };
}
const processId = async () => (await SQL.oneRow('SELECT pg_backend_pid() AS pid')).pid;

test('the connection counts as idle, and serves pool.query, pool.connect and a transaction', async () => {
  const { pool, pid } = await usedPool();
  expect([pool.idleCount, SQL.poolStatus()]).toEqual([1, { total: 1, idle: 1, waiting: 0 }]);
  expect((await pool.query('SELECT pg_backend_pid() AS pid')).rows).toEqual([{ pid }]);
  await Member.findByPk(1);
  const client = await pool.connect();
  expect(pool.idleCount).toBe(0);
  client.release();
  expect([await processId(), await SQL.transaction(processId)]).toEqual([pid, pid]);
});

test('pool.query gets its turn among calls that follow each other without a pause', async () => {
  const { pool } = await usedPool();
  let isServed = false;
  const first = Member.findByPk(1);
  void pool.query('SELECT').then(() => (isServed = true));
  await first;
  await Member.findByPk(2);
  expect(isServed).toBe(true);
});

test('pool.end closes it', async () => {
  const { pool } = await usedPool();
  await pool.end();
  expect(pool.totalCount).toBe(0);
});

test('its loss is an error of the pool, and the next call gets a new one', async () => {
  const { pool, pid } = await usedPool();
  const heard = once(pool, 'error');
  await db.observe('SELECT pg_terminate_backend($1)', [pid]);
  expect([(await heard)[0].code, pool.totalCount, pool.idleCount]).toEqual(['57P01', 0, 0]);
  expect(await processId()).not.toBe(pid);
});

test.each(['acquire', 'release'])('a listener for %s hears of each call from then on', async (event) => {
  const { pool } = await usedPool();
  await Member.count();
  let heard = 0;
  pool.on(event, () => heard++);
  await Member.count();
  const before = heard;
  for (let i = 0; i < 3; i++) await Member.findByPk(1);
  expect([before > 0, heard - before]).toEqual([true, 3]);
});

test('maxUses counts each call', async () => {
  const { pid } = await usedPool({ maxUses: 2 });
  expect([(await processId()) === pid, (await processId()) === pid]).toEqual([true, false]);
});

test('it is closed when it has been idle, and when it is old although calls never pause', async () => {
  const pool = SQL.connect({ connectionString: db.url, max: 1, idleTimeoutMillis: 200, maxLifetimeSeconds: 1 });
  const pid = await processId();
  while ((await processId()) === pid);
  await expect.poll(() => pool.totalCount).toBe(0);
});

test('a second release by its last user is an error, and does not put it in the pool twice', async () => {
  const { pool } = await usedPool();
  const client = await pool.connect();
  client.release();
  await Member.findByPk(1);
  expect(() => client.release()).toThrow('already been released');
  expect(SQL.poolStatus()).toEqual({ total: 1, idle: 1, waiting: 0 });
});
