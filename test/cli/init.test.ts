// What `init` leaves for the commands after it.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { pgrecord } from '../support/processes.js';

const db = useDatabase('CREATE TABLE notes (id serial PRIMARY KEY)');

function project(files = {}) {
  const folder = scratch({ 'package.json': '{ "name": "app", "type": "module" }', ...files });
  const git = (...args) => execFileSync('git', args, { cwd: folder.dir, encoding: 'utf8' });
  git('init', '-q');
  const run = (args, { url = undefined, cwd = '.' } = {}) => pgrecord(url, args, { cwd: folder.path(cwd) });
  return { ...folder, git, run, config: () => JSON.parse(folder.read('pgrecord.config.json')) };
}

test.each([
  [{ 'api/package.json': '{ "name": "api" }' }, ['init', 'generate']],
  [{}, ['init', 'generate']],
  [{ 'api/package.json': '{}' }, ['generate --out models']],
])('the classes of a project in a subfolder stay its own: %j, %j', async (files, commands) => {
  const { run, config, list } = project({ 'api/app.ts': '', ...files });
  for (const command of commands) await run(command.split(' '), { url: db.url, cwd: 'api' });
  await run(['init'], { url: db.url });
  expect([list('api/models').includes('index.ts'), config().generate.out]).toEqual([true, 'models']);
});

test.each([
  [undefined, undefined],
  ['PGDATABASE=other', '.env*\n'],
  ['A=1\r\n', 'dist\r\nlogs'],
  [Buffer.from('\uFEFFA=1\r\n', 'utf16le'), undefined],
])('the URL of a server is kept, and out of git, beside %j', async (env, ignore) => {
  const { run, git, list } = project({ ...(env && { '.env': env }), ...(ignore && { '.gitignore': ignore }) });
  const { stdout } = await run(['init', '--url', db.url]);
  expect(stdout).toMatch(/Put the URL in \.env.*node_modules\/pgrecord\/docs\/overview\.md/s);
  expect(stdout).not.toContain(new URL(db.url).password);
  expect(await run(['migrate', 'up'])).toMatchObject({ code: 0, stderr: expect.stringContaining(db.name) });
  expect([list('migrations'), git('status', '--short')]).toEqual([
    [],
    '?? .gitignore\n?? package.json\n?? pgrecord.config.json\n',
  ]);
});

test('classes that another project writes outside its own folder stay its own', async () => {
  const { run, config } = project({ 'api/pgrecord.config.json': '{ "generate": { "out": "../models" } }' });
  await run(['generate'], { url: db.url, cwd: 'api' });
  await run(['init'], { url: db.url });
  expect(config().generate.out).toBe('records');
});

test('a package.json that only says how to read its folder makes no other project', async () => {
  const { run, config } = project({ 'db/package.json': '{ "type": "commonjs" }', 'db/migrations/1_a.sql': '' });
  await run(['init'], { url: db.url });
  expect(config().migrate.dir).toBe('db/migrations');
});

test.each([
  ['the same', () => db.url, false],
  ['another', () => `${db.url}_other`, true],
])('the URL is kept while the shell has %s', async (_, url, warns) => {
  const { run, read } = project();
  const { stdout } = await run(['init', '--url', db.url], { url: url() });
  expect([read('.env'), stdout.includes('This shell has another')]).toEqual([`DATABASE_URL=${db.url}\n`, warns]);
});

test('the file with the URL comes before one with other variables', async () => {
  const { run, config } = project({ '.env.local': 'PGAPPNAME=app', '.env': `DATABASE_URL=${db.url}` });
  await run(['init']);
  expect(config().envFile).toBe('.env');
});

test('a URL that is not kept is reported', async () => {
  const other = project({ '.env': 'DATABASE_URL=postgres://localhost/other\n' });
  expect((await other.run(['init', '--url', db.url])).stdout).toContain('not saved, since .env has another');
  const tracked = project({ '.env': 'A=1\n' });
  tracked.git('add', '.env');
  expect((await tracked.run(['init', '--url', db.url])).stdout).toContain('not saved, since git tracks .env');
  expect([other.read('.env'), tracked.read('.env')]).toEqual(['DATABASE_URL=postgres://localhost/other\n', 'A=1\n']);
});

test('a PGlite folder stays out of git', async () => {
  const { run, read } = project();
  await run(['init', '--url', 'pglite:./db #1']);
  expect([read('.gitignore'), read('.env')]).toEqual([
    'node_modules\n.env\n/db #1\n',
    'DATABASE_URL="pglite:./db #1"\n',
  ]);
});

test.each(['pglite:memory://', 'pglite::memory:'])('%s makes no folder', async (url) => {
  const { run, list } = project();
  expect(await run(['query', 'SELECT 1 AS n'], { url })).toMatchObject({ code: 0, stdout: '{"n":1}\n' });
  expect(list()).toEqual(['.git', 'package.json']);
});
