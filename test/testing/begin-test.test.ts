import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import SQL from 'pgrecord';
import { beginTest } from 'pgrecord/testing';
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { collect, gate, range, rejection, sleep } from '../support/async.js';
import { Article, Comment, rolledBack, Tag, useBlog } from '../support/blog.js';
import { recordClass } from '../support/club.js';
import { statementsOf } from '../support/database.js';

const db = useBlog(`
  CREATE TABLE late (tag_id int REFERENCES tags DEFERRABLE INITIALLY DEFERRED);
  CREATE TABLE early (tag_id int REFERENCES tags DEFERRABLE);
  CREATE TABLE audited (tag_id int REFERENCES tags);
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO tags (name) VALUES ('by ' || current_setting('app.user', true)); RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON audited INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit();`);
const [Late, Early, Audited] = ['late', 'early', 'audited'].map((table) =>
  recordClass(table, { tagId: { type: 'integer' } }),
);
const add = (name) => Tag.create({ name });
const added = () => Tag.find({ id: SQL.greaterThan(3) }, { returns: 'name', orderBy: 'name' });
const stored = () => db.column('SELECT name FROM tags WHERE id > 3');
const user = async () => (await SQL.oneRow("SELECT current_setting('app.user', true) AS name")).name || null;

// The same expectations hold with and without it.
describe.each([
  ['in production', false],
  ['inside beginTest', true],
])('%s', (_, isTest) => {
  let open;
  beforeEach(async () => void (open = isTest && (await beginTest())));
  afterEach(async () => {
    if (!isTest) return;
    await open.rollback();
    expect([await stored(), await added()]).toEqual([[], []]);
  });

  test('a failed statement spoils nothing', async () => {
    const results = await Promise.allSettled([
      add('a'),
      add('red'),
      SQL.query('SELECT 1/0'),
      Tag.insertMany([{ name: 'x' }, { name: 'red' }]),
      add('b'),
    ]);
    expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, '23505', '22012', '23505', undefined]);
    await rejection(SQL.query('SELECT pg_sleep(60)', [], { signal: AbortSignal.timeout(50) }));
    await rejection(SQL.query("INSERT INTO tags (name) VALUES ('x'); SELECT 1/0"));
    await SQL.connected(
      async (conn) => {
        await conn.query("INSERT INTO tags (name) VALUES ('c')");
        await rejection(conn.query('SELECT 1/0'));
        await conn.query("INSERT INTO tags (name) VALUES ('d')");
        await rejection(add('red'));
        await Promise.all([rejection(conn.query('SELECT 1/0')), conn.query('SELECT $1', [1]), Tag.count()]);
        await rejection(conn.query('INSERT INTO late VALUES (99)'));
        expect(await new Promise((done) => conn.query('SELECT 1/0', done))).toMatchObject({ code: '22012' });
      },
      { autoDestroyConn: true },
    );
    await SQL.transaction(() => {});
    expect(await added()).toEqual(['a', 'b', 'c', 'd']);
  });

  test('transactions commit and roll back, and afterCommit runs', async () => {
    const [log, tag] = [[], new Tag({ name: 'undone' })];
    const work = (name) => async () => {
      await add(name);
      await rolledBack(() => (SQL.afterCommit(() => log.push('never')), add(`${name} inner`)));
      await SQL.transaction(() => SQL.afterCommit(() => add(`${name} after`)));
    };
    await Promise.all([
      SQL.transaction(work('a'), { isolation: 'serializable' }),
      rolledBack(work('b')),
      rolledBack(() => tag.save()),
      add('c'),
    ]);
    SQL.afterCommit(() => log.push('at once'));
    await expect(SQL.transaction(() => add('x').then(() => rejection(add('red'))))).rejects.toThrow(
      SQL.TransactionAbortedError,
    );
    expect([await added(), log, tag.isLoaded]).toEqual([['a', 'a after', 'c'], ['at once'], false]);
  });

  test('retries, readOnly and lock mean what they do', async () => {
    let runs = 0;
    const conflict = "DO $$ BEGIN RAISE 'x' USING errcode = '40001'; END $$";
    await SQL.transaction(() => add('a').then(() => ++runs < 3 && SQL.query(conflict)), { retries: 5 });
    await expect(SQL.transaction(() => add('x'), { readOnly: true })).rejects.toMatchObject({ code: '25006' });
    await SQL.transaction(added, { readOnly: true });
    await SQL.withSettings({ transaction_read_only: true }, added);
    await expect(Tag.find({}, { lock: 'update' })).rejects.toThrow('there is none');
    await add('b');
    expect([runs, await added()]).toEqual([3, ['a', 'b']]);
  });

  test('deferred constraints are checked, and each keeps its mode', async () => {
    for (const id of [100, 101]) {
      await expect(new Late({ tagId: id }).save()).rejects.toThrow(SQL.ForeignKeyViolationError);
      await expect(SQL.transaction(() => new Late({ tagId: id }).save())).rejects.toThrow(SQL.ForeignKeyViolationError);
      await SQL.transaction(async () => {
        await rejection(SQL.transaction(() => new Early({ tagId: id }).save()));
        await SQL.transaction(() => new Late({ tagId: id }).save());
        await SQL.query('SET CONSTRAINTS ALL DEFERRED');
        await new Early({ tagId: id }).save();
        await Tag.create({ id, name: `t${id}` });
      });
    }
    await SQL.withSettings({ 'app.user': 'ann' }, () => new Audited().save());
    expect([await Late.count(), await added()]).toEqual([2, ['by ann', 't100', 't101']]);
  });

  test('settings end where their scope does', async () => {
    const as = (name, work) => SQL.withSettings({ 'app.user': name }, work);
    const streamed = () => collect(SQL.streamRows("SELECT current_setting('app.user') AS name"));
    expect(
      await Promise.all([
        as('a', user),
        user(),
        as('b', () => SQL.transaction(user)),
        SQL.transaction(user, { settings: { 'app.user': 'c' } }),
        as('d', streamed),
        user(),
      ]),
    ).toEqual(['a', null, 'b', 'c', [{ name: 'd' }], null]);
    await expect(SQL.withSettings({ role: 'pg_monitor' }, added)).rejects.toMatchObject({ code: '42501' });
    await rejection(SQL.withSettings({ role: 'nobody at all' }, user));
    expect(await SQL.withSettings({ role: 'pg_monitor' }, () => SQL.oneRow('SELECT current_user'))).toEqual({
      currentUser: 'pg_monitor',
    });
    expect([await user(), await added()]).toEqual([null, []]);
  });

  test('streams, COPY, links and detached work run', async () => {
    for await (const tag of Tag.find({}, { stream: true, batchSize: 2 })) {
      await rejection(add('red'));
      await SQL.transaction(() => add(`${tag.name}2`));
    }
    await Tag.copyFrom(
      Article.find(
        { id: 1 },
        { stream: true, returns: ['name'], computed: { name: { type: 'text', sql: SQL.sql`slug` } } },
      ),
    );
    await rejection(SQL.copyFrom('COPY tags (name) FROM STDIN', ['red\n']));
    await SQL.copyFrom('COPY tags (name) FROM STDIN', ['copied\n']);
    await SQL.transaction(() => SQL.detached(() => add('detached')));
    await Article.related(await Article.findByPk(2), 'tags').create({ name: 'linked' });
    const out = new PassThrough();
    const [, copied] = await Promise.all([
      SQL.copyTo('COPY (SELECT name FROM tags WHERE id > 3 ORDER BY 1) TO STDOUT', out),
      text(out),
    ]);
    expect(copied.trim().split('\n')).toEqual(['blue2', 'copied', 'detached', 'green2', 'linked', 'one', 'red2']);
  });

  test('a server in the same process sees the fixtures, and its writes are seen', async () => {
    const server = http.createServer(async (request, response) => {
      await SQL.transaction(async () => add(`${(await added()).includes('fixture')}${request.url}`));
      response.end();
    });
    onTestFinished(() => void server.close().closeAllConnections());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await add('fixture');
    await Promise.all(range(5, (i) => fetch(`http://127.0.0.1:${server.address().port}/${i}`)));
    expect(await added()).toEqual(['fixture', ...range(5, (i) => `true/${i}`)]);
  });

  test('onQuery sees a lone statement alone, and a changed table is followed', async () => {
    expect(await statementsOf(() => Tag.findByPk(1))).toEqual(['SELECT "id", "name" FROM "tags" WHERE "id" = $1']);
    await Comment.findByPk(1);
    await SQL.query(`ALTER TABLE comments ALTER text TYPE varchar(${isTest ? 50 : 60})`);
    expect((await Comment.findByPk(1)).text).toBe('b');
  });
});

test('nothing can commit the test', async () => {
  const open = await beginTest();
  await add('a');
  await expect(SQL.query('SELECT; COMMIT')).rejects.toThrow('COMMIT cannot run inside beginTest');
  for (const block of [SQL.connected, SQL.transaction])
    await expect(block((conn) => conn.query("ROLLBACK; INSERT INTO tags VALUES (9, 'x')"))).rejects.toThrow(
      'ROLLBACK cannot run',
    );
  const [error] = await SQL.connected(
    (conn) => new Promise((done) => conn.query(new pg.Query('COMMIT', (...args) => done(args)))),
  );
  expect(error.message).toContain('cannot end the transaction of beginTest');
  await sleep(20);
  await expect(add('b')).rejects.toThrow(SQL.TransactionEndedError);
  await open.rollback();
  expect(await stored()).toEqual([]);
});

test('rollback lets running work finish, and ends what hangs', async () => {
  let open = await beginTest();
  const chain = add('a')
    .then(() => add('b'))
    .then(() => SQL.transaction(() => add('c')));
  await Promise.all([open.rollback(), open.rollback(), chain]);
  open = await beginTest();
  const hang = gate();
  const late = [
    SQL.transaction(() =>
      add('d')
        .then(() => hang.passed)
        .then(() => add('e')),
    ),
    sleep(20).then(() => add('f')),
  ].map(rejection);
  await open.rollback();
  hang.open();
  expect((await Promise.all(late)).map(({ name }) => name)).toEqual(['TransactionEndedError', 'TransactionEndedError']);
  expect(await stored()).toEqual([]);
});

test('a lost connection does not send the test to the pool', async () => {
  const open = await beginTest();
  await rejection(SQL.query('SELECT pg_terminate_backend(pg_backend_pid())'));
  await rejection(add('a'));
  await open.rollback();
  expect(await stored()).toEqual([]);
});

test('it holds one pool, once, and not from inside a block', async () => {
  const pool = db.newPool({ max: 1 });
  const open = await beginTest({ pool });
  await expect(beginTest({ pool })).rejects.toThrow('open on this pool already');
  await expect(SQL.transaction(() => beginTest())).rejects.toThrow('inside a block');
  await Promise.all([Tag.create(pool, { name: 'in' }), add('out')]);
  await open[Symbol.asyncDispose]();
  expect([await stored(), await Tag.count(pool)]).toEqual([['out'], 4]);
});

test('SQL.end rolls it back', async () => {
  await beginTest();
  await add('a');
  await SQL.end();
  expect(await stored()).toEqual([]);
});
