// Folders that use something of their tool's which pgrecord does not follow, and what the messages say.
import fs from 'node:fs';
import { migrateBaseline, migrateUp, migrationStatus } from 'pgrecord/migrate';
import { expect, test } from 'vitest';
import { rejection } from '../support/async.js';
import { scratch } from '../support/files.js';
import { add, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
const revisions = (...versions) =>
  db.observe(
    'CREATE TABLE atlas_schema_revisions AS SELECT unnest($1::text[]) AS version, 2 AS type, 1 AS applied, 1 AS total',
    [versions],
  );
const CHECKPOINT = `-- atlas:checkpoint\n\n${add('all')}`;
const GOOSE = `-- +goose Up\n${add('goose')}`;

test.each([[['2', '3']], [['1', '3']]])(
  'after Atlas ran %j, a checkpoint is refused until it is first',
  async (ran) => {
    const padding = `-- ${'x'.repeat(1_100_000)}\n`;
    const files = {
      'atlas.sum': '',
      '1_a.sql': add('a'),
      '2_checkpoint.sql': CHECKPOINT + padding,
      '3_b.sql': add('b'),
    };
    const { dir, path } = scratch({ ...files, '4_c.sql': add('c') });
    await revisions(...ran);
    for (const call of [migrateBaseline, migrateUp])
      await expect(call({ dir })).rejects.toThrow(/checkpoint 2_checkpoint.*delete the files before it.*baseline --to/);
    fs.rmSync(path('1_a.sql'));
    await expect(migrateUp({ dir })).rejects.toThrow('baseline --to');
    await migrateBaseline({ dir, to: '3' });
    expect([await migrateUp({ dir }), await log()]).toEqual([['4_c'], ['c']]);
  },
);

test.each([
  ['a checkpoint that Atlas passed over', { '2_checkpoint.sql': CHECKPOINT }, ['1']],
  ['a file before its first row', { '1_a.sql': add('a'), '2_b.sql': add('b') }, ['2']],
])('%s is not taken for pending', async (_, files, ran) => {
  const { dir } = scratch(files);
  await revisions(...ran);
  for (const call of [migrateBaseline, migrateUp]) await expect(call({ dir })).rejects.toThrow('no row that is surely');
  expect(await log()).toEqual([]);
});

test('a version of Atlas is a text, dots and all', async () => {
  const names = ['1.0_a', '1.10_b', '1.2_c', '1.3_d', '2_e'];
  const { dir } = scratch({ 'atlas.sum': '', ...Object.fromEntries(names.map((name) => [`${name}.sql`, add(name)])) });
  await revisions('.atlas_cloud_identifier', '1.0', '1.10', '1.2');
  await expect(migrateUp({ dir })).rejects.toThrow('applied 3 of these');
  expect(await migrateBaseline({ dir })).toEqual(names.slice(0, 3));
  await migrateUp({ dir });
  expect(await log()).toEqual(names.slice(3));
});

test.each([
  [
    { '2.sql': '-- atlas:txtar\n\n-- checks/no rows.sql --\nSELECT false;\n-- migration.sql --\nDROP TABLE log;' },
    /2\.sql:3.*txtar.*squash/,
  ],
  [{ '2.sql': '-- atlas:delimiter \\n\\n\n\nSELECT 1\n\nSELECT 2' }, /2\.sql:1.*only a semicolon/],
  [{ '2.sql': '-- atlas:delimiter //\n\nSELECT 1;//\nSELECT 2;' }, /2\.sql:1.*only a semicolon/],
  [{ '2.sql': 'SELECT 1;\n{{ template "shared/view.sql" . }}' }, /2\.sql:2.*templates.*squash/],
  [{ '2.sql': 'SELECT 1;\n{{if .demo}} SELECT 2; {{end}}' }, /2\.sql:2.*templates/],
  [{ '2.sql': `SELECT '{{ default "x" .owner }}';`, 'tern.conf': '' }, /2\.sql:1.*templates/],
  [{ '2.sql': "SELECT '{{.owner}}';", '3.sql': 'SELECT;\n---- create above / drop below ----' }, /2\.sql:1.*templates/],
  [{ '2_b.up.go': '', '2_b.down.sql': 'SELECT;' }, /2_b\.down\.sql.*undoes 2_b\.up\.go.*cannot run.*squash/],
])('%j is refused before anything runs', async (files, message) => {
  await expect(migrateUp({ dir: scratch({ '1.sql': add('a'), ...files }).dir, onIgnored() {} })).rejects.toThrow(
    message,
  );
  expect(await log()).toEqual([]);
});

test.each([
  [`-- +goose Up\n-- +goose StatementBegin\n${add('a').slice(0, -2)}\n-- +goose StatementEnd\n${add('b')}`],
  [
    `-- +migrate Up\r\n-- +migrate StatementBegin\r\n${add('a').slice(0, -2)}\r\n-- +migrate StatementEnd\r\n${add('b')}`,
  ],
  [`-- atlas:delimiter -- end\n\n${add('a')}-- end\n${add('b')}`],
  [`-- atlas:delimiter \\n\\n\n\n${add('a')}\nDO $$ BEGIN\n\nEND $$;\n\n${add('b')}`],
  [`-- atlas:txtar\n\n-- migration.sql --\n${add('a')}${add('b')}`],
  [`${add('a')}SELECT '{{1},{2}}'::int[], '{{.name}}';${add('b')}`],
])('%j runs', async (text) => {
  await migrateUp({ dir: scratch({ '1.sql': text }).dir });
  expect(await log()).toEqual(['a', 'b']);
});

test("Atlas's rows for Flyway's files go by Flyway's order", async () => {
  const names = ['V1__a', 'V2__b', 'V2_1__c', 'V10__d'];
  const { dir } = scratch(Object.fromEntries(names.map((name) => [`${name}.sql`, add(name)])));
  await revisions('2', '2_1');
  await db.observe("UPDATE atlas_schema_revisions SET type = 1 WHERE version = '2'");
  expect(await migrateBaseline({ dir })).toEqual(names.slice(0, 3));
});

test('the warning of a migration in Go names the way on', async () => {
  const { dir } = scratch({ '1_a.sql': GOOSE, '2_b.go': '' });
  const { stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', dir]);
  expect(stderr).toMatch(/2_b\.go is ignored: .*cannot run.*squash/);
});

test.each([
  [{ 'postgres/1_a.sql': add('a'), 'mysql/1_a.sql': '' }, /has no migration.*mysql or \S+postgres with --dir/],
  [{ 'pg/1_a.js': '' }, /pg with --dir/],
  [{ '1_a.go': '' }, /has 1_a\.go, but no migration/],
  [{ 'main/db/1_a/migration.sql': add('a') }, /main\/db with --dir/],
  [{ 'deploy/users.sql': add('a') }, /has deploy\/users\.sql, but no migration/],
])('a folder with SQL and no migration is an error: %j', async (files, message) => {
  const { dir } = scratch(files);
  for (const call of [migrateUp, migrateBaseline, migrationStatus])
    await expect(call({ dir })).rejects.toThrow(message);
  expect(await migrateUp({ dir: scratch({ 'README.md': '' }).dir })).toEqual([]);
});

test('an empty migration is applied with a warning', async () => {
  const notes = [];
  const { dir } = scratch({ '1.sql': '\n-- pgrecord: down\n', '2.sql': '-- To do.\n', '3.sql': add('a') });
  expect(await migrateUp({ dir, onNote: (note) => notes.push(note) })).toEqual(['1', '2', '3']);
  expect(notes).toEqual([expect.stringMatching(/^\S+1\.sql and \S+2\.sql are empty/)]);
});

test.each([
  [`${add('a')}begin; ${add('b')} SELECT 1 / 0; end;`, []],
  [`${add('a')}begin; ${add('b')} SELECT 1 / 0; end; ${add('c')}`, []],
  [`${add('a')}begin; ${add('b')} end; SELECT 1 / 0;`, ['a', 'b']],
  [`begin; ${add('a')} rollback; begin; SELECT 1 / 0; end;`, []],
  [`begin; ${add('a')} commit and chain; SELECT 1 / 0; end;`, ['a']],
])('the failure of %j says whether something may stay applied', async (text, stays) => {
  const { message } = await rejection(
    migrateUp({ dir: scratch({ 'supabase/migrations/1_a.sql': text }).path('supabase/migrations') }),
  );
  expect([message.includes('division by zero'), message.includes('may stay applied'), await log()]).toEqual([
    true,
    stays.length > 0,
    stays,
  ]);
});

test('an inner transaction of a Supabase file gives no warning', async () => {
  const { path } = scratch({ 'supabase/migrations/1_a.sql': `${add('a')}begin; ${add('b')} end; ${add('c')}` });
  const { code, stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', path('supabase/migrations')]);
  expect([code, /WARNING/.test(stderr), await log()]).toEqual([0, false, ['a', 'b', 'c']]);
});
