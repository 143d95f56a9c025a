// The order of calls on one connection.
import { once } from 'node:events';
import pg from 'pg';
import SQL from 'pgrecord';
import { describe, expect, onTestFinished, test } from 'vitest';
import { range, rejection, sleep } from '../../support/async.js';
import { addMember, Book, Member, useClub } from '../../support/club.js';

const db = useClub('', `CREATE TYPE mood AS ENUM ('glad')`);
const failure = new Error('roll back');
const insert = `INSERT INTO books (title) VALUES ('raw')`;

describe('a query on conn keeps its place in a transaction', () => {
  const write = (title) => new Book({ title }).save();
  const writes = {
    'a save': write,
    'a save with a signal': (title) => new Book({ title }).save({ signal: new AbortController().signal }),
    insertMany: (title) => Book.insertMany([{ title }]),
    'a savepoint': (title) => SQL.transaction(() => sleep(5).then(() => write(title))),
    'a text of several statements': () => SQL.query(`SELECT 1; ${insert}`),
    'a COPY': (title) => SQL.copyFrom('COPY books (title) FROM STDIN', [`${title}\n`]),
  };

  test.each(Object.entries(writes))('behind %s, without a warning from pg', async (_, add) => {
    const warnings = [];
    const note = (warning) => warnings.push(warning.message);
    process.on('warning', note);
    onTestFinished(() => void process.off('warning', note));
    const counts = await SQL.transaction(async (conn) => {
      const count = async () => (await conn.query('SELECT FROM books')).rowCount;
      const [before, , first, , second, third] = await Promise.all([
        count(),
        add('a'),
        count(),
        add('b'),
        count(),
        count(),
      ]);
      return { before, first, second, third };
    });
    expect(counts).toEqual({ before: 0, first: 1, second: 2, third: 2 });
    expect(warnings).toEqual([]);
  });

  test('and is not rolled back with a savepoint that it was not made in', async () => {
    await SQL.transaction((conn) =>
      Promise.allSettled([
        SQL.transaction(() => sleep(30).then(() => Promise.reject(failure))),
        sleep(5).then(() => conn.query(insert)),
      ]),
    );
    expect(await Book.count()).toBe(1);
  });

  test('also through a function that was bound before pgrecord saw the client, or in a callback of pg', async () => {
    const conn = new pg.Client(db.url);
    await conn.connect();
    onTestFinished(() => conn.end());
    const query = conn.query.bind(conn);
    const nested = () => new Promise((resolve) => query(insert, () => query(insert, resolve)));
    const work = () => SQL.transaction(nested, { conn }).then(() => Promise.reject(failure));
    await expect(SQL.transaction(work, { conn })).rejects.toBe(failure);
    expect(await Book.count()).toBe(0);
  });

  test('and a write behind its COMMIT does not run outside', async () => {
    const work = (conn) => Promise.all([addMember('a'), conn.query('COMMIT'), addMember('b')]);
    await expect(SQL.transaction(work)).rejects.toThrow(SQL.TransactionEndedError);
    expect(await db.emails()).toEqual(['a']);
  });

  test('unless it times out while it waits, and then it is not sent', async () => {
    await SQL.transaction(async (conn) => {
      const savepoint = SQL.transaction(() => sleep(150));
      await expect(conn.query({ text: insert, query_timeout: 20 })).rejects.toThrow('Query read timeout');
      await savepoint;
    });
    expect(await Book.count()).toBe(0);
  });
});

test.each([
  ['in the same batch', () => SQL.query('SELECT 1 / 0')],
  ['on conn', (conn) => conn.query('SELECT 1 / 0')],
  ['in the next batch', () => sleep(10).then(() => SQL.query('SELECT 1 / 0'))],
])('rows of a type that the connection has not seen arrive although a later call fails %s', async (_, fail) => {
  const pool = db.newPool({ max: 1 });
  let outcomes;
  const read = () => SQL.rows(`SELECT 'glad'::mood AS one, '{glad}'::mood[] AS many FROM pg_sleep(0.03)`);
  const work = async (conn) => (outcomes = await Promise.allSettled([read(), fail(conn)]));
  await rejection(SQL.withPool(pool, () => SQL.transaction(work)));
  expect(outcomes).toMatchObject([{ value: [{ one: 'glad', many: ['glad'] }] }, { reason: { code: '22012' } }]);
});

describe('a client that pgrecord has used', () => {
  async function usedClient() {
    const conn = new pg.Client(db.url);
    await conn.connect();
    onTestFinished(() => conn.end());
    await Book.count(conn);
    return conn;
  }

  test('emits drain once, when no call runs or waits', async () => {
    const conn = await usedClient();
    const events = [];
    const drained = once(conn, 'drain');
    conn.on('drain', () => events.push('drain'));
    const calls = [
      new Book(conn, { title: 'a' }).save(),
      Book.insertMany(conn, [{ title: 'b' }]),
      conn.query(insert),
      Book.count(conn, {}, { signal: new AbortController().signal }),
    ];
    await Promise.all([drained, ...calls.map((call, i) => call.then(() => events.push(i)))]);
    await sleep(20);
    expect(events).toEqual([0, 1, 2, 3, 'drain']);
  });

  test('can be ended on drain without losing a call', async () => {
    const conn = await usedClient();
    conn.on('drain', () => conn.end());
    await Promise.all(range(3, (i) => new Book(conn, { title: `${i}` }).save()));
    await once(conn, 'end');
    expect(await Book.count()).toBe(3);
  });

  test('shows monitoring the queries that wait, and no others', async () => {
    const conn = await usedClient();
    const calls = [Book.count(conn), conn.query('SELECT 1'), conn.query('SELECT 2')];
    expect(conn.queryQueue.map(({ text }) => text)).toEqual(['SELECT 1', 'SELECT 2']);
    expect(conn._queryQueue.at(-1).text).toBe('SELECT 2');
    await Promise.all(calls);
    expect([conn.queryQueue, [...conn._queryQueue]]).toEqual([[], []]);
  });
});

test('one failure among very many calls of a transaction rejects them, and the process lives', async () => {
  let outcomes;
  const work = async () => {
    outcomes = await Promise.allSettled(range(130_000, (i) => SQL.query(i === 1 ? 'SELECT 1 / 0' : 'SELECT')));
  };
  await expect(SQL.transaction(work)).rejects.toThrow(SQL.TransactionAbortedError);
  expect(new Set(outcomes.map(({ reason }) => reason?.code))).toEqual(new Set([undefined, '22012', '25P02']));
  expect(await Member.count()).toBe(0);
}, 180_000);

test('a value that no string can hold rejects its call, and the process lives', async () => {
  await Member.count();
  const error = await rejection(SQL.rows(`SELECT repeat('x', 270000000)::bytea`));
  expect(error).toMatchObject({ name: 'ConnectionError', cause: { code: 'ERR_STRING_TOO_LONG' } });
  expect(await Member.count()).toBe(0);
});
