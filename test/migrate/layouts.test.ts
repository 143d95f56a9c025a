import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { createMigration, migrateDown, migrateUp, runJob, seed } from 'pgrecord/migrate';
import { expect, test } from 'vitest';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
const [UP, DOWN] = [add('up'), add('down')];
const INDEX = 'CREATE INDEX CONCURRENTLY i ON log (entry);\n';
const NO_INDEX = 'DROP INDEX CONCURRENTLY i;\n';
const order = (files) =>
  migrateUp({ dir: scratch(Object.fromEntries(files.map((name) => [name, '']))).dir, dryRun: true });

const MARKED = {
  dbmate: `-- migrate:up\n${UP}\n-- migrate:down\n${DOWN}`,
  goose: `-- +goose Up\n-- +goose StatementBegin\n${UP}-- +goose StatementEnd\n-- +goose Down\n${DOWN}`,
  'goose in lower case': `--+goose up\n${UP}--+goose down\n${DOWN}`,
  'sql-migrate, down first': `-- +migrate Down\n${DOWN}-- +migrate Up\n${UP}`,
  'node-pg-migrate': `-- Up Migration\n${UP}-- Down Migration\n${DOWN}`,
  'node-pg-migrate, down first': `---- down migration: all of it\n${DOWN}---- up migration\n${UP}`,
  'node-pg-migrate, with sentences': `-- Up Migration for a\n${UP}-- Down Migration for a\n${DOWN}`,
  'node-pg-migrate, after no semicolon': `-- Up Migration\n${UP.replace(';', '')}-- Down Migration for a\n${DOWN}`,
  'node-pg-migrate, above a comment': `-- Up Migration\n${UP}-- down migrations\n-- DROP TABLE a;\n${DOWN}`,
  'dbmate with a remark': `-- migrate:up\n${UP}-- migrate:down drop it\n${DOWN}`,
  'ours, with a sentence': `${UP}-- pgrecord: down\n-- Up migration: it added a row\n${DOWN}`,
  tern: `${UP}---- create above / drop below ----\n${DOWN}`,
};

test.each([
  ...Object.entries(MARKED).map(([tool, text]) => [tool, { '1_a.sql': text }]),
  ['Prisma', { '20240101_a/migration.sql': UP, '20240101_a/down.sql': DOWN, 'migration_lock.toml': '' }],
  ['Diesel', { '2024-01-01-093000_a/up.sql': UP, '2024-01-01-093000_a/down.sql': DOWN, '.keep': '' }],
  ['golang-migrate', { '000001_a.up.sql': UP, '000001_a.down.sql': `-- down\n${DOWN}` }],
  ['golang-migrate, titles apart', { '1_create.up.sql': UP, '1_drop.down.sql': DOWN }],
  ['Flyway', { 'V1_2__a.sql': UP, 'U1.2__drop_a.sql': DOWN }],
  ['underscores', { '001_a_up.sql': UP, '001_a_down.sql': DOWN }],
  ['dashes', { '001-a-UP.sql': UP, '001-a-DOWN.sql': DOWN }],
  ['words in the middle', { '001_up_a.sql': UP, '001_down_a.sql': DOWN }],
  ['Postgrator', { '001.do.shut-down.sql': UP, '001.undo.shut-down.sql': DOWN }],
  ['capitals', { '001_aUp.sql': UP, '001_aDown.sql': DOWN }],
  ['letters', { '123-U.sql': UP, '123-d.sql': DOWN }],
  ['a V and a word', { 'V1__a.sql': UP, 'V1__a_rollback.sql': DOWN }],
  ['a zero more', { 'V1.0__a.sql': UP, 'U1__a.sql': DOWN }],
  [
    'headers',
    {
      '1.up.sql': `-- Up migration: a\n-- Down migration: see there\n${UP}`,
      '1.down.sql': `-- Up migration: undone\n${DOWN}`,
    },
  ],
  ['yoyo', { '0001.a.sql': UP, '0001.a.rollback.sql': DOWN }],
  ['a plain name', { '1_shut_down.sql': UP, '1_shut_down_undo.sql': DOWN }],
])('%s: up runs the one part, and down the other', async (_, files) => {
  const { dir } = scratch(files);
  const onIgnored = (file) => expect.unreachable(file);
  const names = await migrateUp({ dir, onIgnored });
  expect([names.length, await log(), await migrateUp({ dir })]).toEqual([1, ['up'], []]);
  expect([await migrateDown({ dir }), await log()]).toEqual([names[0], ['up', 'down']]);
});

test.each([
  ['dbmate', { '1.sql': `-- migrate:up transaction:false\n${INDEX}-- migrate:down transaction:false\n${NO_INDEX}` }],
  ['goose', { '1.sql': `-- +goose Up\n-- +goose NO TRANSACTION\n${INDEX}-- +goose Down\n${NO_INDEX}` }],
  ['sql-migrate', { '1.sql': `-- +migrate Up notransaction\n${INDEX}-- +migrate Down notransaction\n${NO_INDEX}` }],
  ['a line of one word', { '1.sql': `-- noTransaction\n-- Up Migration\n${INDEX}-- Down Migration\n${NO_INDEX}` }],
  [
    'tern',
    {
      '1.sql': `---- tern: disable-tx ----\n${INDEX}---- create above / drop below ----\n---- tern: disable-tx ----\n${NO_INDEX}`,
    },
  ],
  ['sqlx', { '1.sql': `-- no-transaction\n${INDEX}`, '1.down.sql': `-- no-transaction\n${NO_INDEX}` }],
  [
    'sqlx, with a reason',
    { '1.sql': `-- no-transaction: it builds an index\n${INDEX}`, '1.down.sql': `-- no-transaction!\n${NO_INDEX}` },
  ],
  [
    'a routine that commits',
    { '1.up.sql': 'DO $$ BEGIN CREATE INDEX i ON log (id); COMMIT; END $$', '1.down.sql': NO_INDEX },
  ],
  [
    'dbmate, after a COMMIT',
    { '1.sql': `-- migrate:up\nLOCK log; COMMIT; ${INDEX}BEGIN;\n-- migrate:down\nCOMMIT; ${NO_INDEX}` },
  ],
  ['Diesel, after a COMMIT', { '1/up.sql': `COMMIT; ${INDEX}BEGIN;`, '1/down.sql': 'DROP INDEX i' }],
  ['Diesel', { '1/up.sql': INDEX, '1/down.sql': NO_INDEX, '1/metadata.toml': 'run_in_transaction = false # why\n' }],
  ['Postgrator', { '1.do.a.sql': INDEX, '1.undo.a.sql': NO_INDEX }],
  ['golang-migrate', { '1_a.up.sql': INDEX, '1_a.down.sql': NO_INDEX }],
  ['Prisma', { '1/migration.sql': `BEGIN; SELECT 1; COMMIT;\n${INDEX}`, '1/down.sql': NO_INDEX }],
  ['Flyway', { 'V1__a.sql': INDEX, 'U1__a.sql': NO_INDEX }],
  [
    'Flyway, by its settings',
    {
      'V1__a.sql': `DO $$ BEGIN CREATE INDEX i ON log (id); COMMIT; END $$`,
      'V1__a.sql.conf': 'executeInTransaction=false',
      'U1__a.sql': NO_INDEX,
    },
  ],
])('%s: it can run without a transaction', async (_, files) => {
  const { dir } = scratch(files);
  const indexes = () => db.observe(`SELECT FROM pg_indexes WHERE indexname = 'i'`);
  await migrateUp({ dir, onIgnored: (file) => expect.unreachable(file) });
  expect(await indexes()).toEqual([{}]);
  await migrateDown({ dir });
  expect(await indexes()).toEqual([]);
});

test.each([
  ['1.sql', `-- migrate:up\n${UP}SELECT 1 / 0;\n-- migrate:down transaction:false\n`],
  ['1/migration.sql', `\n${UP}SELECT 1 / 0;`],
  ['V1__a.sql', `\n${UP}SELECT 1 / 0;`],
])('%s is otherwise applied wholly or not at all', async (name, text) => {
  await expect(migrateUp({ dir: scratch({ [name]: text }).dir })).rejects.toThrow(`${name}:3: division by zero`);
  expect(await log()).toEqual([]);
});

test.each([
  ...[
    '-- DOWN',
    '-- Down Migration (rollback)',
    '-- Down: drop it',
    '-- ROLLBACK / DOWN',
    '-- down:begin',
    '-- goose Down',
    '-- pg-migrate: down',
    '--//@UNDO',
    '-- !Downs',
    '-- ==== DOWN ====',
    '-- +micrate Down',
    '-- Down Migration',
    '/* rollback */',
    '-- down.sql --',
    '-- @migrate/down',
  ].map((mark) => [{ '2.sql': `${UP}${mark}\n${DOWN}` }, /2.sql:2: .*make it "-- pgrecord: down"/]),
  [{ '2.sql': `-- down\n${DOWN}-- up\n${UP}` }, /2.sql:1: .*undoing part/],
  [{ '2.sql': `-- Up migration: a\n-- Down migration: none\n${UP}` }, /2.sql:2: .*none would be applied/],
  [{ '2.sql': `-- Up migration\n-- Down migration for a\n${DOWN}` }, /2.sql:2: .*none would be applied/],
  [{ '2.sql': `-- Up migration of a\n-- Down migration of a\n${DOWN}` }, /2.sql:2: .*none would be applied/],
  [{ '2.sql': `${UP}-- Up Migration\n${UP}-- Down Migration\n` }, /2.sql:1: .*skips what is above/],
  [{ '2.sql': `${UP}-- +migrate Up\n${UP}` }, /2.sql:1: .*skips what is above/],
  [{ '2.sql': `-- Up Migration\n${UP}-- Down Migration\n${DOWN}-- Up Migration\n${UP}` }, /2.sql:5: .*only the first/],
  [{ '20240101120000_a.sql': `BEGIN; SET LOCAL ROLE pg_monitor; COMMIT; ${UP}` }, /BEGIN would break.*no-transaction/],
  [{ 'backfill.sql': UP }, /starts with a number/],
  [{ '2_up_create_a.sql': UP, '2_down_drop_a.sql': DOWN }, /Name the two alike/],
  [{ '2_sign_up.sql': UP, '2_add_drill_down.sql': UP }, /rename it if it is one itself/],
  [{ '2.sql': 'PGDMP\0\0' }, /pg_restore/],
  [{ '2.sql': `\\restrict a\n${UP}` }, /cut short/],
  [{ '2_b.undo.sql': DOWN }, /Name the two alike/],
  [{ '2_b_up.sql': UP, '2_b_down.sql': DOWN, '3_c_down.sql': DOWN }, /3_c_down.sql: .*Name the two alike/],
  [{ '2_create_b.sql': UP, '2_drop_b_down.sql': DOWN }, /Name the two alike/],
  [{ '2_b.sql': UP, '2_b.down.sql': DOWN, '2_b.undo.sql': DOWN }, /undoes the same migration/],
  [{ 'U2__b.sql': DOWN }, /Name the two alike/],
  [{ 'R__views.sql': '' }, /repeatable.*pgrecord run/],
  [{ 'B2__all.sql': '' }, /baseline migrations.*Move it/],
  [{ 'afterMigrate.sql': '' }, /callbacks.*pgrecord run/],
  [{ 'V2_b.sql': '' }, /V1__name.sql. Rename it/],
  [{ 'V2__b.sql': "-- ${a}\nSELECT '${flyway:user}'" }, /:2: placeholders.*V2__b.sql.conf/],
  [{ 'V2__b.sql': 'TABLE ${schema}.b' }, /:1: placeholders/],
  [{ 'V2__b.sql': '', 'V2__b.sql.conf': 'shouldExecute=${a}==b' }, /shouldExecute is not supported/],
  [{ '2.sql': "-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${A}'" }, /:2: variables/],
  [{ '2.sql': "SELECT '{{.name}}';\n---- create above / drop below ----" }, /:1: variables and templates/],
])('%j is refused with a remedy, before anything runs', async (files, message) => {
  await expect(migrateUp({ dir: scratch({ '1.sql': UP, ...files }).dir })).rejects.toThrow(message);
  expect(await log()).toEqual([]);
});

test('what only resembles an undo script or a mark is applied', async () => {
  const { dir } = scratch({
    '1_shut_down.sql': `-- Rollback\n${add('1')}-- Down migration is not possible\n-- round down\n${add('2')}-- down\n`,
    '2_undo_log.sql': `SELECT 1, -- down\n2;\n${add('3\n-- migrate:down\n')}SAVEPOINT a;\n-- rollback\nROLLBACK TO a;`,
    '2.5_revert.sql': `-- Up migration for a.\n-- Down migration is not provided.\nSELECT;\n-- Rollback\n-- DROP TABLE a;\n${add('4')}`,
    '2.6_header.sql': `-- Up Migration\n-- Down migration is not provided.\n${add('5')}`,
    'V3__scale_down.sql': add('${a}'),
    'V3__scale_down.sql.conf': 'placeholderReplacement=false',
  });
  await migrateUp({ dir });
  expect(await log()).toEqual(['1', '2', '3\n-- migrate:down\n', '4', '5', '${a}']);
});

test('a file with several parts of each kind runs all of one kind', async () => {
  const part = (n) => `-- migrate:up\n${add(`up ${n}`)}-- migrate:down\n${add(`down ${n}`)}`;
  const { dir } = scratch({ '1.sql': part(1) + part(2) });
  await migrateUp({ dir });
  expect(await log()).toEqual(['up 1', 'up 2']);
});

test.each([...Object.entries(MARKED), ['a look-alike', `${UP}--//@UNDO\n${DOWN}`]])(
  'a job and a seed refuse the down part of %s',
  async (_, text) => {
    const folder = scratch({ '1.sql': text });
    await expect(runJob(folder.path('1.sql'))).rejects.toThrow('down part');
    await expect(seed({ dir: folder.dir })).rejects.toThrow('down part');
    expect(await log()).toEqual([]);
  },
);

test.each(['a_down.sql', 'b.down.sql'])('a seed refuses %s', async (name) => {
  await expect(seed({ dir: scratch({ 'a_up.sql': UP, [name]: DOWN }).dir })).rejects.toThrow('undo script');
  expect(await log()).toEqual([]);
});

test('every number of a name counts', async () => {
  for (const names of [
    ['2__a', '2.9__b', '2.10__c', '2.10.1__d', '10__e'],
    ['V1__a', 'V1_2__b', 'V1.9__c', 'V1_10__d', 'V2'],
    ['2_01_a', '2_01b_a', '2_02_a', '2_view', '3__a', '3_1__a'],
    ['1_2fa', '1_step9', '1_step10', '2024-9-1_a', '2024-10-1_a'],
  ])
    expect(await order(names.map((name) => `${name}.sql`))).toEqual(names);
  const diesel = ['00000000000000_setup', '20170101120000_a', '2018-01-01-120000_b', '2025-01-01-120000-0000_c'];
  expect(await order(diesel.map((name) => `${name}/up.sql`))).toEqual(diesel);
  const versions = fc.uniqueArray(fc.tuple(fc.nat(12), fc.nat(120), fc.nat(12)), { selector: String });
  const inOrder = fc.asyncProperty(versions, fc.constantFrom('.', '_', '-'), async (all, separator) => {
    const names = all
      .toSorted((a, b) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2])
      .map((parts) => `${parts.join(separator)}_x`);
    expect(await order(names.map((name) => `${name}.sql`))).toEqual(names);
  });
  await fc.assert(inOrder, { seed: 17, numRuns: 20 });
});

test('a new migration goes after those of another layout', async () => {
  const { dir } = scratch({ '2024-01-01-093000_a/up.sql': '', 'V99999999999999__b.sql': '' });
  await createMigration('c', { dir });
  expect((await migrateUp({ dir })).at(-1)).toBe('100000000000000_c');
});

test('up warns of each file that it passes over, and status lists them', async () => {
  const ignored = ['00002_backfill.go', '3_b/extra.sql', '4_empty/', 'V5__c.java', 'old/deep/6_d.sql'];
  const files = { '1_a.sql': UP, '3_b/up.sql': '', '4_empty/main.go': '', 'README.md': '', 'meta/0_snapshot.json': '' };
  const { dir } = scratch({
    ...files,
    ...Object.fromEntries(ignored.filter((name) => !name.endsWith('/')).map((name) => [name, DOWN])),
  });
  const { code, stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', dir]);
  expect([code, stderr.match(/(?<=^Warning: )\S+/gm), await log()]).toEqual([0, ignored, ['up']]);
  const { stdout } = await pgrecord(db.url, ['migrate', 'status', '--dir', dir]);
  expect(stdout.match(/(?<=ignored\W+)\w\S*/g)).toEqual(ignored);
  const warning = new Promise((resolve) => process.once('warning', resolve));
  await migrateUp({ dir: scratch({ '1_a.sql': UP, '2.py': '' }).dir });
  expect((await warning).message).toContain('2.py is ignored');
});

test('another tool’s down part is not in the checksum, and its up part is', async () => {
  const folder = scratch({ '1.sql': MARKED.tern });
  await migrateUp({ dir: folder.dir });
  const checksum = createHash('sha256').update(UP.trim()).digest('hex');
  expect(await db.observe('SELECT checksum FROM pgrecord_migrations')).toEqual([{ checksum }]);
  folder.write({ '1.sql': `${MARKED.tern}SELECT 1` });
  expect(await states(folder)).toEqual(['1 applied']);
  folder.write({ '1.sql': `SELECT 1;${MARKED.tern}` });
  expect(await states(folder)).toEqual(['1 changed']);
});

test.each([
  [
    'Diesel',
    ['2025-01-01-120000_z', '2025-01-01-120000-0000_b', '2025-01-01-120000-0001_a', '2025-01-02_a'],
    '#/up.sql',
    '',
  ],
  ['Prisma', ['0_init', '20240101120000_a', '20240102_b', '20240103120000_c'], '#/migration.sql', ''],
  ['dbmate', ['10_a', '20240101120000_a', '20240102_b', '9_c'], '#.sql', '-- migrate:up\n-- migrate:down\n'],
  ['node-pg-migrate', ['1700000000000_a', '20240101120000000_b', '1730000000000_c'], '#.sql', '-- Up Migration\n'],
  ['Supabase', ['20240101120000_a', '20240102_b', '20240103120000_c'], 'supabase/migrations/#.sql', ''],
])('the files of %s run in the order of that tool', async (_, names, pattern, text) => {
  const folder = scratch(Object.fromEntries(names.map((name) => [pattern.replace('#', name), text])));
  const dir = pattern.startsWith('supabase') ? folder.path('supabase/migrations') : folder.dir;
  expect(await migrateUp({ dir, dryRun: true })).toEqual(names);
});

test.each([
  ['Diesel', { '1_a/up.sql': UP }],
  ['golang-migrate', { '1_a.up.sql': UP }],
  ['goose', { '1_a.sql': MARKED.goose }],
])('SQL without a number is passed over with a warning, as %s passes it over', async (_, files) => {
  const ignored = [];
  await migrateUp({ dir: scratch({ ...files, 'backfill.sql': DOWN }).dir, onIgnored: (file) => ignored.push(file) });
  expect([ignored, await log()]).toEqual([['backfill.sql'], ['up']]);
});

test('the transactions inside a file that is named for its time become one', async () => {
  const text = `${add('a')}begin;\n${add('b')}end;\nSTART TRANSACTION; ${add('c')}COMMIT;\n`;
  const folder = scratch({ '20240101120000_a.sql': `${text}SELECT 1 / 0` });
  await expect(migrateUp({ dir: folder.dir })).rejects.toThrow('division by zero');
  folder.write({ '20240101120000_a.sql': text });
  await migrateUp({ dir: folder.dir });
  expect(await log()).toEqual(['a', 'b', 'c']);
});

test('in the folder of Supabase, the transactions of a file end where it says', async () => {
  const text = `CREATE TYPE mood AS ENUM (); begin; SET LOCAL ROLE NONE; ALTER TYPE mood ADD VALUE 'a'; end;
    INSERT INTO log (entry) VALUES ('a'::mood)`;
  await migrateUp({ dir: scratch({ 'supabase/migrations/1_a.sql': text }).path('supabase/migrations') });
  expect(await log()).toEqual(['a']);
});

test('a partition is detached concurrently, whatever the length of its name', async () => {
  const [whole, part] = ['whole', 'part'].map((name) => name.repeat(12));
  const { dir } = scratch({
    '1.up.sql': `CREATE TABLE ${whole} (n int) PARTITION BY LIST (n); CREATE TABLE ${part} PARTITION OF ${whole} FOR VALUES IN (1)`,
    '2.up.sql': `${UP}ALTER TABLE ${whole} DETACH PARTITION public.${part} /* slowly */ concurrently;`,
  });
  await migrateUp({ dir });
  expect([await log(), await db.observe('TABLE pg_inherits')]).toEqual([['up'], []]);
});

test.each([
  { '2/up.sql': UP, '2/down.sql': '-- Nothing to undo' },
  { '2.up.sql': UP, '2.down.sql': '' },
  { '2.sql': `-- +goose Up\n${UP}-- +goose Down\n` },
  { '2.sql': `${UP}-- pgrecord: down\nSELECT;` },
])('down goes past an empty undoing part of another tool, and past SELECT; in ours (%j)', async (files) => {
  const folder = scratch({ '1.sql': MARKED.dbmate, ...files });
  await migrateUp({ dir: folder.dir });
  await migrateDown({ dir: folder.dir });
  expect([await migrateDown({ dir: folder.dir }), await log()]).toEqual(['1', ['up', 'up', 'down']]);
});

test.each(['-- pgrecord: down', '---- create above / drop below ----'])(
  'nothing after %s names the way past',
  async (mark) => {
    const { dir } = scratch({ '1.sql': `${UP}${mark}\n` });
    await migrateUp({ dir });
    await expect(migrateDown({ dir })).rejects.toThrow(/cannot be undone.*put SELECT; there/);
  },
);

test('a history keeps its checksum where a sentence has become a mark', async () => {
  const above = `-- Up Migration\n${UP}-- Down migration of a\n-- DROP TABLE a;\n`;
  const folder = scratch({ '1.sql': `${above}-- Down Migration\n${DOWN}` });
  await migrateUp({ dir: folder.dir });
  await db.observe('UPDATE pgrecord_migrations SET checksum = $1', [
    createHash('sha256').update(above.trim()).digest('hex'),
  ]);
  expect(await states(folder)).toEqual(['1 applied']);
});

test('a dump turns transaction_timeout off where the server has it', async () => {
  const show = `INSERT INTO public.log (entry) SELECT coalesce(current_setting('transaction_timeout', true), '0');`;
  const { dir } = scratch({ '1.sql': `--\n-- PostgreSQL database dump\nSET transaction_timeout = 0;\n${show}` });
  const [{ known }] = await db.observe(`SELECT current_setting('transaction_timeout', true) IS NOT NULL AS known`);
  await migrateUp({ dir, pool: db.newPool(known ? { options: '-c transaction_timeout=1h' } : {}) });
  expect(await log()).toEqual(['0']);
});

test('a name that Supabase skips is passed over with a warning', async () => {
  const files = { '1_a.sql': UP, '2.sql': DOWN, '3-b.sql': DOWN };
  const folder = scratch(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`supabase/migrations/${name}`, text])),
  );
  const ignored = [];
  await migrateUp({ dir: folder.path('supabase/migrations'), onIgnored: (file) => ignored.push(file) });
  expect([ignored, await log()]).toEqual([['2.sql', '3-b.sql'], ['up']]);
});
