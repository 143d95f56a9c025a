import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, range, rejection } from '../support/async.js';
import { Book, Member, useClub } from '../support/club.js';
import { BACKENDS, CLIENTS, onEveryBackend, usePgBouncer } from './support/pgbouncer.js';

const db = useClub(`
  INSERT INTO branches (name) VALUES ('north');
  INSERT INTO members (email, branch_id, joined_at) SELECT n, 1, now() FROM generate_series(1, 50) AS n`);
const pooler = usePgBouncer(db);
const ids = range(50, (i) => i + 1);
const failure = new Error('stop');
const members = (options = {}, where = {}) => Member.find(where, { stream: true, batchSize: 7, ...options });
const sleepers = () =>
  db.observe(`SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`);

describe.each([
  ['on the pool', (work) => work()],
  ['in SQL.connected', SQL.connected],
  ['in a transaction', SQL.transaction],
])('%s', (_, around) => {
  const concurrently = (work) => Promise.all(range(CLIENTS / 2, (i) => around(() => work(i))));

  test('streams give every row', () =>
    concurrently(async () => {
      expect(await collect(members({ returns: 'id' }))).toEqual(ids);
      expect(await members({ returns: 'id' }).readable().toArray()).toEqual(ids);
      const raw = await collect(SQL.streamRows('SELECT id FROM members ORDER BY id', [], { batchSize: 7 }));
      expect(raw).toEqual(ids.map((id) => ({ id })));
    }));

  test('streams load includes', () =>
    concurrently(async () => {
      const found = await collect(members({ include: { branch: true } }));
      expect(found.map(({ id, branch }) => [id, branch.name])).toEqual(ids.map((id) => [id, 'north']));
    }));

  test('a stream needs no more connections than the block has', async () => {
    const pool = db.newPool({ connectionString: pooler.url, max: 1, connectionTimeoutMillis: 2000 });
    const read = () => collect(Member.find(pool, {}, { stream: true, batchSize: 7, returns: 'id' }));
    expect(await around(read, { pool })).toEqual(ids);
  });

  test("a stream's loop can save", async () => {
    await around(async () => {
      for await (const member of members()) await member.set('age', 1).save();
    });
    expect(await Member.count(db.pool, { age: 1 })).toBe(50);
  });

  test('a stream that ends early leaves no cursor', async () => {
    await concurrently(async () => {
      for await (const member of members()) if (member.id === 10) break;
    });
    const failing = () => collect(members({ orderBy: [] }, sql`1 / (id - 20) <= 1`));
    expect((await rejection(around(failing))).code).toBe('22012');
    expect(await onEveryBackend('SELECT name FROM pg_cursors')).toEqual([]);
  });

  test('COPY goes both ways', () =>
    concurrently(async (i) => {
      const titles = range(5000, () => `book ${i}`);
      expect(await Book.copyFrom(titles.map((title) => ({ title })))).toBe(5000);
      const lines = titles.map((title) => `${title}\n`);
      expect(await SQL.copyFrom('COPY books (title) FROM STDIN', lines)).toBe(5000);
      const output = new PassThrough();
      const copying = SQL.copyTo(`COPY (SELECT title FROM books WHERE title = 'book ${i}') TO STDOUT`, output);
      expect(await Promise.all([copying, text(output)])).toEqual([10_000, lines.join('').repeat(2)]);
    }));

  test('a COPY that fails stores nothing and harms no other client', async () => {
    async function* broken() {
      yield '1\tstored?\n';
      throw failure;
    }
    const copy = (source) => rejection(around(() => SQL.copyFrom('COPY books (id, title) FROM STDIN', source)));
    expect(await copy(broken())).toBe(failure);
    // The server refuses the first row while the rest are on their way. Where in a message that falls is chance.
    const refused = ['bad\tid\n', ...range(20_000, (i) => `${i}\tbook\n`)];
    for (let round = 0; round < 25; round++) {
      expect((await copy(refused)).code).toBe('22P02');
      expect(await Promise.all(range(CLIENTS, () => Book.count()))).toEqual(range(CLIENTS, () => 0));
    }
  });

  const slow = sql`pg_sleep(600) IS NOT NULL`;
  test.each([
    ['a find', (signal) => Member.find(slow, { signal })],
    ['a stream', (signal) => collect(members({ signal }, slow))],
    ['a COPY', (signal) => SQL.copyTo('COPY (SELECT pg_sleep(600)) TO STDOUT', new PassThrough(), { signal })],
    ['a transaction', (signal) => SQL.transaction(() => Member.find(slow), { signal })],
  ])('a signal cancels %s on the server', async (_, start) => {
    const controller = new AbortController();
    const outcome = rejection(around(() => start(controller.signal)));
    await expect.poll(sleepers).toHaveLength(1);
    controller.abort();
    expect(await outcome).toBeInstanceOf(SQL.AbortError);
    await expect.poll(sleepers).toHaveLength(0);
    expect(await Member.count()).toBe(50);
  });
});

test.each([
  ['a save', (signal) => new Book({ title: 'late' }).save({ signal })],
  ['a transaction', (signal) => SQL.transaction(() => new Book({ title: 'late' }).save(), { signal })],
  ['a stream with include', (signal) => collect(members({ signal, include: { branch: true } }))],
])('a signal stops %s that waits for a backend, and disturbs no other client', async (_, start) => {
  // Every client has been probed, so that the call's own statement is the one that waits.
  await Promise.all(range(CLIENTS, () => Book.count()));
  const holder = await db.pool.connect();
  await holder.query('BEGIN; LOCK members');
  const others = Promise.all(range(BACKENDS, () => Member.count()));
  try {
    await expect.poll(() => db.observe('SELECT FROM pg_locks WHERE NOT granted')).toHaveLength(BACKENDS);
    let outcome;
    start(AbortSignal.timeout(200)).catch((error) => (outcome = error));
    await expect.poll(() => outcome).toBeInstanceOf(SQL.AbortError);
  } finally {
    holder.release(true);
    expect(await others).toEqual(range(BACKENDS, () => 50));
  }
  expect(await onEveryBackend('SELECT title FROM books')).toEqual([]);
});
