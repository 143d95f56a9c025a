// What `migrate check` prints, when it refuses, and what it leaves behind. `verdicts.test.ts` has its verdicts.
import fs from 'node:fs';
import { expect, inject, test } from 'vitest';
import { observe } from '../support/database.js';
import { pgrecord } from '../support/processes.js';
import { newProject, NO_TRANSACTION } from './project.js';

const INDEX = 'CREATE INDEX ON notes (body);';

async function withNew(files) {
  const project = await newProject({ 'migrations/1_a.sql': 'CREATE TABLE notes (id serial PRIMARY KEY, body text);' });
  await project.deploy();
  project.write(Object.fromEntries(Object.entries(files).map(([name, text]) => [`migrations/${name}`, text])));
  return project;
}

const scratchDatabases = (query) =>
  observe(
    inject('serverUrl'),
    "SELECT datname FROM pg_stat_activity WHERE query = $1 AND datname ~ '^pgrecord_check'",
    [query],
  );
const exists = async (name) =>
  (await observe(inject('serverUrl'), 'SELECT FROM pg_database WHERE datname = $1', [name])).length > 0;

test("a finding has its file, its line and the safe way, and the project's database is not needed", async () => {
  const { dir } = await withNew({
    '2_b.sql': `-- First the index.\n\n${INDEX}\nALTER TABLE notes\n  DROP body;\n-- pgrecord: down\nDROP TABLE notes;`,
  });
  const { code, stdout } = await pgrecord('postgres://127.0.0.1:1/none', ['migrate', 'check'], { cwd: dir });
  expect([code, stdout.replace(/\n {3,}/g, ' ').split('\n')]).toEqual([
    1,
    [
      'migrations/2_b.sql:3',
      '  This builds an index on notes while a lock (SHARE) keeps writes out.',
      expect.stringMatching(/^ {2}Safe way: Write CREATE INDEX CONCURRENTLY/),
      '',
      'migrations/2_b.sql:4',
      '  The running code would fail. Note.body: there is no column notes.body.',
      expect.stringMatching(/^ {2}Safe way: First deploy classes without it/),
      '',
      expect.stringMatching(/^Checked 1 migration against HEAD, on PostgreSQL \d+ in PGlite: 2 findings\.$/),
      '',
    ],
  ]);
});

test('new migrations are those that the commit lacks', async () => {
  const project = await withNew({ '2_b.sql': INDEX });
  project.git('tag', 'deployed');
  project.commit();
  expect(await project.must('migrate', 'check')).toBe('No migration is new since HEAD.\n');
  expect(await project.report(['--against', 'deployed', '--scratch', project.url])).toMatchObject({
    code: 1,
    checked: ['2_b'],
    findings: [{ file: 'migrations/2_b.sql', line: 1, kind: 'lock' }],
  });
  project.write({ 'migrations/2_b.sql': 'SELECT 1;' });
  expect((await project.report()).notes).toEqual([expect.stringContaining('has been edited since')]);
});

test('"allow" accepts the findings of one statement', async () => {
  const project = await withNew({
    '2_b.sql': `-- pgrecord: allow\r\n-- The table is small.\r\n${INDEX}\r\nSELECT '-- pgrecord: allow';\r\n${INDEX}`,
  });
  expect(await project.report()).toMatchObject({ code: 1, allowed: 1, findings: [{ line: 5 }] });
});

test('a check that cannot be made is an error', async () => {
  const project = await withNew({ '2_b.sql': 'CREATE EXTENSION absent;' });
  const refusal = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) });
  const check = (...flags) => project.run('migrate', 'check', ...flags);
  expect(await check()).toEqual(refusal(/a new migration fails.*2_b\.sql.*"absent".*--scratch URL/s));
  expect(await check('--against', 'nowhere')).toEqual(refusal(/no commit "nowhere"/));
  expect(await check('--scratch', 'localhost')).toEqual(refusal(/takes the URL of a server/));
  expect(await check('--scratch', `${project.url}_absent`)).toEqual(refusal(/could not be created.*does not exist/));
  const without = (env) => pgrecord(undefined, ['migrate', 'check'], { cwd: project.dir, env });
  expect(await without({ PATH: project.dir })).toEqual(refusal(/git is not installed/));
  project.commit();
  project.write({ 'migrations/3_c.sql': 'SELECT 1;' });
  expect(await check('--scratch', project.url)).toEqual(refusal(/a migration that is not new fails.*2_b\.sql/s));
  fs.rmSync(project.path('.git'), { recursive: true });
  expect(await without({ GIT_CEILING_DIRECTORIES: project.path('..') })).toEqual(refusal(/not a git repository/));
});

test('a module and a file without a transaction are checked as far as they can be', async () => {
  const project = await withNew({
    '2_b.mjs': `export const up = (conn) => conn.query('${INDEX}');`,
    '3_c.mjs': "// pgrecord: no-transaction\nexport const up = (conn) => conn.query('ALTER TABLE notes DROP body');",
    '4_d.sql': `${NO_TRANSACTION}VACUUM notes;`,
  });
  expect(await project.report()).toMatchObject({
    findings: [
      { file: 'migrations/2_b.mjs', line: null, kind: 'lock' },
      { file: 'migrations/3_c.mjs', line: null, kind: 'classes' },
    ],
    notes: [/2_b.*as a whole/, /3_c.*locks and scans were not seen/, /4_d\.sql:2.*locks and scans were not seen/].map(
      (pattern) => expect.stringMatching(pattern),
    ),
  });
});

test.each([
  ['the default pool', '', 'SQL.query(TEXT)'],
  ['a pool for the environment', 'const pool = SQL.connect();', 'SQL.query(TEXT, [], { pool })'],
  ['a pool for its URL', 'const pool = SQL.connect(URL);', 'SQL.query(TEXT, [], { pool })'],
  ['a pool of pg', 'const pool = new pg.Pool({ connectionString: URL });', 'SQL.query(TEXT, [], { pool })'],
])("a module does not reach the project's database through %s", async (_, setup, call) => {
  const project = await withNew({});
  project.write({
    'migrations/2_b.mjs': `import pg from 'pg'; import SQL from 'pgrecord';
      const [URL, TEXT] = ${JSON.stringify([project.url, "INSERT INTO notes (body) VALUES ('replayed')"])};
      ${setup}
      export const up = () => ${call};`,
  });
  const { code, stderr } = await project.run('migrate', 'check', '--scratch', project.url);
  expect([code, stderr]).toEqual(
    setup.includes('pg.Pool') ? [1, expect.stringContaining('scratch database')] : [0, ''],
  );
  expect(await observe(project.url, 'TABLE notes')).toEqual([]);
});

test.each(['SIGINT', 'SIGKILL', 'a failure'])('the scratch database is dropped after %s', async (ending) => {
  const wait = `SELECT pg_sleep(60), '${ending}'`;
  const project = await withNew({ '2_b.sql': wait });
  const running = project.run('migrate', 'check', '--scratch', project.url);
  await expect.poll(() => scratchDatabases(wait), { timeout: 30_000 }).toHaveLength(1);
  const [{ datname }] = await scratchDatabases(wait);
  if (ending.startsWith('SIG')) running.child.kill(ending);
  else await observe(project.url, 'SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query = $1', [wait]);
  expect((await running).code).not.toBe(0);
  await expect.poll(() => exists(datname), { timeout: 30_000 }).toBe(false);
});

const BOTH = `ALTER TABLE notes DROP body;\nCREATE INDEX ON notes (id);`;
const kindsIn = ({ findings }) => findings.map(({ kind }) => kind);

test('folders that have moved since the commit are still checked', async () => {
  const project = await withNew({ '2_b.sql': BOTH });
  project.git('mv', 'migrations', 'steps');
  project.git('mv', 'models', 'classes');
  project.write({ 'pgrecord.config.json': '{ "generate": { "out": "classes" }, "migrate": { "dir": "steps" } }' });
  expect(kindsIn(await project.report())).toEqual(['classes', 'lock']);
});

test("a link to the classes, and the variables of git's hooks, change nothing", async () => {
  const project = await withNew({});
  project.git('mv', 'models', 'classes');
  fs.symlinkSync('classes', project.path('models'));
  project.commit();
  project.write({ 'migrations/2_b.sql': BOTH });
  const options = { cwd: project.dir, env: { GIT_DIR: project.path('.git') } };
  const { stdout } = await pgrecord(undefined, ['migrate', 'check', '--json', '--scratch', project.url], options);
  expect(kindsIn(JSON.parse(stdout))).toEqual(['classes', 'lock']);
});

test('a migration of the commit that the folder lacks is an error', async () => {
  const project = await withNew({ '2_b.sql': INDEX });
  project.git('mv', 'migrations/1_a.sql', 'migrations/1_first.sql');
  await expect(project.report()).rejects.toThrow(/HEAD has the migration 1_a\.sql, and migrations lacks it/);
});

test("a statement about the project's database is not replayed on its server", async () => {
  const project = await withNew({});
  project.write({
    'migrations/2_b.sql': `ALTER DATABASE ${new URL(project.url).pathname.slice(1)} SET app.x = 'set';`,
  });
  expect(await project.report()).toMatchObject({ code: 0, checked: ['2_b'] });
  expect(await observe(project.url, "SELECT current_setting('app.x', true) AS x")).toEqual([{ x: null }]);
});

test('a backfill that is no finding gets a note', async () => {
  const project = await withNew({
    '2_b.sql': "UPDATE notes SET body = '';",
    '3_c.sql': 'ALTER TABLE notes ADD n int;\nUPDATE notes SET n = 1 WHERE id BETWEEN 1 AND 9000;',
  });
  expect(await project.report()).toMatchObject({
    code: 0,
    notes: [
      expect.stringMatching(/2_b\.sql:1.*in batches/),
      expect.stringMatching(/3_c\.sql:2.*under a lock on notes/),
    ],
  });
});

test('classes none of whose tables the migrations make are an error', async () => {
  const project = await newProject({ 'migrations/1_a.sql': 'SELECT;' });
  await project.must('query', 'CREATE TABLE notes (id int)');
  await project.deploy();
  project.write({ 'migrations/2_b.sql': 'SELECT 2;' });
  await expect(project.report()).rejects.toThrow('make none of the tables of its classes');
});
