import SQL from 'pgrecord';
import { afterEach, expect, test } from 'vitest';
import { collect, gate, range, sleep } from '../../support/async.js';
import { Member, threeMembers, useClub } from '../../support/club.js';

const db = useClub(threeMembers);
afterEach(() => SQL.setDefaultPool(db.pool));

/** A default pool whose only connection is taken until `free` is called. */
async function busyPool(config = {}) {
  const pool = SQL.connect({ connectionString: db.url, max: 1, ...config });
  const [taken, held] = [gate(), gate()];
  void SQL.connected(() => (taken.open(), held.passed));
  await taken.passed;
  return { pool, free: held.open };
}

test.each([
  ['a statement', () => SQL.query('SELECT 1')],
  ['a lookup', () => Member.findByPk(1)],
  ['a transaction', () => SQL.transaction(() => Member.count())],
  ['a stream', () => collect(Member.find({}, { stream: true }))],
  [
    'a call with settings and a signal',
    () => SQL.withSettings({ 'a.b': 'c' }, () => Member.count({}, { signal: new AbortController().signal })),
  ],
])('%s in the background waits for all others, even later ones', async (_, call) => {
  const { pool, free } = await busyPool();
  const order = [];
  const note = (name, running) => running.then(() => order.push(name));
  const all = [note('early', SQL.query('SELECT 1')), SQL.background(() => note('job 1', call()))];
  await sleep(5);
  all.push(
    SQL.background(() => note('job 2', SQL.query('SELECT 1'))),
    note('request', call()),
  );
  await sleep(5);
  all.push(note('plain pg', pool.query('SELECT 1')));
  free();
  await Promise.all(all);
  expect(order).toEqual(['early', 'request', 'plain pg', 'job 1', 'job 2']);
});

test('a job’s many calls let a request in after the one that is running', async () => {
  SQL.connect({ connectionString: db.url, max: 2 });
  let done = 0;
  const job = SQL.background(() =>
    Promise.all(range(200, () => SQL.query('SELECT pg_sleep(0.002)').then(() => done++))),
  );
  await expect.poll(() => done, { interval: 1 }).toBeGreaterThan(0);
  const before = done;
  const meanwhile = await SQL.connected(() => done - before);
  await job;
  expect([before < 190, meanwhile <= 2]).toEqual([true, true]);
});

test('the acquire timeout and a signal still apply', async () => {
  const { free } = await busyPool({ connectionTimeoutMillis: 300 });
  await expect(SQL.background(() => Member.count())).rejects.toThrow(SQL.PoolExhaustedError);
  expect(SQL.poolStatus().waiting).toBe(0);
  await expect(SQL.background(() => Member.count({}, { signal: AbortSignal.timeout(10) }))).rejects.toThrow(
    SQL.AbortError,
  );
  free();
  expect(await SQL.background(() => Member.count())).toBe(3);
});

test('inside a block it keeps that block’s connection', async () => {
  const work = SQL.transaction(async () => {
    await SQL.background(() => Member.deleteByPk(1));
    throw new RangeError();
  });
  await expect(work).rejects.toThrow(RangeError);
  expect(await Member.count()).toBe(3);
});
