import { AsyncLocalStorage } from 'node:async_hooks';
import pg from 'pg';
import SQL from 'pgrecord';
import { describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { gate, range, rejection, sleep } from '../../support/async.js';
import { addMember, Member, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

const db = useClub('', 'CREATE TABLE seats (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
const failure = new Error('roll back');
const fail = () => Promise.reject(failure);
const ignore = () => {};
const pid = async (options = {}) => (await SQL.oneRow('SELECT pg_backend_pid() AS pid', [], options)).pid;
const show = async (name) => (await SQL.oneRow('SELECT current_setting($1, true) AS value', [name])).value;

async function standaloneClient(url = db.url) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

describe('the default pool', () => {
  function unset() {
    SQL.setDefaultPool(undefined);
    onTestFinished(() => SQL.setDefaultPool(db.pool));
  }

  test('is required, unless a pool is passed or a block is open', async () => {
    unset();
    expect(SQL.getDefaultPool).toThrow(SQL.NoPoolSetError);
    await expect(Member.find()).rejects.toThrow(SQL.NoPoolSetError);
    await expect(SQL.transaction(async () => (await addMember('ann'), fail()), { pool: db.pool })).rejects.toBe(
      failure,
    );
    const bob = await addMember('bob', db.pool);
    await bob.set('email', 'bo').save();
    expect(await db.emails()).toEqual(['bo']);
  });

  test('connect reads DATABASE_URL, then the PG variables, and end lets waiting calls finish', async () => {
    unset();
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('DATABASE_URL', db.url);
    const pool = SQL.connect({ max: 1 });
    const calls = Promise.all(range(3, (i) => addMember(`m${i}`)));
    expect([SQL.getDefaultPool(), SQL.poolStatus()]).toEqual([pool, { total: 1, idle: 0, waiting: 2 }]);
    await SQL.end();
    expect([(await calls).length, pool.ended]).toEqual([3, true]);

    const { hostname, port, username, password } = new URL(db.url);
    const variables = {
      DATABASE_URL: '',
      PGHOST: hostname,
      PGPORT: port,
      PGUSER: username,
      PGPASSWORD: password,
      PGDATABASE: db.name,
    };
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    SQL.connect();
    expect(await Member.count()).toBe(3);
    await SQL.end();
    await SQL.end();
    db.pool = SQL.connect(db.url);
  });
});

describe('connected', () => {
  test('hands over the real client, which calls inside it share', async () => {
    const result = await SQL.connected(async (conn) => {
      expect(conn).toBeInstanceOf(pg.Client);
      const pids = await Promise.all([pid(), pid(), SQL.connected(() => pid()), SQL.transaction(() => pid())]);
      expect(new Set(pids)).toEqual(new Set([conn.processID]));
      expect(await SQL.detached(pid)).not.toBe(conn.processID);
      return 'result';
    });
    expect([result, db.pool.idleCount]).toEqual(['result', db.pool.totalCount]);
  });

  test('releases after a throw, and destroys on request or with a transaction left open', async () => {
    const pool = db.newPool({ max: 1 });
    await expect(SQL.connected(fail, { pool })).rejects.toBe(failure);
    expect(pool.idleCount).toBe(1);
    await SQL.connected(ignore, { pool, autoDestroyConn: true });
    expect(pool.totalCount).toBe(0);
    const forgetful = async (conn) => (await conn.query('BEGIN'), addMember('ann', conn));
    await expect(SQL.connected(forgetful, { pool })).rejects.toThrow(SQL.TransactionAbortedError);
    await expect(SQL.query('BEGIN', [], { pool })).rejects.toThrow('SQL.transaction');
    expect([pool.totalCount, await db.emails()]).toEqual([0, []]);
  });
});

describe('where a call runs', () => {
  test('in the open transaction, with or without conn, even for a record from before', async () => {
    const early = await addMember('early');
    const work = async (conn) => {
      await Promise.all([
        addMember('a'),
        addMember('b', conn),
        addMember('c', db.pool),
        early.set('email', 'd').save(),
      ]);
      await SQL.detached(() => addMember('detached'));
      await addMember('other pool', db.newPool());
      expect(await Member.count()).toBe(6);
      throw failure;
    };
    await expect(SQL.transaction(work)).rejects.toBe(failure);
    expect(await db.emails()).toEqual(['detached', 'early', 'other pool']);
  });

  test('concurrent transactions do not mix', async () => {
    const run = (i) => SQL.transaction(async () => (await sleep(i % 3), await addMember(`m${i}`), i % 2 && fail()));
    await Promise.allSettled(range(8, run));
    expect(await db.emails()).toEqual(['m0', 'm2', 'm4', 'm6']);
  });

  test('a record stays on the client it was given, and leaves it with the block', async () => {
    const pool = db.newPool({ max: 2 });
    let leaked;
    const ann = await SQL.transaction(
      async (conn) => {
        const member = await addMember('ann', (leaked = conn));
        await SQL.detached(() => member.set('age', 1).save());
        return member;
      },
      { pool },
    );
    const stranger = await pool.connect();
    expect(stranger).toBe(leaked);
    await stranger.query('BEGIN');
    await ann.set('email', 'anna').save();
    await stranger.query('ROLLBACK');
    stranger.release();
    expect(await db.emails()).toEqual(['anna']);
  });

  test('a record leaves a client that its owner released', async () => {
    const client = await db.pool.connect();
    const ann = await addMember('ann', client);
    client.release();
    const other = await db.pool.connect();
    expect(other).toBe(client);
    await other.query('BEGIN');
    await ann.set('email', 'anna').save();
    await other.query('ROLLBACK');
    other.release();
    expect(await db.emails()).toEqual(['anna']);
  });

  test.each([
    ['pooled', async () => db.pool.connect().then((client) => (onTestFinished(() => client.release()), client))],
    ['standalone', () => standaloneClient()],
  ])('a transaction on the caller’s %s client is joined, and two of them take turns', async (_, getClient) => {
    const conn = await getClient();
    await Promise.allSettled([
      SQL.transaction(async () => (await addMember('a'), await sleep(10), fail()), { conn }),
      SQL.transaction(() => addMember('b'), { conn }),
    ]);
    expect([await db.emails(), conn.getTransactionStatus()]).toEqual([['b'], 'I']);
  });

  test('a transaction on a client of another pool is joined by that pool’s calls only', async () => {
    const pool = db.newPool();
    const conn = await pool.connect();
    await rejection(
      SQL.transaction(async () => (await addMember('joined', pool), await addMember('default'), fail()), { conn }),
    );
    conn.release();
    expect(await db.emails()).toEqual(['default']);
  });

  test('a transaction on a standalone client of another database is not joined', async () => {
    const conn = await standaloneClient(inject('serverUrl'));
    expect(await SQL.transaction(() => Member.count(), { conn })).toBe(0);
  });

  test('a standalone client that may be on the same database is joined only on request', async () => {
    const conn = await standaloneClient(`${db.url}?options=-c%20search_path%3Dpublic`);
    await expect(SQL.transaction(() => addMember('a'), { conn })).rejects.toThrow('may or may not');
    await rejection(SQL.transaction(async () => (await addMember('a'), fail()), { conn, pool: db.pool }));
    expect(await db.emails()).toEqual([]);
  });

  test('a record stays in a transaction that the caller began, whatever blocks come and go', async () => {
    const { id } = await addMember('a');
    const conn = await db.pool.connect();
    await conn.query('BEGIN');
    const [, beside] = await Promise.all([Member.insertMany(conn, [{ email: 'x' }]), Member.findByPk(conn, id)]);
    const inside = await SQL.transaction(() => Member.findByPk(conn, id), { conn });
    await beside.set('email', 'b').save();
    await inside.delete();
    await conn.query('ROLLBACK');
    conn.release();
    expect(await db.emails()).toEqual(['a']);
  });

  test('a record leaves the caller’s client with the block', async () => {
    const conn = await db.pool.connect();
    onTestFinished(() => conn.release());
    const members = await SQL.transaction(async () => [await addMember('a'), await addMember('b', conn)], { conn });
    await rejection(SQL.transaction(async () => (await Promise.all(members.map((member) => member.delete())), fail())));
    expect(await db.emails()).toEqual(['a', 'b']);
  });

  test('SQL.connected inside a transaction holds the connection until it ends', async () => {
    const seen = [];
    const insert = async (conn) => {
      await sleep(30);
      SQL.afterCommit(() => seen.push('committed'));
      await conn.query(`INSERT INTO members (email, joined_at) VALUES ('a', now())`);
    };
    await SQL.transaction(() => void SQL.connected(insert));
    expect([await db.emails(), seen]).toEqual([['a'], ['committed']]);

    const member = new Member({ email: 'b' });
    let nested;
    await rejection(
      SQL.transaction(
        () => (
          (nested = rejection(SQL.connected(async () => (await member.save(), sleep(200))))),
          sleep(50).then(fail)
        ),
      ),
    );
    expect([(await nested).name, member.isLoaded]).toEqual(['TransactionEndedError', false]);
  });

  test('constructors and codecs run in the caller’s async context', async () => {
    const storage = new AsyncLocalStorage();
    class Tagged extends Member {
      reader = storage.getStore();
    }
    const pool = db.newPool({ max: 1 });
    await storage.run('opener', () => addMember('a', pool));
    expect((await storage.run('caller', () => Tagged.find(pool)))[0].reader).toBe('caller');
  });

  test('inside a transaction that the caller began, a block is a savepoint', async () => {
    const conn = await standaloneClient();
    await conn.query('BEGIN');
    await SQL.transaction(() => addMember('a'), { conn });
    await expect(SQL.transaction(() => SQL.afterCommit(ignore), { conn })).rejects.toThrow(SQL.UsageError);
    expect([await Member.count(conn), await db.emails()]).toEqual([1, []]);
  });
});

describe('honest outcomes', () => {
  test.each([
    ['a record', () => addMember('ann')],
    ['the raw client', (conn) => conn.query('SELECT 1 / 0')],
  ])('an error swallowed from %s is not a commit', async (_, breakIt) => {
    const member = new Member({ email: 'ann' });
    const swallow = async (conn) => (await member.save(), breakIt(conn).catch(ignore));
    for (const run of [() => SQL.transaction(swallow), () => SQL.transaction(() => SQL.transaction(swallow))]) {
      const error = await rejection(run());
      expect([error.name, error.cause instanceof pg.DatabaseError]).toEqual(['TransactionAbortedError', true]);
      expect([member.isLoaded, await db.emails()]).toEqual([false, []]);
    }
  });

  test('a deferred constraint rejects the block', async () => {
    const member = new Member({ email: 'ann' });
    const work = async () => (await member.save(), SQL.query('INSERT INTO seats VALUES (1), (1)'));
    await expect(SQL.transaction(work)).rejects.toThrow(SQL.UniqueViolationError);
    expect(member.isLoaded).toBe(false);
  });

  test('ending the transaction by hand is an error, and later work does not run outside it', async () => {
    await expect(SQL.transaction((conn) => conn.query('ROLLBACK'))).rejects.toThrow(SQL.TransactionEndedError);
    await expect(SQL.transaction(async () => (await SQL.query('ROLLBACK'), addMember('a')))).rejects.toThrow(
      SQL.TransactionEndedError,
    );
    expect(await db.emails()).toEqual([]);
  });

  test('records that a COMMIT by hand stored stay saved', async () => {
    const member = new Member({ email: 'a' });
    await expect(SQL.transaction(async (conn) => (await member.save(), conn.query('COMMIT')))).rejects.toThrow(
      SQL.TransactionEndedError,
    );
    expect([member.isLoaded, await db.emails()]).toEqual([true, ['a']]);
  });

  test('when one branch of Promise.all fails, the others write nothing afterwards', async () => {
    let branches;
    const work = (conn) => {
      branches = [
        sleep(30).then(() => addMember('late')),
        sleep(30).then(() => addMember('late with conn', conn)),
        sleep(30).then(() => SQL.transaction(() => addMember('late block'))),
        SQL.transaction(async () => (await sleep(30), addMember('in a savepoint'))),
        addMember('queued'),
      ];
      return Promise.all([...branches, sleep(10).then(fail)]);
    };
    await expect(SQL.transaction(work)).rejects.toBe(failure);
    const outcomes = await Promise.allSettled(branches);
    expect(outcomes.map(({ reason }) => reason?.name)).toEqual(range(5, () => 'TransactionEndedError'));
    expect([await db.emails(), db.pool.idleCount]).toEqual([[], db.pool.totalCount]);
  });

  test('work that outlives a commit runs on the pool', async () => {
    const late = await SQL.transaction((conn) => [
      addMember('queued'),
      sleep(20).then(() => addMember('a')),
      sleep(20).then(() => addMember('b', conn)),
    ]);
    await Promise.all(late);
    expect(await db.emails()).toEqual(['a', 'b', 'queued']);
  });

  test('a client kept from a rolled-back block is refused', async () => {
    let kept;
    await rejection(SQL.transaction((conn) => ((kept = conn), fail())));
    await expect(Member.insertMany(kept, [{ email: 'a' }])).rejects.toThrow(SQL.TransactionEndedError);
  });
});

describe('savepoints', () => {
  test('a failed one leaves the transaction usable', async () => {
    const statements = await statementsOf(() =>
      SQL.transaction(async () => {
        await addMember('ann');
        await expect(SQL.transaction(() => addMember('ann'))).rejects.toThrow(SQL.UniqueViolationError);
        await SQL.transaction(() => addMember('bob'));
      }),
    );
    expect(statements.map((text) => text.split(' ')[0]).join(' ')).toBe(
      'BEGIN INSERT SAVEPOINT INSERT ROLLBACK SAVEPOINT INSERT RELEASE COMMIT',
    );
    expect(await db.emails()).toEqual(['ann', 'bob']);
  });

  test('siblings and plain calls take turns, so a rollback takes only its own writes', async () => {
    const sibling = (name, ok) =>
      SQL.transaction(
        async () => (await addMember(`${name}1`), await sleep(5), await addMember(`${name}2`), ok || fail()),
      );
    await SQL.transaction((conn) =>
      Promise.allSettled([
        sibling('a', false),
        addMember('p'),
        sibling('b', true),
        sleep(3).then(() => addMember('q', conn)),
        sibling('c', false),
      ]),
    );
    expect(await db.emails()).toEqual(['b1', 'b2', 'p', 'q']);
  });
});

describe('options', () => {
  test('isolation and readOnly', async () => {
    await SQL.transaction(
      async () => {
        expect(await SQL.transaction(() => show('transaction_isolation'), { isolation: 'serializable' })).toBe(
          'serializable',
        );
        await expect(SQL.transaction(ignore, { isolation: 'read committed' })).rejects.toThrow('outermost');
        expect((await rejection(SQL.transaction(() => addMember('a'), { readOnly: true }))).code).toBe('25006');
        await SQL.transaction(ignore, { readOnly: true });
        await addMember('b');
      },
      { isolation: 'serializable' },
    );
    expect((await rejection(SQL.transaction(() => addMember('c'), { readOnly: true }))).code).toBe('25006');
    await expect(SQL.transaction(ignore, { isolation: 'serializable; DROP' })).rejects.toThrow(SQL.UsageError);
    await expect(SQL.transaction(ignore, { retry: 1 })).rejects.toThrow('unknown option');
    expect(await db.emails()).toEqual(['b']);
  });

  test('settings last as long as their block', () =>
    SQL.connected(async () => {
      const outer = async () => [
        await SQL.transaction(() => show('app.tenant'), { settings: { 'app.tenant': 2 } }),
        await show('app.tenant'),
      ];
      expect(await SQL.transaction(outer, { settings: { 'app.tenant': "o'ne" } })).toEqual(['2', "o'ne"]);
      expect(await show('app.tenant')).toBe('');
    }));

  test('retries covers serialization failures, from the outermost block', async () => {
    const { id } = await addMember('ann');
    await Member.updateWhere({ id }, { age: 0 });
    let attempts = 0;
    const increment = async () => {
      attempts++;
      const ann = await Member.findByPk(id);
      await sleep(10);
      await SQL.transaction(() => ann.set('age', ann.age + 1).save(), { retries: 5 });
    };
    const race = (retries) =>
      Promise.allSettled(range(4, () => SQL.transaction(increment, { isolation: 'serializable', retries })));
    expect((await race(20)).map(({ status }) => status)).toEqual(range(4, () => 'fulfilled'));
    expect([(await Member.findByPk(id)).age, attempts > 4]).toEqual([4, true]);
    expect((await race(0)).map(({ reason }) => reason?.code)).toContain('40001');
  });

  test('retries covers deadlocks, is bounded, and skips other errors', async () => {
    const attempts = async (code) => {
      let count = 0;
      await rejection(
        SQL.transaction(() => (count++, SQL.query(`DO $$ BEGIN RAISE SQLSTATE '${code}'; END $$`)), { retries: 2 }),
      );
      return count;
    };
    expect([await attempts('40P01'), await attempts('23505')]).toEqual([3, 1]);
  });
});

describe('afterCommit', () => {
  test('runs in order after the outermost commit, and not for what rolled back', async () => {
    const seen = [];
    await SQL.transaction(async () => {
      SQL.afterCommit(async () => seen.push(await db.emails(), await Member.count()));
      await SQL.transaction(() => SQL.afterCommit(() => seen.push('released')));
      await SQL.transaction(() => (SQL.afterCommit(() => seen.push('rolled back')), fail())).catch(ignore);
      await addMember('ann');
      expect(seen).toEqual([]);
    });
    await SQL.transaction(() => (SQL.afterCommit(() => seen.push('never')), fail())).catch(ignore);
    SQL.afterCommit(() => seen.push('at once'));
    expect(seen).toEqual([['ann'], 1, 'released', 'at once']);
  });

  test('a failing callback does not stop the others or pass for a rollback', async () => {
    const other = vi.fn();
    const error = await rejection(
      SQL.transaction(() => (SQL.afterCommit(fail), SQL.afterCommit(other), addMember('ann')), { retries: 3 }),
    );
    expect([error.name, error.cause, other.mock.calls.length, await db.emails()]).toEqual([
      'AfterCommitError',
      failure,
      1,
      ['ann'],
    ]);
  });
});

describe('signal', () => {
  const sleepers = () =>
    db.observe(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`);
  const forever = SQL.sql`pg_sleep(600) IS NULL`;

  test.each([
    ['SQL.query', (pool, signal) => SQL.query('SELECT pg_sleep(600)', [], { pool, signal })],
    ['find', (pool, signal) => Member.find(pool, forever, { signal })],
    ['a stream', (pool, signal) => Member.find(pool, forever, { signal, stream: true }).readable().toArray()],
    [
      'a transaction',
      (pool, signal) =>
        SQL.transaction(async () => (await addMember('bob', pool), Member.find(pool, forever)), { pool, signal }),
    ],
    [
      'a raw query in a transaction',
      (pool, signal) => SQL.transaction((conn) => conn.query('SELECT pg_sleep(600)'), { pool, signal }),
    ],
  ])('cancels %s on the server', async (_, run) => {
    await addMember('ann');
    const [pool, controller] = [db.newPool({ max: 1 }), new AbortController()];
    const running = rejection(run(pool, controller.signal));
    await expect.poll(sleepers, { timeout: 20_000 }).toHaveLength(1);
    controller.abort(failure);
    expect(await running).toMatchObject({ name: 'AbortError', cause: failure });
    expect([await sleepers(), await Member.count(pool)]).toEqual([[], 1]);
  });

  test('a call that is aborted before its turn gives up its place, and leaves the transaction alone', () =>
    SQL.transaction(async () => {
      const finish = gate();
      const savepoint = SQL.transaction(() => finish.passed);
      await expect(Member.count({}, { signal: AbortSignal.timeout(10) })).rejects.toThrow(SQL.AbortError);
      finish.open();
      await savepoint;
      expect(await Member.count()).toBe(0);
    }));

  test('an abort at any moment never hits the next statement', async () => {
    const pool = db.newPool({ max: 1 });
    for (const i of range(30)) {
      await SQL.query('SELECT pg_sleep(0.002)', [], { pool, signal: AbortSignal.timeout(i % 5) }).catch((error) =>
        expect(error).toBeInstanceOf(SQL.AbortError),
      );
      await SQL.query('SELECT pg_sleep(0.005)', [], { pool });
    }
    expect(pool.idleCount).toBe(1);
  });

  test('stops a call that waits for a connection, and a callback that waits for anything', async () => {
    const [pool, finish] = [db.newPool({ max: 1 }), gate()];
    let late;
    const stuck = async (conn) => (
      await addMember('a', conn),
      await (late = finish.passed.then(() => addMember('b', conn)))
    );
    const holder = rejection(SQL.transaction(stuck, { pool, signal: AbortSignal.timeout(500) }));
    await expect(Member.find(pool, {}, { signal: AbortSignal.timeout(10) })).rejects.toThrow(SQL.AbortError);
    expect(await holder).toBeInstanceOf(SQL.AbortError);
    finish.open();
    await expect(late).rejects.toThrow(SQL.TransactionEndedError);
    expect(await statementsOf(() => rejection(Member.find({}, { signal: AbortSignal.abort() })))).toEqual([]);
    expect(await Member.count(pool)).toBe(0);
  });
});
