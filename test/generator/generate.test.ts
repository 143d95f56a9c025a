import fs from 'node:fs';
import SQL from 'pgrecord';
import { diagram, generate } from 'pgrecord/generator';
import { describe, expect, onTestFinished, test } from 'vitest';
import { statementsOf, useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { node, typeErrors } from '../support/processes.js';

const db = useDatabase(fs.readFileSync(new URL('awkward.sql', import.meta.url), 'utf8'));

async function generated(options = {}) {
  const folder = scratch();
  const result = await generate({ out: folder.dir, ...options });
  return { ...folder, ...result, load: () => import(folder.path('index.ts')) };
}

test('every table and view gets a distinct class, which compiles', async () => {
  const { classes, list, path } = await generated({ allSchemas: true });
  expect(classes.join(' ')).toBe(
    'Up Table2012 Bücher Sql User2 Event Index KindSize Kind MessageTag Message Name Objects Profile Record Tag User UserTotal Users Vote SalesUser',
  );
  expect(list()).toEqual(expect.arrayContaining(['index.ts', 'index-record.ts', 'message-tag.ts']));
  expect(await typeErrors([path('index.ts')])).toBe('');
});

test('a class reads as if written by hand', async () => {
  const { read } = await generated({ private: ['password'], bigint: 'bigint', numeric: 'number' });
  await expect(
    ['kind', 'name', 'users', 'message-tag'].map((file) => read(`${file}.ts`)).join('\n'),
  ).toMatchFileSnapshot('awkward.snap');
});

test('every row loads, is clean, can be found by its values and written back', async () => {
  const classes = await (await generated({ allSchemas: true })).load();
  for (const Class of Object.values(classes))
    for (const record of await Class.find()) expect(record.isDirty()).toBe(false);
  for (const Class of [classes.Kind, classes.Name]) {
    const [original] = await Class.find();
    const stored = () => db.observe(`SELECT (to_jsonb(t) - 'id')::text FROM ${Class.table} t`);
    const before = await stored();
    // box[] has no equality.
    expect(await new Class({ ...original, ...(Class.fields.boxes && { boxes: undefined }) }).load()).toBe(true);
    await Class.deleteWhere(SQL.everyRow);
    await new Class(original).save();
    expect(await stored()).toEqual(before);
  }
  expect((await classes.Kind.findOne({ good: ['ok'] })).moods).toEqual(['ok', `it's "so" */ \\ \${x}`, 'two\nlines']);
  await expect(new classes.UserTotal().save()).rejects.toThrow(SQL.ReadOnlyError);
});

test('keys come from the primary key, else a unique index over NOT NULL columns', async () => {
  const { Event, Tag, Vote } = await (await generated()).load();
  await new Event({ id: 1, at: '2024-01-01' }).save();
  expect(await Event.deleteByPk({ id: 1, at: '2024-01-01' })).toBe(true);
  expect(await Tag.findByPk('x')).not.toBeNull();
  await expect(Vote.findByPk('x')).rejects.toThrow('no primary key');
});

test('relations load in plain JavaScript, whichever file is imported first', async () => {
  const folder = await generated({ lang: 'js', private: ['users.password'] });
  folder.write({
    'use.mjs': `import SQL from 'pgrecord';
      import { Vote } from './vote.js';
      import { Users } from './index.js';
      SQL.connect();
      const include = { boss: true, profile: true, tags: true, messagesByRecipient: { include: { sender: true, tags: true } } };
      console.log(JSON.stringify([await Users.findByPk(2, { include }), await Vote.find({}, { include: { messageTag: true } })]));
      await SQL.end();`,
  });
  const { stdout, stderr } = await node(['--disallow-code-generation-from-strings', folder.path('use.mjs')], {
    env: { DATABASE_URL: db.url },
  });
  expect([stderr, stdout.includes('secret')]).toEqual(['', false]);
  expect(JSON.parse(stdout)).toMatchObject([
    {
      boss: { id: 1 },
      profile: { userId: 2 },
      tags: [{ slug: 'x' }],
      messagesByRecipient: [{ sender: { id: 1 }, tags: [{ slug: 'x' }] }],
    },
    [{ messageTag: { slug: 'x', messageId: 1 } }],
  ]);
});

test('tables can be chosen, in the same few queries', async () => {
  const classes = async (options) => (await generated(options)).classes;
  expect(await classes({ schemas: ['sales'] })).toEqual(['User']);
  expect(await classes({ tables: ['users', 'sales.users', 'tags'], exclude: ['tags'] })).toEqual(['User', 'SalesUser']);
  expect((await statementsOf(() => classes({ allSchemas: true }))).length).toBeLessThan(10);
  for (const options of [{ tables: ['nope'] }, { exclude: ['nope'] }, { schemas: ['nope'] }, { private: ['nope'] }]) {
    await expect(classes(options)).rejects.toThrow(/There is no .*"nope"/);
  }
});

describe('the folder', () => {
  test('is checked without being written, and then brought up to date', async () => {
    await db.observe('CREATE SCHEMA drift; CREATE TABLE drift.kept (a int); CREATE TABLE drift.gone (a int)');
    const folder = await generated({ schemas: ['drift'] });
    const again = async (check) => (await generate({ out: folder.dir, schemas: ['drift'], check })).changes;
    folder.write({ 'mine.ts': folder.read('gone.ts'), 'kept.ts': folder.read('kept.ts').replaceAll('\n', '\r\n') });
    expect(await again(true)).toEqual([]);

    await db.observe('ALTER TABLE drift.kept ADD b text; ALTER TABLE drift.gone RENAME TO fresh');
    const changes = await again(true);
    expect(changes.map(({ change, file }) => `${change} ${file}`)).toEqual([
      'added fresh.ts',
      'changed kept.ts',
      'changed index.ts',
      'removed gone.ts',
    ]);
    expect(changes[1].lines).toEqual(['+ b: { type: SQL.type.text },']);
    expect(await again(false)).toEqual(changes);
    expect([await again(true), folder.list()]).toEqual([[], ['fresh.ts', 'index.ts', 'kept.ts', 'mine.ts']]);
    await db.observe('DROP SCHEMA drift CASCADE');
  });

  test('is left alone if a file of the user is in the way', async () => {
    const folder = scratch({ 'index.ts': 'mine' });
    await expect(generate({ out: folder.dir })).rejects.toThrow('index.ts was not written by the generator');
    expect([folder.list(), folder.read('index.ts')]).toEqual([['index.ts'], 'mine']);
  });
});

test('diagram', async () => {
  expect(await diagram({ tables: ['users', 'profiles', 'messages'] })).toBe(`erDiagram
  "messages" {
    integer id PK
    integer sender_id FK
    integer recipient_id FK
  }
  "users" |o--o{ "messages" : "recipient_id"
  "users" ||--o{ "messages" : "sender_id"
  "profiles" {
    integer user_id PK, FK
  }
  "users" ||--o| "profiles" : "user_id"
  "users" {
    integer id PK
    text password
    integer boss_id FK
    text code
  }
  "users" |o--o{ "users" : "boss_id"
`);
  expect(await diagram({ tables: ['names'] })).toContain(
    `    text zip_code "zip code"\n    text zip_code\n    integer _2012 "2012"`,
  );
});

async function inSchemaOf(name, sql, options = {}) {
  await db.observe(`CREATE SCHEMA ${name}; SET search_path = ${name}; ${sql}`);
  onTestFinished(() => db.observe(`DROP SCHEMA ${name} CASCADE`));
  const notes = [];
  return { ...(await generated({ schemas: [name], onNote: (note) => notes.push(note), ...options })), notes };
}

test('constraints of PostgreSQL 18 that promise less than they seem to', async ({ skip }) => {
  const [{ version }] = await db.observe(`SELECT current_setting('server_version_num')::int AS version`);
  skip(version < 180_000);
  const { load, notes } = await inSchemaOf(
    'newer',
    `CREATE TABLE scores (id int PRIMARY KEY, late int, own int, sure int NOT NULL, NOT NULL own NO INHERIT);
    CREATE TABLE heirs () INHERITS (scores);
    INSERT INTO scores VALUES (1, 1, 1, 1), (2, NULL, 2, 2); INSERT INTO heirs VALUES (3, NULL, NULL, 3);
    ALTER TABLE scores ADD CONSTRAINT late NOT NULL late NOT VALID;
    CREATE TABLE products (id int4range, valid daterange, PRIMARY KEY (id, valid WITHOUT OVERLAPS));
    CREATE TABLE prices (id int PRIMARY KEY, product_id int4range, valid daterange,
      FOREIGN KEY (product_id, PERIOD valid) REFERENCES products (id, PERIOD valid))`,
  );
  const { Score, Price, Product } = await load();
  expect(['late', 'own', 'sure'].map((key) => Score.fields[key].nullable)).toEqual([undefined, undefined, false]);
  const first = await Score.paginate({}, { orderBy: 'late', limit: 1 });
  expect((await Score.paginate({}, { orderBy: 'late', limit: 5, after: first.next })).rows).toHaveLength(2);
  expect([Price.relations, Product.relations]).toEqual([SQL.Record.relations, SQL.Record.relations]);
  expect(notes).toEqual([expect.stringMatching(/prices \(product_id, valid\) has a PERIOD/)]);
});

test('the error of a view that can be written names the way out, and that works', async () => {
  const sql = 'CREATE TABLE stored (id serial PRIMARY KEY, body text); CREATE VIEW notes AS TABLE stored';
  const folder = await inSchemaOf('viewed', sql, { ownClasses: true });
  const { Note } = await folder.load();
  await expect(Note.create({ body: 'a' })).rejects.toThrow(/static readOnly = false.*primaryKeyFields/);
  folder.write({
    'written.ts': `import { Note } from './index.js';
      class Written extends Note {
        static override readOnly = false;
        static primaryKeyFields = ['id'] as const;
      }
      export const note = await Written.create({ id: 1, body: 'a' });
      await note.set({ body: 'b' }).save();`,
  });
  expect(await typeErrors([folder.path('written.ts')])).toBe('');
  await import(folder.path('written.ts'));
  expect(await Note.find({}, { returns: 'body' })).toEqual(['b']);
});

test('no control or direction character of a name, label or comment is written as it is', async () => {
  const odd = 'a\u001b[2J\u007f\u0085\u009b\u200f\u061c\u202e\u2066b';
  const { load, list, read, dir } = await inSchemaOf(
    'odd',
    `CREATE TYPE label AS ENUM ('${odd}'); CREATE TABLE "t${odd}" ("${odd}" label, "gone${odd}" int);
    COMMENT ON TABLE "t${odd}" IS '${odd}'; INSERT INTO "t${odd}" VALUES ('${odd}')`,
    { private: [`gone${odd}`] },
  );
  await db.observe(`ALTER TABLE odd."t${odd}" DROP "gone${odd}"`);
  await generate({ out: dir, schemas: ['odd'] });
  expect((await generate({ out: dir, schemas: ['odd'], check: true })).changes).toEqual([]);
  const written = [...list(), ...list().map(read), await diagram({ schemas: ['odd'] })].join();
  expect(written.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
  const [Class] = Object.values(await load());
  expect(Object.values((await Class.find())[0])).toEqual([odd]);
});
