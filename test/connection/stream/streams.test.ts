import { once } from 'node:events';
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, range, rejection, sleep } from '../../support/async.js';
import { Book, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

const db = useClub(`INSERT INTO books (title) SELECT 'book' FROM generate_series(1, 250)`, 'CREATE SEQUENCE pulled');
const failure = new Error('stop');
const books = (where = {}, options = {}) => Book.find(where, { stream: true, batchSize: 100, ...options });
const inUse = () => db.pool.totalCount - db.pool.idleCount;
const openCursors = async () => (await SQL.query(`SELECT FROM pg_cursors WHERE name <> ''`)).rowCount;

describe.each([
  ['on the pool', (work) => work(), 0],
  ['in SQL.connected', SQL.connected, 1],
  ['in a transaction', SQL.transaction, 1],
])('a stream %s', (_, around, held) => {
  test.each([1, 100, 250, 1000])('gives every row in order with batches of %i', (batchSize) =>
    around(async () => {
      const ids = range(250, (i) => i + 1);
      expect((await collect(books({}, { batchSize }))).map(({ id }) => id)).toEqual(ids);
      expect(await books({}, { batchSize, returns: 'id' }).readable().toArray()).toEqual(ids);
      expect(await collect(books({ id: 0 }, { batchSize }).batches())).toEqual([]);
    }),
  );

  test('lets the loop save', async () => {
    await around(async () => {
      for await (const book of books()) await book.set('title', 'seen').save();
    });
    expect(await Book.count({ title: 'seen', version: 2 })).toBe(250);
  });

  test('releases on break, throw and destroy', () =>
    around(async () => {
      for await (const book of books()) if (book.id === 2) break;
      expect(inUse()).toBe(held);
      const throwing = async () => {
        for await (const book of books()) if (book) throw failure;
      };
      await expect(throwing()).rejects.toBe(failure);
      expect(inUse()).toBe(held);
      const readable = books().readable();
      await new Promise((closed) => readable.once('data', () => readable.destroy()).on('close', closed));
      expect([inUse(), await openCursors()]).toEqual([held, 0]);
    }));

  test('rejects and releases on a server error', async () => {
    const failing = () => books(sql`1 / (id - 150) <= 1`, { orderBy: [] });
    expect((await rejection(around(() => collect(failing())))).code).toBe('22012');
    expect((await rejection(around(() => failing().readable().toArray()))).code).toBe('22012');
    expect((await rejection(around(() => collect(books(sql`nonsense`))))).code).toBe('42703');
    expect([inUse(), await Book.count()]).toEqual([0, 250]);
  });

  test('holds nothing until it is iterated', () =>
    around(async () => {
      const unread = async () => (
        [books(), books().readable(), books().batches(), books()[Symbol.asyncIterator]()],
        sleep(20)
      );
      expect([await statementsOf(unread), inUse()]).toEqual([[], held]);
    }));
});

test.each([
  ['iteration', (rows) => rows, 100],
  ['readable()', (rows) => rows.readable(), 200],
])('%s reads only as far as it is asked', async (_, open, most) => {
  await SQL.query('ALTER SEQUENCE pulled RESTART');
  for await (const book of open(books(sql`nextval('pulled') > 0`, { orderBy: [] }))) {
    await sleep(100);
    expect(book.id).toBe(1);
    expect(Number((await db.observe('SELECT last_value FROM pulled'))[0].last_value)).toBeLessThanOrEqual(most);
    break;
  }
});

test('in a transaction, streams interleave, see its writes and can be read from a savepoint', () =>
  SQL.transaction(async () => {
    await Book.deleteWhere({ id: SQL.greaterThan(3) });
    const pairs = [];
    for await (const left of books({}, { batchSize: 1 })) {
      for await (const right of books({}, { batchSize: 1 }))
        await SQL.transaction(() => pairs.push([left.id, right.id]));
    }
    expect(pairs).toHaveLength(9);
    const outer = books();
    expect(await SQL.transaction(() => collect(outer))).toHaveLength(3);
  }));

test('a stream that outlives its block fails, and leaves no cursor in the pool', async () => {
  const pool = db.newPool({ max: 1 });
  for (const block of [SQL.transaction, SQL.connected]) {
    const start = async () => {
      const iterator = Book.find(pool, {}, { stream: true, batchSize: 1 })[Symbol.asyncIterator]();
      await iterator.next();
      return iterator;
    };
    const iterator = await block(start, { pool });
    await expect(iterator.next()).rejects.toThrow(SQL.TransactionEndedError);
    expect((await pool.query('SELECT FROM pg_cursors')).rowCount).toBe(0);
  }
  expect(await collect(await SQL.transaction(() => books()))).toHaveLength(250);
});

test('overlapping calls of next get the rows in order', async () => {
  const iterator = books({}, { batchSize: 2, returns: 'id' })[Symbol.asyncIterator]();
  expect((await Promise.all(range(5, () => iterator.next()))).map(({ value }) => value)).toEqual([1, 2, 3, 4, 5]);
  await iterator.return();
  expect(inUse()).toBe(0);
});

test('query_timeout limits each batch, not the stream', async () => {
  const pool = db.newPool({ query_timeout: 600 });
  for (const open of [(rows) => rows, (rows) => rows.readable()]) {
    let count = 0;
    for await (const book of open(Book.find(pool, {}, { stream: true, batchSize: 10 })))
      await (count++, book.id === 5 && sleep(800));
    expect(count).toBe(250);
  }
  await expect(collect(Book.find(pool, sql`pg_sleep(600) IS NULL`, { stream: true }))).rejects.toThrow(
    'Query read timeout',
  );
});

test('an abort stops a stream at the next row, and frees a paused readable', async () => {
  const [loop, paused] = [new AbortController(), new AbortController()];
  const seen = [];
  const consume = async () => {
    for await (const { id } of books({}, { signal: loop.signal, batchSize: 1000 })) loop.abort(seen.push(id));
  };
  await expect(consume()).rejects.toThrow(SQL.AbortError);
  const readable = books({}, { signal: paused.signal }).readable();
  await once(readable, 'readable');
  paused.abort();
  expect([seen, (await once(readable, 'error'))[0].name, inUse()]).toEqual([[1], 'AbortError', 0]);
});

test('COPY cannot be streamed as rows', () => {
  expect(() => SQL.streamRows('/* x */ copy books TO STDOUT')).toThrow('SQL.copyTo');
});
