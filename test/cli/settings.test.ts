import net from 'node:net';
import SQL from 'pgrecord';
import { migrateUp } from 'pgrecord/migrate';
import { afterEach, beforeEach, expect, inject, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../../scripts/user-project.js';
import { useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { node, pgrecord } from '../support/processes.js';

const db = useDatabase();
beforeEach(() =>
  db.observe(`DROP SCHEMA IF EXISTS public, app, "My App", fresh CASCADE; CREATE SCHEMA public; CREATE TABLE users (public int);
    CREATE SCHEMA app; CREATE TABLE app.users (app int); CREATE SCHEMA "My App"; CREATE TABLE "My App".users (mine int)`),
);
afterEach(async () => {
  await SQL.end();
  SQL.setDefaultPool(db.pool);
});
const { hostname, port, username, password, pathname } = new URL(inject('serverUrl'));
const elsewhere = {
  PGHOST: hostname,
  PGPORT: port,
  PGUSER: username,
  PGPASSWORD: password,
  PGDATABASE: pathname.slice(1),
};
const owners = async (column) =>
  (
    await db.observe(
      'SELECT table_schema::text AS s FROM information_schema.columns WHERE column_name = $1 ORDER BY 1',
      [column],
    )
  ).map(({ s }) => s);

test.each([
  ['an indented comment', '  # the database\nDATABASE_URL=@'],
  ['a line of spaces', 'A=1\n   \nDATABASE_URL=@ # why'],
  ['export and a value of several lines', 'KEY="a\nDATABASE_URL=wrong\nb"\n\texport DATABASE_URL = \'@\''],
  [
    'references, forwards too',
    'DATABASE_URL=postgres://${PGUSER}:${PGPASSWORD}@${AT}/${NAME}\nAT=${PGHOST}:${PGPORT}\nNAME=%\nPGUSER=nobody',
  ],
])('an env file with %s names the database, and migrate says which', async (_, text) => {
  const { dir } = scratch({
    '.env': text.replace(/(?<=['=])@/, db.url).replace('=%', `=${db.name}`),
    'migrations/1.sql': 'SELECT;',
  });
  expect(await pgrecord(undefined, ['migrate', 'up', '--env-file', '.env'], { cwd: dir, env: elsewhere })).toEqual({
    code: 0,
    stdout: 'Applied 1\n',
    stderr: `Database ${db.name} on ${hostname}:${port} as ${username}\n`,
  });
});

test('only a reference to a defined variable is filled in', async () => {
  const { dir } = scratch({
    '.env': 'A=a\nB=${A}$A\\${A}${NONE}${NONE:-b}${constructor}\nC=${D}\nD=${C}',
    'seeds/1.mjs': 'export const seed = () => console.log(process.env.B, process.env.C);',
  });
  const { stdout } = await pgrecord(db.url, ['seed', '--env-file', '.env'], { cwd: dir });
  expect(stdout).toBe('aa${A}${NONE}b${constructor} ${C}\nRan 1\n');
});

test.each([
  ['schema=app', 'app'],
  ['schema=My%20App&connection_limit=5', 'My App'],
  ['search_path=app,public', 'app'],
  ['currentSchema=%22My+App%22,+app', 'My App'],
  ['schema=app&search_path=app', 'app'],
  ['schema=public', 'public'],
  ['schema=', 'public'],
])('?%s holds for SQL.connect and for every migration', async (query, schema) => {
  const url = `${db.url}?${query}`;
  SQL.connect(url);
  expect(await SQL.oneRow('SELECT current_schema()::text AS schema')).toEqual({ schema });
  const { dir } = scratch({ '1.sql': 'SET search_path = nowhere', '2.sql': 'ALTER TABLE users ADD added int' });
  expect(await pgrecord(url, ['migrate', 'up', '--dir', dir])).toMatchObject({ code: 0 });
  expect([await owners('added'), await owners('checksum')]).toEqual([[schema], ['public']]);
});

test('other options and onConnect stay beside the search path', async () => {
  const read = `SELECT current_schema() || current_setting('work_mem') || coalesce(current_setting('my.own', true), '') AS all`;
  SQL.connect(`${db.url}?options=-c%20work_mem%3D7MB&schema=app`);
  expect(await SQL.oneRow(read)).toEqual({ all: 'app7MB' });
  SQL.connect({
    connectionString: `${db.url}?schema=app`,
    options: '-c work_mem=8MB',
    onConnect: (client) => client.query(`SET my.own = 'x'`),
  });
  expect(await SQL.oneRow(read)).toEqual({ all: 'app8MBx' });
  const program = `const SQL = require('pgrecord'); SQL.connect(); SQL.oneRow(${JSON.stringify(read)}).then(({ all }) => (console.log(all), SQL.end()))`;
  const env = { DATABASE_URL: `${db.url}?schema=app`, PGOPTIONS: '-c work_mem=9MB' };
  expect((await node(['-e', program], { env })).stdout).toBe('app9MB\n');
});

test('dbname names the database, and parameters that differ are refused', async () => {
  for (const base of [inject('serverUrl'), db.url.replace(/\/\w+$/, '')]) {
    SQL.connect(`${base}?dbname=${db.name}`);
    expect(await SQL.oneRow('SELECT current_database()::text AS name')).toEqual({ name: db.name });
  }
  expect(() => SQL.connect(`${db.url}?schema=app&currentSchema=public`)).toThrow('which differ');
});

test('a schema that is not there is made, and does not take the history of another for its own', async () => {
  const { dir } = scratch({ '1.sql': 'CREATE TABLE t (added int)' });
  const url = `${db.url}?schema=fresh`;
  await migrateUp({ dir, url: db.url });
  await expect(migrateUp({ dir, url })).rejects.toThrow('--history-schema fresh');
  await migrateUp({ dir, url, historySchema: 'fresh' });
  expect(await owners('added')).toEqual(['fresh', 'public']);
});

test.each(['', 'CREATE SCHEMA fresh;'])('a first run makes the schema once (%s)', async (start) => {
  await migrateUp({
    dir: scratch({ '1.sql': `${start} CREATE TABLE t (added int)` }).dir,
    url: `${db.url}?schema=fresh`,
  });
  expect(await owners('added')).toEqual(['fresh']);
});

test('the generator reads the URL’s schema, and ties a class of public to its table', async () => {
  const folder = scratch();
  const generate = (...args) => pgrecord(`${db.url}?schema=app`, ['generate', ...args], { cwd: folder.dir });
  await generate('--out', 'a');
  await generate('--out', 'b', '--schema', 'public');
  expect([folder.read('a/user.ts'), folder.read('b/user.ts')]).toEqual([
    expect.stringMatching(/schema = 'app'[^]*app: /),
    expect.stringMatching(/schema = 'public'[^]*public: /),
  ]);
});

test.each([
  ['postgres:', 'my-app,public', 'my-app'],
  ['pg:', '%20MY.App%20,%20public', 'my.app'],
  ['POSTGRESQL:', '"$user",1st$,public', '1st$'],
  ['postgres:', '"a,""b",public', 'a,"b'],
  ['postgres:', 'public-2', 'public-2'],
  ['postgres:', 'é'.repeat(40), 'é'.repeat(31)],
])('a URL of %s has its search path %s read as the server reads it', async (scheme, list, schema) => {
  const url = `${db.url.replace(/^\w+:/, scheme)}?search_path=${list}`;
  const schemas = async () => (await db.observe('SELECT nspname FROM pg_namespace')).map(({ nspname }) => nspname);
  const before = await schemas();
  onTestFinished(() => db.observe(`DROP SCHEMA IF EXISTS "${schema.replaceAll('"', '""')}" CASCADE`));
  const { dir } = scratch({ '1.sql': 'CREATE TABLE placed (here int)' });
  expect(await pgrecord(url, ['migrate', 'up', '--dir', dir])).toMatchObject({ code: 0 });
  expect([await owners('here'), (await schemas()).filter((name) => !before.includes(name))]).toEqual([
    [schema],
    [schema],
  ]);
});

test('the URL of a socket has a search path and a dbname too, and a path that is no list is refused', async () => {
  const { hostname, port, username, password } = new URL(db.url);
  const folder = temporaryFolder();
  const relay = net.createServer((client) => client.pipe(net.connect(Number(port), hostname)).pipe(client));
  await new Promise((resolve) => relay.listen(`${folder}/.s.PGSQL.5432`, () => resolve(null)));
  onTestFinished(async () => (await SQL.end(), void relay.close()));
  SQL.connect(`socket:${folder}?port=5432&user=${username}&password=${password}&dbname=${db.name}&search_path=app`);
  expect(await SQL.oneRow('SELECT current_database() || current_schema() AS both')).toEqual({ both: `${db.name}app` });
  for (const list of ['a b', 'a,', '"a'])
    expect(() => SQL.connect(`${db.url}?search_path=${list}`)).toThrow('no list of schemas');
});
