import { Writable } from 'node:stream';
import Cursor from 'pg-cursor';
import SQL, { sql } from 'pgrecord';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { range, rejection } from '../../support/async.js';
import { addMember, Book, Member, threeMembers, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';
import { startRelay } from '../../support/relay.js';

const db = useClub(`${threeMembers} INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (1, 1)`);
const failure = new Error('roll back');
let count = 0;
const write = () => addMember(`m${++count}`);

describe('round trips', () => {
  let relay;
  beforeEach(async () => {
    relay = await startRelay(db.url);
    const pool = SQL.connect(relay.url);
    await Promise.all(range(10, () => SQL.query('SELECT pg_sleep(0.02)')));
    return async () => (SQL.setDefaultPool(db.pool), await pool.end(), relay.close());
  });
  const tenant = { 'app.tenant': 1 };

  test.each([
    ['a transaction of 2 dependent writes', 3, () => SQL.transaction(async () => (await write(), write()))],
    [
      'a transaction with settings and 1 read',
      2,
      () => SQL.transaction(() => Member.find(), { settings: tenant, isolation: 'serializable' }),
    ],
    ['a read under withSettings', 1, () => SQL.withSettings(tenant, () => Member.findByPk(1))],
    ['hand-written SQL under withSettings', 1, () => SQL.withSettings(tenant, () => SQL.query('SELECT 1; SELECT 2'))],
    ['a transaction of 20 concurrent writes', 2, () => SQL.transaction(() => Promise.all(range(20, write)))],
    [
      'a transaction of 20 concurrent queries',
      2,
      () => SQL.transaction(() => Promise.all(range(20, (i) => (i % 2 ? SQL.query : SQL.rows)('SELECT 1')))),
    ],
    ['a transaction with a savepoint of 1 write', 2, () => SQL.transaction(() => SQL.transaction(write))],
    [
      'a find with 3 includes, 2 deep',
      1,
      () => Member.find({}, { include: { branch: true, loans: { include: { book: true } } } }),
    ],
    ['insertMany of 3', 2, () => Book.insertMany(range(3, () => ({ title: 'x' })))],
    [
      '100 concurrent lookups, in two batches side by side',
      2,
      () => Promise.all(range(100, (i) => (i % 2 ? Member.findByPk(i) : Member.findOne({ email: 'ann' })))),
    ],
    ['5 concurrent writes outside a transaction', 5, () => Promise.all(range(5, write))],
    [
      'a transaction of 2 calls with signals',
      3,
      () =>
        SQL.transaction(() => Promise.all(range(2, () => Member.count({}, { signal: new AbortController().signal })))),
    ],
  ])('%s: %i, on a new connection too', async (_, trips, work) => {
    expect([await relay.tripsOf(work), await relay.tripsOf(work)]).toEqual([trips, trips]);
  });

  test('lookups go apart where a checkout may set state, or when told to', async () => {
    onTestFinished(() => SQL.configure({ batchLookups: 'auto' }));
    const trips = (...pool) => relay.tripsOf(() => Promise.all(range(4, () => Member.findByPk(...pool, 1))));
    const own = db.newPool({ connectionString: relay.url, max: 1 });
    await own.query('SELECT');
    SQL.getDefaultPool().on('acquire', () => {});
    expect([await trips(), await trips(own)]).toEqual([4, 4]);
    SQL.configure({ batchLookups: true });
    expect([await trips(), await trips(own)]).toEqual([1, 1]);
  });
});

describe('in a transaction', () => {
  test('calls run in call order, and onQuery sees each', async () => {
    const member = new Member({ email: 'di' });
    const texts = await statementsOf(() =>
      SQL.transaction(async (conn) => {
        const first = await Promise.all([Member.count(), write(), conn.query('SELECT FROM members')]);
        const [, , age] = await Promise.all([
          member.save(),
          member.set('age', 5).save(),
          Member.findOne({ email: 'di' }, { returns: 'age' }),
        ]);
        expect([first[0], first[2].rowCount, age]).toEqual([3, 4, 5]);
      }),
    );
    expect(texts.map((text) => text.split(' ')[0]).join(' ')).toBe('BEGIN SELECT INSERT INSERT UPDATE SELECT COMMIT');
  });

  test('the calls behind a failed one fail as they would have one by one', async () => {
    let outcomes;
    await rejection(
      SQL.transaction(async () => (outcomes = await Promise.allSettled([write(), addMember('ann'), write(), write()]))),
    );
    expect([outcomes.map(({ reason }) => reason?.code), await Member.count()]).toEqual([
      [undefined, '23505', '25P02', '25P02'],
      3,
    ]);
  });

  test('a call behind a COMMIT by hand does not run outside it', async () => {
    await rejection(SQL.transaction(() => Promise.all([SQL.rows('/* /* */ select */ COMMIT'), write()])));
    expect(await Member.count()).toBe(3);
  });

  const insert = `INSERT INTO books (title) VALUES ('y') RETURNING id`;
  test.each([
    ['a query', (conn) => conn.query(insert)],
    ['a cursor', async (conn) => conn.query(new Cursor(insert)).read(9)],
    ['a COPY', () => SQL.copyFrom('COPY books (title) FROM STDIN', ['y\n'])],
    ['a COPY out', () => SQL.copyTo(`COPY (${insert}) TO STDOUT`, new Writable({ write: (_, __, done) => done() }))],
    ['several statements', () => SQL.query(`${insert}; ${insert}`)],
  ])('%s, as the first thing, is inside it and inside a savepoint', async (_, send) => {
    const undone = () =>
      expect(SQL.transaction(async (conn) => Promise.reject((await send(conn), failure)))).rejects.toBe(failure);
    await undone();
    await SQL.transaction(undone);
    expect(await Book.count()).toBe(1);
  });

  test.each([() => {}, write, (conn) => conn.query(insert), () => write().catch(() => {})])(
    'refused settings are the error of the block, and nothing runs (%#)',
    async (work) => {
      const refused = () => rejection(SQL.transaction(work, { settings: { role: 'nobody at all' } }));
      expect([(await refused()).code, (await SQL.transaction(refused)).code]).toEqual(['22023', '22023']);
      expect([await Member.count(), await Book.count()]).toEqual([3, 1]);
    },
  );

  test('a query on conn beside a branch that fails at once is still inside it', async () => {
    async function late(conn, ticks) {
      while (ticks--) await null;
      await conn.query(insert);
    }
    for (const ticks of [0, 2, 8, 40])
      await rejection(SQL.transaction((conn) => Promise.all([write(), Promise.reject(failure), late(conn, ticks)])));
    expect(await Book.count()).toBe(1);
  });

  test('a connection that has served shared lookups stays with its block', async () => {
    await Member.findByPk(1);
    await SQL.transaction(async (conn) => (await conn.query(insert), write()));
    expect([await Book.count(), await Member.count()]).toEqual([2, 4]);
  });

  test('an error in a text of several statements points into that text', async () => {
    expect((await rejection(SQL.transaction(() => SQL.query('select 1; selec 2')))).position).toBe('11');
  });

  test('query_timeout is for each statement of a batch', async () => {
    const pool = db.newPool({ query_timeout: 1000 });
    const sleeps = (seconds) =>
      SQL.transaction(() => Promise.all(range(4, () => SQL.query(sql`SELECT pg_sleep(${seconds})`, { pool }))), {
        pool,
      });
    expect(await sleeps(0.35)).toHaveLength(4);
    await expect(sleeps(600)).rejects.toThrow('Query read timeout');
  });

  test('SQL.query gives what pg gives', async () => {
    for (const text of [
      '',
      'SELECT',
      'SELECT 1 AS a, now()::date; SET LOCAL a.b = 1',
      `SELECT '{1}'::int[];`,
      'UPDATE books SET title = title',
    ]) {
      const plain = (result) =>
        [result].flat().map(({ command, rowCount, oid, rows, fields }) => ({ command, rowCount, oid, rows, fields }));
      const expected = plain(await db.pool.query(text));
      expect([plain(await SQL.query(text)), plain(await SQL.transaction(() => SQL.query(text)))]).toEqual([
        expected,
        expected,
      ]);
    }
  });
});

test('an error at the implicit COMMIT is passed on, also if it reads like a failed session check', async () => {
  await SQL.query(`
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no book <title=%>', NEW.title; END $$;
    CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON books INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse()`);
  onTestFinished(() => SQL.query('DROP FUNCTION refuse CASCADE'));
  for (const insert of [
    () => SQL.query(sql`INSERT INTO books (title) VALUES (${'y'})`),
    () => new Book({ title: 'y' }).save(),
  ]) {
    expect(await rejection(insert())).toMatchObject({ code: 'P0001', message: 'no book <title=y>' });
  }
});
