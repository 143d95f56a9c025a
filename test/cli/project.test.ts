import fs from 'node:fs';
import { Ajv } from 'ajv';
import { generate } from 'pgrecord/generator';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { root, scratch } from '../support/files.js';
import { pgrecord, typeErrors } from '../support/processes.js';

const db = useDatabase(`
  CREATE TABLE users (id serial PRIMARY KEY, boss_id int REFERENCES users, password_hash text, api_key text,
    password_changed_at date, token_count int, content_hash text, settings jsonb, total numeric);
  CREATE TABLE user_records (id serial PRIMARY KEY, user_id int NOT NULL REFERENCES users, note text);
  INSERT INTO users (password_hash, content_hash) VALUES ('p', 'c'); INSERT INTO user_records (user_id) VALUES (1);`);
const FILE = 'pgrecord.config.json';
const json = JSON.stringify;

function project(files = {}) {
  const folder = scratch({ '.env': `DATABASE_URL=${db.url}`, ...files });
  const run = (args, cwd = '.') => pgrecord(undefined, args.split(' '), { cwd: folder.path(cwd) });
  return { ...folder, run, config: () => JSON.parse(folder.read(FILE)) };
}

test('init finds the project out, and does not overwrite', async () => {
  const { run, config } = project({ 'src/models/mine.ts': '', 'db/migrations/1_a.sql': '', 'tsconfig.json': '{}' });
  expect(await run('init')).toMatchObject({ code: 0, stdout: expect.stringContaining('Next: npx pgrecord generate') });
  expect(config()).toEqual({
    $schema: './node_modules/pgrecord/schema.json',
    envFile: '.env',
    generate: {
      out: 'src/records',
      lang: 'ts',
      importExtension: 'js',
      private: ['users.password_hash', 'users.api_key'],
    },
    migrate: { dir: 'db/migrations', lockTimeout: '2s', retries: 5 },
  });
  expect(await run('init')).toMatchObject({ code: 1, stderr: expect.stringContaining('is there already') });
});

test.each([
  [{ dependencies: { next: '*' } }, { 'tsconfig.json': '{}' }, 'ts none'],
  [{ devDependencies: { 'ts-jest': '*' } }, { 'tsconfig.json': '{}' }, 'ts none'],
  [{ type: 'module', devDependencies: { jest: '*' } }, { 'tsconfig.json': '{"module": "NodeNext"}' }, 'ts js'],
  [{}, { 'tsconfig.json': '{"allowImportingTsExtensions": true}' }, 'ts ts'],
  [{ scripts: { start: 'node app.ts' } }, { 'tsconfig.json': '{}' }, 'ts ts'],
  [{}, { 'app.ts': '' }, 'ts ts'],
  [{ devDependencies: { typescript: '*' } }, {}, 'ts js'],
  [{}, { 'app.js': '' }, 'js js'],
])('init picks the style for %j with %j', async (manifest, files, style) => {
  const { run, config } = project({ 'package.json': json(manifest), ...files });
  await run('init');
  expect(`${config().generate.lang} ${config().generate.importExtension}`).toBe(style);
});

test('init carries over a folder that was generated without it', async () => {
  const { run, config, path, read } = project();
  await generate({ out: path('lib/db'), private: ['content_hash'], numeric: 'number' });
  expect((await run('init')).stdout).toContain('turns the classes in lib/db into models');
  expect(config().generate).toMatchObject({
    out: 'lib/db',
    numeric: 'number',
    private: expect.arrayContaining(['users.content_hash']),
  });
  expect([(await run('generate')).code, read('lib/db/user.ts')]).toEqual([
    0,
    expect.stringContaining('extends UserRecord'),
  ]);
});

test("the classes are the user's, through relations and in their types", async () => {
  const types = { 'users.settings': 'Settings[] from ../settings.js' };
  const { run, read, write, path } = project({
    [FILE]: json({ envFile: '.env', generate: { out: 'models', private: ['password_hash'], types } }),
    'settings.ts': 'export interface Settings { dark: boolean }',
  });
  expect(await run('generate')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('users.api_key is new and public'),
  });
  const mine = read('models/user.ts').replace(
    '{}',
    `{
    static override privateFields = [...UserRecord.privateFields, 'contentHash'] as const;
    greet() { return \`hi \${this.id}\`; } }`,
  );
  write({
    'models/user.ts': mine,
    'use.ts': `import { User, UserRecord } from './models/index.js';
      const [{ user }] = await UserRecord.find({}, { include: { user: { include: { boss: true } } } });
      export const typed: [string, string | undefined, boolean | undefined] = [user.greet(), user.boss?.greet(), user.settings?.[0].dark];
      export const shown = user.data();
      const [plain] = await User.find({}, { output: 'object' });
      // @ts-expect-error private in the generated class
      void plain.passwordHash;
      // @ts-expect-error private in the user's
      void plain.contentHash;`,
  });
  expect([await run('generate --check', 'models'), read('models/user.ts')]).toMatchObject([
    { code: 0, stderr: '' },
    mine,
  ]);
  expect(await typeErrors([path('use.ts')])).toBe('');
  const { typed, shown } = await import(path('use.ts'));
  expect([typed[0], 'passwordHash' in shown, 'contentHash' in shown]).toEqual(['hi 1', false, false]);

  const fewer = await run('generate --table user_records');
  expect([fewer.stderr, read('models/user.ts')]).toEqual([expect.stringContaining('user.ts is yours'), mine]);
});

test("a file of the user's that is something else is not taken for a class", async () => {
  const { run, list } = project({ [FILE]: json({ envFile: '.env', generate: { out: '.' } }), 'user.ts': 'mine' });
  expect([await run('generate'), list().includes('index.ts')]).toMatchObject([
    { code: 1, stderr: expect.stringContaining('user.ts was not written') },
    false,
  ]);
});

test('every command reads the file, and flags override it', async () => {
  const config = {
    envFile: 'config/env',
    generate: { tables: ['users'] },
    migrate: { dir: 'steps' },
    seed: { dir: 'rows' },
  };
  const { run } = project({
    [FILE]: json(config),
    'config/env': `DATABASE_URL=${db.url}`,
    'steps/1_a.sql': '',
    'other/2_b.sql': '',
    'rows/a.sql': 'SELECT',
  });
  const output = async (...args) => (await run(...args)).stdout;
  expect(await output('migrate status', 'rows')).toContain('1_a');
  expect(await output('migrate status --dir other')).toContain('2_b');
  expect([await output('seed', 'steps'), await output('query SELECT(1)')]).toEqual([
    expect.stringContaining('Ran a'),
    '{"?column?":1}\n',
  ]);
  expect(
    [await output('diagram'), await output('diagram --table user_records')].map((text) => text.includes('note')),
  ).toEqual([false, true]);
});

test.each([
  ['{"generat": {}}', 'there is no key "generat"'],
  ['{"generate": {"privat": []}}', 'there is no key "generate.privat"'],
  ['{"generate": {"private": "a"}}', 'generate.private must be a list of strings'],
  ['{"generate": {"importExtension": "mjs"}}', 'must be one of: js, ts, none'],
  ['{"migrate": null}', 'migrate must be an object'],
  ['{,}', 'is not JSON'],
  ['', ':1: this is not JSON'],
  ['{\n  "generate": {\n    "out": "a"\n    "lang": "ts"\n  }\n}', ':4: this is not JSON: comma expected'],
  ['{\r\n  // a comment\r\n  "generate": {\r\n    "skips": []\r\n  }\r\n}', ':4: there is no key "generate.skips"'],
  ['{\n"generate": {"skip": [\n"a",\n1]}}', ':4: each entry of generate.skip must be a string'],
  ['{"generate": {"names": {"a": {"feild": "b"}}}}', 'there is no key "generate.names.a.feild"'],
  ['{"generate": {"out": ""}}', 'generate.out must not be empty'],
  ['{"__proto__": {}}', 'there is no key "__proto__"'],
  ["{'envFile': '.env'}", 'keys and strings need double quotes'],
  ['{"generate": {"out": "src\\models"}}', 'write a backslash as \\\\, or use /'],
  ['{"generate": {"out": "src\\records"}}', 'has a single backslash'],
])('%s is refused', async (text, message) => {
  expect(await project({ [FILE]: text }).run('migrate status')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  });
});

test('the file can have comments, trailing commas, a $schema and the paths of Windows', async () => {
  const { run, list } = project({
    [FILE]: `{
      "$schema": "./node_modules/pgrecord/schema.json", // for the editor
      /* the database */ "envFile": ".\\\\.env",
      "generate": { "out": "src\\\\models", "tables": ["users",], },
    }`,
  });
  expect(await run('generate')).toMatchObject({ code: 0 });
  expect({ top: list(), models: list('src/models') }).toEqual({
    top: ['.env', FILE, 'src'],
    models: ['generated', 'index.ts', 'user.ts'],
  });
});

test('what init writes meets the JSON Schema, which it finds further up in a workspace', async () => {
  const { run, read } = project({ 'node_modules/pgrecord/schema.json': '', 'app/package.json': '{}' });
  await run(`init --url ${db.url} --out src\\db`, 'app');
  const config = JSON.parse(read(`app/${FILE}`));
  expect(config).toMatchObject({ $schema: '../node_modules/pgrecord/schema.json', generate: { out: 'src/db' } });
  const schema = JSON.parse(fs.readFileSync(`${root}/schema.json`, 'utf8'));
  const isValid = new Ajv({ keywords: ['allowComments', 'allowTrailingCommas'], allowUnionTypes: true }).compile(
    schema,
  );
  expect({ written: isValid(config), misspelt: isValid({ generate: { codec: {} } }) }).toEqual({
    written: true,
    misspelt: false,
  });
});

test.each([
  [['drizzle/0000_a.sql', 'drizzle/meta/_journal.json'], 'drizzle'],
  [['src/db/steps/0000_a.sql', 'src/db/steps/meta/_journal.json', 'migrations/README.md'], 'src/db/steps'],
  [['drizzle/20250101000000_a/migration.sql'], 'drizzle'],
  [['drizzle/schema.ts'], 'migrations'],
  [['migrations/.gitkeep', 'prisma/migrations/1_a/migration.sql'], 'prisma/migrations'],
  [['migrations/schema/1_a.sql', 'migrations/functions/f.sql'], 'migrations/schema'],
  [['db/migrations/mysql/1_a.up.sql', 'db/migrations/postgres/1_a.up.sql'], 'db/migrations/postgres'],
  [['migrations/mysql/1_a.sql'], 'migrations'],
  [['db/package.json', 'db/migrations/1_a.sql', 'web/package.json', 'web/drizzle/meta/_journal.json'], 'migrations'],
])('init finds the migrations among %j', async (files, dir) => {
  const { run, config } = project(Object.fromEntries(files.map((file) => [file, ''])));
  await run('init');
  expect(config().migrate.dir).toBe(dir);
});

test.each([
  ['A=$DB/x', 'shop/x'],
  ['A="$DB"_$UNSET', '"shop"_$UNSET'],
  ['A=\\$DB', '$DB'],
  ['A=postgres://$DB:$SECRET@host/$DB', 'postgres://shop:s$DB@host/shop'],
  ['A=postgres://ann:pa$DB@host/$DB', 'postgres://ann:pa$DB@host/shop'],
  ['A=postgres://ann:$2b$10$x@host', 'postgres://ann:$2b$10$x@host'],
  ['A=postgres://ann:pa${DB}@host', 'postgres://ann:pashop@host'],
])('%s in a .env file gives %s', async (line, value) => {
  const { run } = project({
    '.env': `DATABASE_URL=${db.url}\nDB=shop\nDB_PASSWORD=s$DB\nSECRET=$DB_PASSWORD\n${line}`,
    'show.mjs': 'export const run = () => console.log(process.env.A);',
  });
  expect((await run('run show.mjs --env-file .env')).stdout.split('\n')[0]).toBe(value);
});

test('--version', async () => {
  const { version } = JSON.parse(fs.readFileSync(`${root}/package.json`, 'utf8'));
  expect(await project().run('--version')).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});
