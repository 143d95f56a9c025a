import { migrateBaseline, migrateUp } from 'pgrecord/migrate';
import { expect, test } from 'vitest';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
const folderOf = (pattern) => scratch(Object.fromEntries([1, 2, 3].map((n) => [pattern.replace('#', n), add(n)])));
const table = (name, columns, rows) => `CREATE TABLE ${name} AS SELECT * FROM (VALUES ${rows}) AS t (${columns})`;
const flyway = (rows) => table('flyway_schema_history', 'installed_rank, version, type, success', rows);
const prisma = (rows) => table('_prisma_migrations', 'migration_name, finished_at, rolled_back_at', rows);

test('baseline records without running, up to a name or a number', async () => {
  const { dir } = folderOf('00#_a.up.sql');
  const run = async (...args) => (await pgrecord(db.url, ['migrate', 'baseline', '--dir', dir, ...args])).stdout;
  expect(await run('--to', '001_a', '--dry-run')).toBe('Would record 001_a.up\n');
  expect(await db.observe(`SELECT to_regclass('pgrecord_migrations') AS t`)).toEqual([{ t: null }]);
  await expect(migrateBaseline({ dir, to: '4' })).rejects.toThrow('No migration is called "4"');
  expect([await run('--to', '2'), await run('--to', '002_a.up.sql')]).toEqual([
    'Recorded 001_a.up\nRecorded 002_a.up\n',
    'Nothing to record.\n',
  ]);
  expect([await migrateUp({ dir, dryRun: true }), await migrateBaseline({ dir }), await log()]).toEqual([
    ['003_a.up'],
    ['003_a.up'],
    [],
  ]);
  expect(await pgrecord(db.url, ['migrate', 'up', '--dir', dir, '--to', '1'])).toMatchObject({ code: 1 });
});

test('baseline takes a file that up would refuse', async () => {
  const folder = scratch({ 'V1__a.sql': 'TABLE ${schema}.a', 'V2__b.sql': add('b') });
  await migrateBaseline({ dir: folder.dir, to: 'V1' });
  expect([await migrateUp({ dir: folder.dir }), await log()]).toEqual([['V2__b'], ['b']]);
});

test.each([
  ['golang-migrate', '00#_a.up.sql', table('schema_migrations', 'version, dirty', '(2, false)')],
  ['dbmate', '2024010112000#_a.sql', table('schema_migrations', 'version', `('20240101120001'), ('20240101120002')`)],
  [
    'goose',
    '0000#_a.sql',
    table(
      'goose_db_version',
      'id, version_id, is_applied',
      '(1, 0, true), (2, 1, true), (3, 2, true), (9, 3, true), (10, 3, false)',
    ),
  ],
  ['sqlx', '#_a.up.sql', table('_sqlx_migrations', 'version, success', '(1, true), (2, true)')],
  [
    'Diesel',
    '2024-01-0#-120000_a/up.sql',
    table('__diesel_schema_migrations', 'version', `('20240101120000'), ('20240102120000')`),
  ],
  [
    'Prisma',
    '#_a/migration.sql',
    prisma(`('1_a', now(), NULL), ('2_a', NULL, now()), ('2_a', now(), NULL), ('3_a', NULL, now())`),
  ],
  [
    'Flyway',
    'V1_#__a.sql',
    flyway(
      `(1, '1.1', 'BASELINE', true), (2, '1.2', 'SQL', true), (3, NULL, 'SQL', true), (9, '1.3', 'SQL', true), (10, '1.3', 'UNDO_SQL', true)`,
    ),
  ],
  ['node-pg-migrate', '#_a.sql', table('pgmigrations', 'name', `('1_a'), ('2_a')`)],
  ['sql-migrate', '#-a.sql', table('gorp_migrations', 'id', `('1-a.sql'), ('2-a.sql')`)],
  ['Atlas', '#_a.sql', table('atlas_schema_revisions', 'version, type, applied, total', `('2', 1, 0, 0)`)],
  ['tern', '00#_a.sql', table('schema_version', 'version', '(2)')],
])('up stops where %s has been, and baseline takes over what it applied', async (_, pattern, history) => {
  const { dir } = folderOf(pattern);
  await db.observe(history);
  await expect(migrateUp({ dir })).rejects.toThrow(/applied 2 of these.*pgrecord migrate baseline --to \S*2/);
  expect([(await migrateBaseline({ dir })).length, await migrateBaseline({ dir }), await log()]).toEqual([2, [], []]);
  await migrateUp({ dir });
  expect(await log()).toEqual(['3']);
});

test('a gap in the other history stays pending', async () => {
  const folder = folderOf('#.sql');
  await db.observe(table('schema_migrations', 'version', `('1'), ('3')`));
  await expect(migrateUp({ dir: folder.dir })).rejects.toThrow(/migrate baseline$/);
  await migrateBaseline({ dir: folder.dir });
  expect(await states(folder)).toEqual(['1 applied', '2 pending', '3 applied']);
});

test.each([
  ['#_a.up.sql', table('schema_migrations', 'version, dirty', '(2, true)')],
  ['#_a/migration.sql', prisma(`('1_a', now(), NULL), ('2_a', NULL, NULL)`)],
  ['V#__a.sql', flyway(`(1, '1', 'SQL', true), (2, '2', 'SQL', false)`)],
])('a migration that failed in the other tool needs --to (%s)', async (pattern, history) => {
  const { dir } = folderOf(pattern);
  await db.observe(history);
  for (const call of [migrateUp, migrateBaseline])
    await expect(call({ dir })).rejects.toThrow(/2_+a\S* failed.*--to NAME/);
  await migrateBaseline({ dir, to: '1' });
  await migrateUp({ dir });
  expect(await log()).toEqual(['2', '3']);
});

test('a table that is empty, or is about other files, stops nothing', async () => {
  await db.observe(`${table('schema_migrations', 'version', `('20240101'), ('x'), (NULL)`)};
    CREATE TABLE pgmigrations (name text); ${table('schema_version', 'other', '(5)')}`);
  const { dir } = folderOf('#.sql');
  await expect(migrateBaseline({ dir })).rejects.toThrow('lists none');
  await migrateUp({ dir });
  expect(await log()).toEqual(['1', '2', '3']);
});

test('a table that may not be read does not make baseline record everything', async () => {
  await db.observe(`${table('schema_migrations', 'version', `('1')`)}; GRANT ALL ON SCHEMA public TO pg_monitor`);
  const pool = db.newPool({ options: '-c role=pg_monitor' });
  await expect(migrateBaseline({ dir: folderOf('#.sql').dir, pool })).rejects.toThrow('may not be read');
});

test('a migration that alters the history table of its old tool is told what to do', async () => {
  const folder = scratch({ '2_a.up.sql': 'ALTER TABLE schema_migrations ADD note text' });
  await expect(migrateUp({ dir: folder.dir })).rejects.toThrow(/history of another tool.*create the table, empty/);
  folder.write({ '1_a.up.sql': 'CREATE TABLE schema_migrations (version bigint, dirty boolean)' });
  expect(await migrateUp({ dir: folder.dir })).toEqual(['1_a.up', '2_a.up']);
});

test.each([
  ['two files of one number', ['2_a.sql', '2_b.sql'], table('schema_migrations', 'version', `('2')`)],
  ['a file with a new number', ['2_a.sql'], table('pgmigrations', 'name', `('1_a')`)],
  ['a folder with a new number', ['2_a/migration.sql'], prisma(`('1_a', now(), NULL)`)],
])('a history that cannot tell asks for --to: %s', async (_, names, history) => {
  const { dir } = scratch(Object.fromEntries(names.map((name) => [name, add(name)])));
  await db.observe(history);
  for (const call of [migrateUp, migrateBaseline]) await expect(call({ dir })).rejects.toThrow(/that of 2_a.*--to/);
});
