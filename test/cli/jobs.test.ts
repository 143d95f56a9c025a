import fs from 'node:fs';
import { createMigration, migrateDown, migrateUp, runJob } from 'pgrecord/migrate';
import { beforeEach, expect, test } from 'vitest';
import { scratch } from '../support/files.js';
import { add, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
beforeEach(() => db.observe('CREATE SEQUENCE tries'));

const FILES = {
  'jobs/log.js': `import SQL from 'pgrecord';
    export class Log extends SQL.Record {
      static table = 'log'; static privateFields = ['id'];
      static fields = { id: { type: 'serial', primaryKey: true }, entry: { type: 'text' } };
    }`,
  'jobs/sql/add.sql': 'BEGIN; INSERT INTO log (entry) VALUES (:entry) RETURNING entry; COMMIT',
  'jobs/job.js': `import { Log } from './log.js';
    export async function run({ params, file, table }) {
      const results = await file('sql/add.sql');
      await file('sql/add.sql', { entry: results.find(({ rows }) => rows.length > 0).rows[0][0] + '2' });
      await new Log({ entry: 'record' }).save();
      table(await Log.find());
      table([{ at: new Date(0), n: 1n }, { list: [1], at: null }]);
      if (params.fail) throw new Error('no');
    }`,
};
const failing = (code, times) =>
  `DO $$ BEGIN IF nextval('tries') <= ${times} THEN RAISE SQLSTATE '${code}'; END IF; END $$;`;

test('a module gets its parameters, runs files beside it and prints tables', async () => {
  const { code, stdout } = await pgrecord(db.url, ['run', 'jobs/job.js', '--param', 'entry=a'], {
    cwd: scratch(FILES).dir,
  });
  expect([code, await log()]).toEqual([0, ['a', 'a2', 'record']]);
  expect(stdout).toMatch(/RETURNING entry;\nentry\n-----\na\n\(1 row\)\n-- INSERT 0 1, [\d.]+ ms/);
  expect(stdout).toContain('entry\n------\na\na2\nrecord\n(3 rows)\n');
  expect(stdout).toMatch(/1970-01-01T00:00:00.000Z \| 1 \| \nNULL +\| {3}\| \[ 1 \]/);
});

test('with --transaction, its files and its record calls are all undone', async () => {
  const args = ['run', 'jobs/job.js', '--param', 'entry=a', '--param', 'fail=1', '--transaction'];
  const { code, stderr } = await pgrecord(db.url, args, { cwd: scratch(FILES).dir });
  expect([code, stderr, await log()]).toEqual([1, 'pgrecord: jobs/job.js:8: no (All was rolled back.)\n', []]);
});

test.each([
  ['job.js', 'export const up = 1', 'does not export a function run'],
  ['job.js', `export const run = ({ file }) => file('none.sql')`, 'none.sql: there is no such file'],
  ['job.js', `export const run = ({ table }) => table(5)`, 'list of rows'],
  ['other.js', '', 'job.js: there is no such file'],
])('a fault in a module is named (%#)', async (name, text, message) => {
  await expect(runJob(scratch({ [name]: text }).path('job.js'))).rejects.toThrow(message);
});

test('files that run side by side keep their statements together', async () => {
  const folder = scratch({
    'a.sql': add('a') + add('a'),
    'b.sql': add('b') + add('b'),
    'job.js': `export const run = ({ file }) => Promise.all([file('a.sql'), file('b.sql')])`,
  });
  expect(await runJob(folder.path('job.js'))).toHaveLength(4);
  expect((await log()).join('')).toMatch(/^(?:aabb|bbaa)$/);
});

test.each([
  ['job.sql', []],
  ['job.sql', ['--transaction']],
  ['job.js', []],
  ['job.js', ['--transaction']],
])('--retry-on widens what %s %j repeats', async (file, flags) => {
  const { dir } = scratch({
    'job.sql': add('a') + failing('55P03', 3),
    'job.js': `export const run = ({ file }) => file('job.sql')`,
  });
  const run = (...more) => pgrecord(db.url, ['run', file, ...flags, '--retries', '2', ...more], { cwd: dir });
  expect(await run('--retry-on', '23505')).toMatchObject({ code: 1 });
  await db.observe('TRUNCATE log');
  expect(await run('--retry-on', '23505', '--retry-on', '55p03', '--wait', '1')).toMatchObject({ code: 0 });
  expect([await log(), await db.observe('SELECT last_value::int AS n FROM tries')]).toEqual([['a'], [{ n: 4 }]]);
});

test('a wait ends with an abort, and retry options are checked', async () => {
  const file = scratch({ 'job.sql': failing('40001', 9) }).path('job.sql');
  const options = { transaction: true, retries: 1, wait: 600_000, signal: AbortSignal.timeout(500) };
  await expect(runJob(file, options)).rejects.toMatchObject({ name: 'AbortError' });
  await expect(runJob(file, { retryOn: ['55P03'] })).rejects.toThrow('--retries N');
  await expect(runJob(file, { retries: 1, retryOn: ['lock'] })).rejects.toThrow('five letters');
});

test.each(['module', 'commonjs'])('create writes a module that runs in a %s package', async (type) => {
  const folder = scratch({ 'package.json': JSON.stringify({ type }) });
  const cli = (...args) => pgrecord(db.url, ['migrate', ...args], { cwd: folder.dir });
  const file = (await cli('create', 'a', '--lang', 'js')).stdout.trim();
  expect([file, (await cli('up')).code]).toEqual([expect.stringMatching(/\d_a\.js$/), 0]);
  folder.write({ [file]: folder.read(file).replace('() {}', `(conn) { await conn.query("${add('a').trim()}"); }`) });
  expect((await cli('up')).stderr).toContain('still empty');
  expect([(await cli('down')).code, (await cli('up')).code, await log()]).toEqual([0, 0, ['a']]);
  expect((await cli('down')).stderr).toContain('no exported function down');
});

test('create writes TypeScript, and knows no other language', async () => {
  const { dir } = scratch();
  const file = await createMigration('a.ts', { dir, lang: 'ts' });
  expect([file, fs.readFileSync(file, 'utf8')]).toEqual([
    expect.stringMatching(/\d_a\.ts$/),
    expect.stringContaining(': Promise<void>'),
  ]);
  expect([(await migrateUp({ dir })).length, await migrateDown({ dir })]).toEqual([1, expect.any(String)]);
  await expect(createMigration('a', { dir, lang: 'go' })).rejects.toThrow('sql, ts, js');
});
