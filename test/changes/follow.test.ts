import fs from 'node:fs';
import pg from 'pg';
import SQL from 'pgrecord';
import { follow } from 'pgrecord/changes';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../scripts/postgres.js';
import { gate, sleep } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';
import { observe } from '../support/database.js';
import { scratch } from '../support/files.js';
import { node } from '../support/processes.js';

const Note = recordClass('notes', {
  id: idField,
  body: { type: 'text' },
  at: { type: 'timestamptz' },
  big: { type: 'text' },
});
const Pair = recordClass('pairs', { a: { type: 'integer' }, b: { type: 'date' } }, { primaryKeyFields: ['a', 'b'] });
const Part = recordClass('parts', { id: { type: 'integer', primaryKey: true } });

// A server of its own, to restart and to have the wal_level.
let server;
const run = (text, values?) => observe(server.url, text, values);
const until = (read, timeout = 20_000) => expect.poll(read, { timeout });
beforeAll(async () => {
  // A commit that asks for the standby stays unseen until it is cancelled.
  const standby = { synchronous_standby_names: 'absent', synchronous_commit: 'local' };
  server = await startPostgres({ settings: { wal_level: 'logical', wal_sender_timeout: '3s', ...standby } });
});
afterAll(() => server.stop());
beforeEach(async () => {
  SQL.connect(server.url);
  await run(`DROP PUBLICATION IF EXISTS "My, 'Pub'"; DROP SCHEMA public CASCADE; CREATE SCHEMA public;
    CREATE TABLE notes (id serial PRIMARY KEY, body text, at timestamptz, big text); ALTER TABLE notes ALTER big SET STORAGE EXTERNAL;
    CREATE TABLE pairs (a int, b date, PRIMARY KEY (a, b)); CREATE TABLE other (n int);
    CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (10);
    CREATE PUBLICATION "My, 'Pub'" FOR TABLE notes, pairs, parts`);
});
afterEach(async () => {
  await SQL.end();
  await until(() => run('SELECT slot_name FROM pg_replication_slots WHERE active OR temporary')).toEqual([]);
  await run('SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots');
});

const publication = "My, 'Pub'";
async function collecting(classes, options = {}) {
  const [seen, errors] = [[], []];
  const feed = await follow(classes, (change) => seen.push(change), {
    publication,
    onError: (error) => errors.push(error),
    ...options,
  });
  const lines = () => seen.map(({ kind, key, recordClass }) => `${kind} ${recordClass.table} ${JSON.stringify(key)}`);
  return { seen, errors, feed, lines };
}

test('each kind of change arrives in commit order, with the key from before it', async () => {
  const { seen, lines } = await collecting([Note, Pair]);
  const early = new pg.Client(server.url);
  await early.connect();
  await early.query(`BEGIN; INSERT INTO notes (id) VALUES (7)`);
  await run(`BEGIN; INSERT INTO notes (id) VALUES (8); ROLLBACK`);
  await run(
    `INSERT INTO pairs VALUES (1, '2024-01-02'); INSERT INTO parts VALUES (1); UPDATE pairs SET a = 2; DELETE FROM pairs`,
  );
  await early.query('COMMIT');
  await early.end();
  await run(`UPDATE notes SET body = 'x'; TRUNCATE notes, pairs`);
  await until(lines).toEqual([
    'insert pairs {"a":1,"b":"2024-01-02"}',
    'update pairs {"a":1,"b":"2024-01-02"}',
    'delete pairs {"a":2,"b":"2024-01-02"}',
    'insert notes 7',
    'update notes 7',
    'truncate notes null',
    'truncate pairs null',
  ]);
  expect([seen[1].record instanceof Pair, seen[1].record.a, seen[2].record.a, seen[5].record]).toEqual([
    true,
    2,
    2,
    null,
  ]);
});

test('values are those of a find, whatever the session and the parsers of pg say', async () => {
  const fields = {
    id: idField,
    at: { type: 'timestamptz' },
    f: { type: 'double' },
    n: { type: 'bigint' },
    t: { type: 'text' },
    b: { type: 'bytea' },
    j: { type: 'jsonb' },
    l: { type: 'date', array: true },
  };
  const Value = recordClass('vals', fields);
  await run(`CREATE TABLE vals (id serial PRIMARY KEY, at timestamptz, f float8, n int8, t text, b bytea, j jsonb, l date[]);
    ALTER PUBLICATION "${publication}" ADD TABLE vals`);
  const url = `${server.url}?options=${encodeURIComponent('-c DateStyle=ISO -c extra_float_digits=0')}&query_timeout=300`;
  const { seen, errors } = await collecting([Value], { url });
  await sleep(500);
  await run(
    `INSERT INTO vals VALUES (1, '2024-01-01 10:00:00.123456Z', 0.1::float8 + 0.2, 9007199254740993, $1, '\\x00ff', '[1]', '{2024-01-02,NULL}')`,
    ['\uFEFFa😀'],
  );
  await until(() => seen.length).toBe(1);
  const [{ record }] = seen;
  expect([record.data(), record.isDirty(), errors]).toEqual([(await Value.findByPk(1)).data(), false, []]);
  expect([record.t, record.f, await Value.count({ at: record.at })]).toEqual(['\uFEFFa😀', 0.1 + 0.2, 1]);
});

test('a large value that did not change is unset, and saving the record keeps it', async () => {
  const { seen } = await collecting([Note]);
  await run(
    `INSERT INTO notes (big) VALUES (repeat('x', 10000)); UPDATE notes SET body = 'a'; UPDATE notes SET at = now(), body = NULL`,
  );
  await until(() => seen.map(({ record }) => [record.big?.length, record.body])).toEqual([
    [10_000, null],
    [undefined, 'a'],
    [undefined, null],
  ]);
  expect(seen[1].record.big).toBeUndefined();
  seen[2].record.body = 'b';
  await seen[2].record.save();
  expect(await run('SELECT body, length(big) FROM notes')).toEqual([{ body: 'b', length: 10_000 }]);
});

test.each([false, true])('partitions report as their parent, also new ones (via the root: %s)', async (viaRoot) => {
  await run(`ALTER PUBLICATION "${publication}" SET (publish_via_partition_root = ${viaRoot})`);
  const { seen, lines } = await collecting([Part]);
  await run(`INSERT INTO parts VALUES (1); CREATE TABLE high PARTITION OF parts FOR VALUES FROM (10) TO (99) PARTITION BY RANGE (id);
    CREATE TABLE deep PARTITION OF high DEFAULT`);
  await run('UPDATE parts SET id = 11; TRUNCATE parts');
  await until(lines).toEqual(['insert parts 1', 'delete parts 1', 'insert parts 11', 'truncate parts null']);
  expect(seen[3].partitions?.toSorted()).toEqual(viaRoot ? undefined : ['public.deep', 'public.low']);
});

test('what is not set up is an error with the SQL that mends it', async () => {
  const Other = recordClass('other', { n: { type: 'integer' } });
  onTestFinished(() => run('DROP PUBLICATION IF EXISTS fresh'));
  for (const name of ['fresh', publication]) {
    const error = await follow([Note, Other], () => {}, { publication: name }).catch((error) => error);
    expect(error).toBeInstanceOf(SQL.UsageError);
    await run(error.message.split('Run: ')[1]);
    const { lines, feed } = await collecting([Note, Other], { publication: name });
    await run('INSERT INTO other VALUES (1)');
    await until(lines).toEqual(['insert other null']);
    await feed.close();
  }
  const plain = await startPostgres();
  onTestFinished(plain.stop);
  await expect(collecting([Note], { url: plain.url })).rejects.toThrow('ALTER SYSTEM SET wal_level = logical;');
  await expect(collecting([recordClass('nope', { id: idField })])).rejects.toThrow('does not exist');
  await expect(collecting([Note], { slot: 'A b' })).rejects.toThrow('lower-case');
  await expect(SQL.transaction(() => collecting([Note]))).rejects.toThrow('cannot start inside');
});

test('a named slot goes on where it was closed, at any commit, and serves one feed', async () => {
  const seen = [];
  let stop = gate();
  const handler = ({ key }) => void (seen.push(key), stop.open(feed.close()));
  let feed = await follow([Note], handler, { publication, slot: 'one' });
  await expect(collecting([Note], { slot: 'one' })).rejects.toMatchObject({ code: '55006' });
  // Their commit records lie side by side, with the second starting where the first ends.
  const clients = [new pg.Client(server.url), new pg.Client(server.url), new pg.Client(server.url)];
  for (const client of clients)
    await client.connect().then(() => client.query('BEGIN; INSERT INTO notes DEFAULT VALUES'));
  for (const client of clients) await client.query('COMMIT').then(() => client.end());
  await stop.passed;
  for (let i = 0; i < 2; i++) {
    stop = gate();
    const starting = gate();
    feed = await follow([Note], (change) => starting.passed.then(() => handler(change)), { publication, slot: 'one' });
    starting.open();
    await stop.passed;
  }
  expect(seen).toEqual([1, 2, 3]);
});

test('with a named slot a failed change is repeated; without, it is reported and passed', async () => {
  const calls = { named: [], temporary: [] };
  const errors = [];
  for (const [name, slot] of [
    ['named', 'one'],
    ['temporary', undefined],
  ]) {
    const handler = ({ key }) => (calls[name].push(key) < 3 && key === 1 ? Promise.reject(new Error(name)) : undefined);
    await follow([Note], handler, { publication, slot, onError: ({ message }) => errors.push(message) });
  }
  await run('INSERT INTO notes (id) VALUES (1), (2)');
  await until(() => calls).toEqual({ named: [1, 1, 1, 2], temporary: [1, 2] });
  expect(errors.toSorted()).toEqual(['named', 'named', 'temporary']);
});

test('after a crash of the server, a named slot misses nothing, and a temporary one says that it did', async () => {
  const [named, temporary] = [await collecting([Note], { slot: 'one' }), await collecting([Note])];
  await run('INSERT INTO notes (id) VALUES (1)');
  await server.restart();
  await run('INSERT INTO notes (id) VALUES (2)');
  await until(() => [...new Set(named.lines())]).toEqual(['insert notes 1', 'insert notes 2']);
  await until(() => temporary.errors.at(-1)?.message).toContain('has missed the changes');
  await run('INSERT INTO notes (id) VALUES (3)');
  await until(() => temporary.lines().at(-1)).toBe('insert notes 3');
});

const PROGRAM = `import fs from 'node:fs'; import SQL from 'pgrecord'; import { follow } from 'pgrecord/changes';
  class Note extends SQL.Record { static table = 'notes'; static fields = { id: { type: 'serial', primaryKey: true }, body: { type: 'text' } }; }
  const options = { publication: ${JSON.stringify(publication)}, slot: 'kept', url: process.env.DATABASE_URL };`;

test('a process that is killed again and again misses nothing', async () => {
  await (await collecting([Note], { slot: 'kept' })).feed.close();
  await run(
    'DO $$ BEGIN FOR i IN 1..200 LOOP INSERT INTO notes (body) SELECT 1 FROM generate_series(1, 3); COMMIT; END LOOP; END $$',
  );
  const folder = scratch({
    seen: '',
    'main.mjs': `${PROGRAM} let count = 0;
      await follow([Note], async ({ key }) => {
        await new Promise((resolve) => setTimeout(resolve, 8));
        if (++count === 200) process.kill(process.pid, 'SIGKILL');
        fs.appendFileSync('seen', key + '\\n');
        if (key === 600) void SQL.end();
      }, options);`,
  });
  const codes = [];
  while (codes.at(-1) !== 0 && codes.length < 12)
    codes.push((await node(['main.mjs'], { cwd: folder.dir, env: { DATABASE_URL: server.url } })).code);
  const seen = fs.readFileSync(folder.path('seen'), 'utf8').trim().split('\n').map(Number);
  expect([codes.length > 3, codes.at(-1), [...new Set(seen)]]).toEqual([
    true,
    0,
    Array.from({ length: 600 }, (_, i) => i + 1),
  ]);
});

test('a handler that stalls past the server’s timeout holds a million changes back, in a small heap', async () => {
  await (await collecting([Note], { slot: 'kept' })).feed.close();
  await run(`INSERT INTO notes (body) SELECT repeat('x', 40) FROM generate_series(1, 1000000)`);
  const { dir } = scratch({
    'main.mjs': `${PROGRAM} let count = 0;
      const feed = await follow([Note], async ({ key }) => {
        if (key !== ++count) throw new Error('out of order');
        if (key === 5) await new Promise((resolve) => setTimeout(resolve, 5000));
        if (key === 1e6) console.log(process.memoryUsage().arrayBuffers < 1e8), void feed.close();
      }, { ...options, onError: (error) => (console.error(error), process.exit(1)) });`,
  });
  const result = await node(['--max-old-space-size=48', 'main.mjs'], { cwd: dir, env: { DATABASE_URL: server.url } });
  expect(result).toEqual({ code: 0, stdout: 'true\n', stderr: '' });
}, 180_000);

test('an idle feed lets the server forget the WAL of other tables and databases', async () => {
  const { seen } = await collecting([Note], { slot: 'one' });
  await run('INSERT INTO other SELECT generate_series(1, 10000)');
  const [{ lsn }] = await run('SELECT pg_current_wal_lsn()::text AS lsn');
  const slot = (column) => run(`SELECT ${column} >= $1 AS past FROM pg_replication_slots`, [lsn]);
  await until(() => slot('confirmed_flush_lsn')).toEqual([{ past: true }]);
  await until(() => run('CHECKPOINT').then(() => slot('restart_lsn'))).toEqual([{ past: true }]);
  expect(seen).toEqual([]);
});

test('a handler runs in the scope of its own feed, and can close it', async () => {
  const tenants = [];
  const handler = async () =>
    tenants.push((await SQL.oneRow`SELECT current_setting('app.tenant', true) AS tenant`).tenant);
  await SQL.withSettings({ 'app.tenant': 'a' }, () => follow([Note], handler, { publication }));
  const feed = await follow([Note], async () => (await feed.close(), tenants.push('closed')), { publication });
  await run('INSERT INTO notes (id) VALUES (1), (2)');
  await until(() => tenants.toSorted()).toEqual(['a', 'a', 'closed']);
});

test('a table that leaves or joins a class is placed rightly, or reported', async () => {
  await (await collecting([Part], { slot: 'one' })).feed.close();
  await run('INSERT INTO parts VALUES (1); ALTER TABLE parts DETACH PARTITION low');
  const late = await collecting([Part], { slot: 'one' });
  await until(() => late.errors[0]?.message).toContain('Changes of public.low are passed over');

  onTestFinished(() => run('DROP PUBLICATION everything'));
  await run('CREATE PUBLICATION everything FOR ALL TABLES; CREATE TABLE mid PARTITION OF parts DEFAULT');
  const { lines } = await collecting([Note, Part], { publication: 'everything' });
  await run(`ALTER TABLE parts DETACH PARTITION mid; INSERT INTO mid VALUES (2); CREATE TABLE memos (PRIMARY KEY (id)) INHERITS (notes);
    INSERT INTO memos (id) VALUES (3)`);
  await until(lines).toEqual(['insert notes 3']);
  await expect(collecting([Note])).rejects.toThrow('ADD TABLE memos;');
  await run(
    `ALTER TABLE notes RENAME TO old; CREATE TABLE notes (LIKE old); INSERT INTO old (id) VALUES (4); INSERT INTO notes (id) VALUES (5)`,
  );
  await until(lines).toEqual(['insert notes 3', 'insert notes 5']);
});

test.each([
  ['ALTER TABLE parts DETACH PARTITION low; INSERT INTO low VALUES (2)', []],
  ['CREATE TABLE memos () INHERITS (notes); INSERT INTO memos (id) VALUES (2)', ['insert notes 2']],
])('a commit that is streamed before it can be seen is placed rightly: %s', async (text, expected) => {
  onTestFinished(() => run('DROP PUBLICATION everything'));
  await run('CREATE PUBLICATION everything FOR ALL TABLES');
  const { lines } = await collecting([Note, Part], { publication: 'everything' });
  const committing = run(`SET synchronous_commit = on; ${text}`);
  const waiting = `FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
  await until(() => run(`SELECT ${waiting}`)).toHaveLength(1);
  await sleep(300);
  await run(`SELECT pg_cancel_backend(pid) ${waiting}`);
  await committing;
  await run('INSERT INTO notes (id) VALUES (3)');
  await until(() => lines().at(-1)).toBe('insert notes 3');
  expect(lines().slice(0, -1)).toEqual(expected);
});

test('a commit that stays unseen is reported, and holds the feed up no longer', async () => {
  const { lines, errors } = await collecting([Part]);
  const committing = run('SET synchronous_commit = on; INSERT INTO parts VALUES (1)');
  await until(lines).toEqual(['insert parts 1']);
  expect(errors.map(({ message }) => message)).toEqual([expect.stringContaining('public.low cannot be seen yet')]);
  await run(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`);
  await committing;
});

test('each unseen commit is waited for once, however many partitions it changed', async () => {
  await run('CREATE TABLE high PARTITION OF parts FOR VALUES FROM (10) TO (20)');
  const { lines, errors } = await collecting([Part]);
  await run('INSERT INTO parts VALUES (1)');
  await until(lines).toEqual(['insert parts 1']);
  // ANALYZE makes the server describe the first partition again.
  const committing = run(`SET synchronous_commit = on; ANALYZE low; INSERT INTO parts VALUES (2), (12)`);
  await until(lines).toEqual(['insert parts 1', 'insert parts 2', 'insert parts 12']);
  await run(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`);
  await committing;
  expect(errors.map(({ message }) => message)).toEqual([expect.stringContaining('public.low cannot be seen yet')]);
});

test('what a replica identity leaves out is not made up', async () => {
  await run(`ALTER TABLE parts ADD big text, REPLICA IDENTITY FULL; ALTER TABLE parts ALTER big SET STORAGE EXTERNAL;
    ALTER PUBLICATION "${publication}" SET (publish_via_partition_root = true); INSERT INTO parts VALUES (1, repeat('x', 9000));
    ALTER TABLE notes ALTER body SET NOT NULL; CREATE UNIQUE INDEX by_body ON notes (body); ALTER TABLE notes REPLICA IDENTITY USING INDEX by_body;
    INSERT INTO notes (id, body) VALUES (1, 'a')`);
  const { seen, lines } = await collecting([recordClass('parts', { ...Part.fields, big: { type: 'text' } }), Note]);
  await run('UPDATE parts SET id = 2; DELETE FROM parts; UPDATE notes SET id = 2');
  await until(lines).toEqual(['update parts 1', 'delete parts 2', 'update notes null']);
  expect([seen[0].record.big, seen[1].record.big]).toEqual([undefined, undefined]);
  await expect(collecting([recordClass('low', Part.fields)])).rejects.toThrow("Follow the parent's class");
});

test('a value that its field cannot hold is reported and unset, and the slot goes on', async () => {
  await run('ALTER TABLE notes ADD n bigint');
  const { seen, errors } = await collecting(
    [recordClass('notes', { ...Note.fields, n: { type: 'bigint', as: 'number' } })],
    { slot: 'one' },
  );
  await run(`INSERT INTO notes (n, big) VALUES (9007199254740993, repeat('é', 300000)), (1, NULL)`);
  await until(() => seen.map(({ record }) => [record.n, record.big?.length])).toEqual([
    [undefined, 300_000],
    [1, undefined],
  ]);
  expect(errors).toEqual([expect.any(SQL.InvalidValueError)]);
});

test('changes from before a publication had its name are not passed over', async () => {
  await (await collecting([Note], { slot: 'renamed' })).feed.close();
  await run('DROP PUBLICATION IF EXISTS renamed');
  await run(`INSERT INTO notes (body) VALUES ('before')`);
  await run(`ALTER PUBLICATION "My, 'Pub'" RENAME TO renamed`);
  await run(`INSERT INTO notes (body) VALUES ('after')`);
  const { seen, errors, feed } = await collecting([Note], { slot: 'renamed', publication: 'renamed' });
  await until(() => errors.length).toBeGreaterThan(1);
  expect(seen).toEqual([]);
  expect(errors[1].message).toMatch(/no publication "renamed" when some changes were made/);
  await feed.close();
  await until(() => run('SELECT FROM pg_replication_slots WHERE active')).toEqual([]);
  await run(errors[0].message.split('again: ')[1]);
  const again = await collecting([Note], { slot: 'renamed', publication: 'renamed' });
  await run(`INSERT INTO notes (body) VALUES ('new')`);
  await until(again.lines).toEqual(['insert notes 3']);
});

test('a feed says which changes will not arrive, and how to mend that', async () => {
  await run(`ALTER PUBLICATION "My, 'Pub'" SET (publish = 'insert, truncate');
    CREATE UNLOGGED TABLE high PARTITION OF parts FOR VALUES FROM (10) TO (20)`);
  const first = await collecting([Part]);
  await first.feed.close();
  expect(first.errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(/in high will not arrive/),
    expect.stringMatching(/sends no update or delete/),
  ]);
  for (const { message } of first.errors) await run(message.split('run: ')[1]);
  const { lines, errors } = await collecting([Part]);
  await run('INSERT INTO parts VALUES (11); DELETE FROM parts');
  await until(lines).toEqual(['insert parts 11', 'delete parts 11']);
  await run('ALTER TABLE other SET UNLOGGED');
  await expect(collecting([recordClass('other', { n: { type: 'integer' } })])).rejects.toThrow('SET LOGGED');
  expect(errors).toEqual([]);
});

test('no timeout of the session ends a feed whose handler is slow', async () => {
  const known = await run(
    `SELECT name FROM pg_settings WHERE name ~ '^(statement|transaction|lock|idle.*session|wal_sender)_timeout$'`,
  );
  const options = known.map(({ name }) => `-c ${name}=400`).join(' ');
  const [seen, errors] = [[], []];
  async function slowly({ key }) {
    await sleep(900);
    seen.push(key);
  }
  const url = `${server.url}?options=${encodeURIComponent(options)}`;
  await follow([Note], slowly, { publication, slot: 'slow', url, onError: (error) => errors.push(error) });
  // More than the sockets hold, so that the server waits inside its transaction.
  await run(`INSERT INTO notes (big) SELECT repeat('x', 8000000) FROM generate_series(1, 4)`);
  await until(() => seen.length).toBe(4);
  expect([seen, errors]).toEqual([[1, 2, 3, 4], []]);
});

test.each([
  ['no key', '(n int)'],
  [
    'a stored column in a full identity',
    '(n int PRIMARY KEY, m int GENERATED ALWAYS AS (n + 1) STORED); ALTER TABLE odd REPLICA IDENTITY FULL',
  ],
  ['a stored column as its key', '(n int, m int GENERATED ALWAYS AS (n + 1) STORED PRIMARY KEY)'],
  [
    'a virtual column in a full identity',
    '(n int PRIMARY KEY, m int GENERATED ALWAYS AS (n + 1) VIRTUAL); ALTER TABLE odd REPLICA IDENTITY FULL',
  ],
])('the SQL that publishes a table with %s leaves its updates working', async (_, definition) => {
  const [{ hasVirtual }] = await run(`SELECT current_setting('server_version_num')::int >= 180000 AS "hasVirtual"`);
  const Odd = recordClass('odd', { n: { type: 'integer' } });
  for (const name of ['for_odd', publication]) {
    await run(`DROP PUBLICATION IF EXISTS for_odd; DROP TABLE IF EXISTS odd;
      CREATE TABLE odd ${hasVirtual ? definition : definition.replace('VIRTUAL', 'STORED')}; INSERT INTO odd VALUES (1)`);
    const error = await collecting([Odd], { publication: name }).catch((error) => error);
    await run(error.message.split('Run: ')[1]);
    const { seen, feed } = await collecting([Odd], { publication: name });
    await run('UPDATE odd SET n = 2');
    await until(() => seen.map(({ record }) => record.n)).toEqual([2]);
    await feed.close();
  }
});

test('a table that is renamed under a running feed is reported', async () => {
  const { errors } = await collecting([Note]);
  await run(`ALTER TABLE notes RENAME TO memos; INSERT INTO memos (body) VALUES ('a')`);
  await until(() => errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(/public.memos are passed over/),
  ]);
});
