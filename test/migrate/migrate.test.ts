import fs from 'node:fs';
import { createMigration, migrateDown, migrateUp, seed, SqlFileError } from 'pgrecord/migrate';
import { describe, expect, inject, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
const waitsOn = (event) =>
  expect.poll(
    () => db.observe('SELECT FROM pg_stat_activity WHERE wait_event = $1 AND datname = current_database()', [event]),
    { timeout: 20_000 },
  );

test('files of every kind run once, in numeric order, a late-merged one too', async () => {
  const folder = scratch({
    '10_last.SQL': add('10'),
    '2_module.mjs': `export const up = (conn) => conn.query("${add('2').trim()}");`,
    '3_common.cjs': `module.exports = { up: (conn) => conn.query("${add('3').trim()}") };`,
    '9_comments.sql': '-- nothing yet',
    'helper.js': 'throw 1',
    'README.md': '',
  });
  const names = ['2_module', '3_common', '9_comments', '10_last'];
  expect([await migrateUp({ dir: folder.dir, dryRun: true }), await log()]).toEqual([names, []]);
  expect(await db.observe(`SELECT to_regclass('pgrecord_migrations') AS t`)).toEqual([{ t: null }]);
  expect(await migrateUp({ dir: folder.dir })).toEqual(names);
  folder.write({ '1_late.sql': add('1') });
  expect([await migrateUp({ dir: folder.dir }), await migrateUp({ dir: folder.dir })]).toEqual([['1_late'], []]);
  expect(await log()).toEqual(['2', '3', '10', '1']);
});

test('create names files so that they sort in the order of creation', async () => {
  const dir = scratch().path('new');
  for (const name of ['z: add users', '../a']) await createMigration(name, { dir });
  expect(await migrateUp({ dir })).toEqual([
    expect.stringMatching(/^\d{14}_z_add_users$/),
    expect.stringMatching(/^\d{14}_a$/),
  ]);
});

test('down undoes the one applied last, or refuses', async () => {
  const { dir, write } = scratch({
    '1_a.sql': `${add('a')}-- pgrecord: down\n-- no way`,
    '3_c.sql': `${add('c\n-- pgrecord: down\n')}-- pgrecord: down\n${add('undo c')}`,
  });
  expect(await migrateDown({ dir })).toBeNull();
  await migrateUp({ dir });
  write({ '2_b.mjs': `export function up() {} export const down = (conn) => conn.query("${add('undo b').trim()}");` });
  await migrateUp({ dir });
  expect([await migrateDown({ dir, dryRun: true }), await migrateDown({ dir }), await migrateDown({ dir })]).toEqual([
    '2_b',
    '2_b',
    '3_c',
  ]);
  await expect(migrateDown({ dir })).rejects.toThrow('cannot be undone');
  expect([(await log()).slice(2), await states({ dir })]).toEqual([
    ['undo b', 'undo c'],
    ['1_a applied', '2_b pending', '3_c pending'],
  ]);
});

test('an edited or renamed file stops the run; other line ends, encodings and down parts do not', async () => {
  const folder = scratch({ '1_a.sql': add('a'), '2_b.sql': add('b') });
  await migrateUp({ dir: folder.dir });
  folder.write({
    '1_a.sql': Buffer.from(`\uFEFF${add('a').replace('\n', '\r\n')}-- pgrecord: down\r\nSELECT 1`, 'utf16le'),
    '3_c.sql': add('c'),
  });
  fs.renameSync(folder.path('2_b.sql'), folder.path('2_renamed.sql'));
  await expect(migrateUp({ dir: folder.dir })).rejects.toThrow('it was applied as 2_b');
  fs.rmSync(folder.path('2_renamed.sql'));
  expect(await states(folder)).toEqual(['1_a applied', '3_c pending', '2_b missing']);
  folder.write({ '1_a.sql': add('edited') });
  await expect(migrateUp({ dir: folder.dir })).rejects.toThrow(/1_a.sql: it was edited/);
  expect([(await states(folder))[0], await log()]).toEqual(['1_a changed', ['a', 'b']]);
});

test('a history table in format 1 opens', async () => {
  await db.observe(`CREATE TABLE pgrecord_migrations (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL UNIQUE,
      checksum text NOT NULL, applied_at timestamptz NOT NULL DEFAULT now());
    INSERT INTO pgrecord_migrations (name, checksum) VALUES ('1_a', encode(sha256('SELECT 1;'), 'hex'))`);
  const folder = scratch({ '1_a.sql': '\nSELECT 1;\n-- pgrecord: down\nSELECT 2;', '2_b.sql': '' });
  expect([await migrateUp({ dir: folder.dir }), await states(folder)]).toEqual([
    ['2_b'],
    ['1_a applied', '2_b applied'],
  ]);
});

describe('a failure', () => {
  test('names the file, the line and the server’s message, and undoes that file', async () => {
    const folder = scratch({
      '1_a.sql': add('a'),
      '2_b.sql': `${add('b')}\n/* two\nlines */ SELECT '😀😀😀😀',\nnope;`,
      '3_c.sql': add('c'),
    });
    const error = await rejection(migrateUp({ dir: folder.dir }));
    expect(error).toBeInstanceOf(SqlFileError);
    expect([error.message, error.line, error.cause.code]).toEqual([
      `${folder.path('2_b.sql')}:5: column "nope" does not exist`,
      5,
      '42703',
    ]);
    expect([await log(), await states(folder)]).toEqual([['a'], ['1_a applied', '2_b pending', '3_c pending']]);
  });

  test('without a transaction says that part of the file stays', async () => {
    const folder = scratch({ '1_a.sql': `-- pgrecord: no-transaction\n${add('a')}SELECT 1 / 0` });
    await expect(migrateUp({ dir: folder.dir })).rejects.toThrow(/:3: division by zero.*stay applied/);
    expect([await log(), await states(folder)]).toEqual([['a'], ['1_a pending']]);
  });

  test.each([
    ['2_b.sql', `SELECT 1;\nCOMMIT;\nSELECT 2`, /:2: .*COMMIT would break/],
    ['2_b.sql', `SELECT 1;\n\\i other.sql`, /:2: \\i is a psql meta-command/],
    ['2_b.sql', `\nSELECT 'open`, /:2: a string starts here/],
    ['2_b.sql', `SELECT 1;\n-- pgrecord: no-transaction`, /:2: .*first line/],
    ['2_b.sql', Buffer.from(`\nSELECT 'é'`, 'latin1'), /2_b.sql:2: the bytes are not UTF-8/],
    ['2_b.sql', Buffer.from([0xff, 0xfe, 0, 0, 0x53, 0, 0, 0]), /2_b.sql:1: the bytes are not/],
    ['2_b.sql', `SELECT 1;\n-- down\nDROP TABLE log`, /:2: .*pgrecord: down/],
    ['2_b.sql', `SELECT\u00A01`, /:1: a no-break space/],
    ['2_b.sql.txt', '', /would never run/],
    ['2_b.down.sql', 'DROP TABLE log', /seems to undo a migration/],
    ['1_a.js', '', /same name/],
    ['unnumbered.sql', '', /starts with a number/],
    ['2_b.mjs', 'export const down = 1', /does not export a function up/],
  ])('in %s is found before anything runs (%#)', async (name, content, message) => {
    await expect(migrateUp({ dir: scratch({ '1_a.sql': add('a'), [name]: content }).dir })).rejects.toThrow(message);
    expect(await log()).toEqual([]);
  });
});

test('a file may wrap itself in BEGIN and COMMIT, and its settings end with it', async () => {
  const { dir } = scratch({
    '1_dump.sql': `BEGIN; ${add('a')} SELECT set_config('search_path', '', false); SET ROLE pg_monitor; COMMIT;`,
    '2_b.sql': add('b'),
  });
  await migrateUp({ dir, historySchema: 'own "schema"' });
  expect([await log(), await db.observe('SELECT FROM "own ""schema""".pgrecord_migrations')]).toEqual([
    ['a', 'b'],
    [{}, {}],
  ]);
});

test('racing runners apply each file once, and do not deadlock a concurrent index build', async () => {
  const { dir } = scratch({
    '1_a.sql': add('a'),
    '2_index.sql': '-- pgrecord: no-transaction\nSELECT pg_sleep(0.5);\nCREATE INDEX CONCURRENTLY ON log (entry);',
    '3_c.sql': add('c'),
  });
  const applied = await Promise.all(range(4, () => migrateUp({ dir, url: db.url })));
  expect([applied.flat(), await log()]).toEqual([
    ['1_a', '2_index', '3_c'],
    ['a', 'c'],
  ]);
});

test('a killed runner leaves its file not applied at all', async () => {
  const folder = scratch({ '1_a.sql': `${add('a')}SELECT pg_advisory_xact_lock(1);` });
  const blocker = await db.pool.connect();
  await blocker.query('SELECT pg_advisory_lock(1)');
  const running = pgrecord(db.url, ['migrate', 'up', '--dir', folder.dir]);
  await waitsOn('advisory').toHaveLength(1);
  running.child.kill('SIGKILL');
  await running;
  blocker.release(true);
  expect([await migrateUp({ dir: folder.dir }), await log()]).toEqual([['1_a'], ['a']]);
});

test('in the command, a module’s calls join its transaction, and a failure names its line', async () => {
  const { dir } = scratch({
    '1_a.mjs': `import SQL from 'pgrecord';\nexport async function up() {\n await SQL.query("${add('a').trim()}");\n await SQL.query('nonsense');\n}`,
  });
  expect(await pgrecord(db.url, ['migrate', 'up', '--dir', dir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('1_a.mjs:4: syntax error'),
  });
  expect(await log()).toEqual([]);
});

test('a TypeScript module runs where Node can load it, and says what it needs elsewhere', async () => {
  const { dir } = scratch({ '1_a.ts': 'export function up(conn: unknown): void {}' });
  const { stdout, stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', dir]);
  expect(stdout + stderr).toContain(process.features.typescript ? 'Applied 1_a' : '--import tsx');
});

test('seeds run in order, all or none', async () => {
  const folder = scratch({
    'users.sql': add('users'),
    '10.sql': add('10'),
    '9.mjs': `export const seed = (conn) => conn.query("${add('9').trim()}");`,
  });
  expect(await seed({ dir: folder.dir })).toEqual(['9', '10', 'users']);
  folder.write({ 'z.sql': 'SELECT 1 / 0' });
  await expect(seed({ dir: folder.dir })).rejects.toThrow('z.sql:1: division by zero');
  expect(await log()).toEqual(['9', '10', 'users']);
});

test('a module that sets another default pool still reaches the database that was named', async () => {
  const module = `import SQL from 'pgrecord'; SQL.connect(); export const up = () => SQL.query("${add('a').trim()}"), seed = up;`;
  const { dir } = scratch({ '1_a.mjs': module });
  for (const command of [['migrate', 'up'], ['seed']]) {
    expect(await pgrecord(inject('serverUrl'), [...command, '--dir', dir, '--url', db.url])).toMatchObject({ code: 0 });
  }
  expect(await log()).toEqual(['a', 'a']);
});

test('a module that commits by hand is told that its work stays', async () => {
  const { dir } = scratch({ '1_a.mjs': `export const up = (conn) => conn.query("${add('a').trim()} COMMIT");` });
  await expect(migrateUp({ dir })).rejects.toThrow('may stay applied');
});

test('a file that was applied while still empty can be undone and applied again', async () => {
  const { dir } = scratch();
  const file = await createMigration('early', { dir });
  await migrateUp({ dir });
  fs.writeFileSync(file, `${add('a')}-- pgrecord: down\nDROP TABLE log;`);
  await expect(migrateUp({ dir })).rejects.toThrow('still empty');
  await migrateDown({ dir });
  await migrateUp({ dir });
  await expect(seed({ dir })).rejects.toThrow('migration with a down part');
  expect(await log()).toEqual(['a']);
});

test('a call that a module did not await fails the command', async () => {
  const { dir } = scratch({
    '1.mjs': `import SQL from 'pgrecord'; export function seed() { setTimeout(() => SQL.query('SELECT 1 / 0'), 300); }`,
  });
  expect(await pgrecord(db.url, ['seed', '--dir', dir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing awaited'),
  });
});
