// `check` and `pgrecord check`: classes against a database.
import SQL, { sql } from 'pgrecord';
import { check } from 'pgrecord/generator';
import { expect, test } from 'vitest';
import { statementsOf, useDatabase } from '../support/database.js';
import { newProject } from './project.js';

const db = useDatabase(`
  CREATE TYPE mood AS ENUM ('calm', 'cross');
  CREATE TABLE teams (id serial PRIMARY KEY, name text NOT NULL);
  CREATE TABLE people (id serial PRIMARY KEY, team_id int REFERENCES teams, name text NOT NULL, visits bigint,
    mood mood, tags text[], version int NOT NULL DEFAULT 1, gone_at timestamptz,
    loud text GENERATED ALWAYS AS (upper(name)) STORED);
  CREATE VIEW names AS SELECT id, name FROM people;`);

const id = { type: 'serial', primaryKey: true };
const name = { type: 'text', nullable: false };
const FIELDS = { id, name, teamId: { type: 'integer' }, goneAt: { type: 'timestamptz' } };
const personWith = (statics) =>
  Object.assign(class Person extends SQL.Model {}, { table: 'people', fields: FIELDS }, statics);
const teamWith = (relations) =>
  Object.assign(class Team extends SQL.Model {}, { table: 'teams', fields: { id, name }, relations });
const problemsOf = async (statics) => (await check([personWith(statics)])).problems;

test('classes that fit have no problem, and only reads are sent', async () => {
  const View = personWith({ table: 'names', fields: { id, name }, readOnly: true });
  const Person = personWith({ live: SQL.scope({ goneAt: null }), validators: { name: () => true } });
  let result;
  const texts = await statementsOf(async () => (result = await check({ Person, View, other: 5 })));
  expect(result).toEqual({ problems: [], notes: [] });
  expect(texts.filter((text) => /^(?:INSERT|UPDATE|DELETE|CREATE)/.test(text))).toEqual([]);
});

test('every stale key is listed, and not only the first', async () => {
  expect(
    await problemsOf({
      onInsert: { slug: 'a', name: 'b' },
      onUpdate: { updatedAt: SQL.valueNow },
      validators: { title: () => true, body: () => true },
      versionField: 'revision',
      privateFields: ['secret'],
      live: SQL.scope({ deletedAt: null, hiddenAt: null }),
      ours: SQL.scope(() => ({ orgId: 1 })),
    }),
  ).toEqual(
    [
      /^Person .*privateFields: secret/,
      /^Person .*versionField: revision/,
      /^Person .*onInsert: slug/,
      /^Person .*onUpdate: updatedAt/,
      /^Person .*validators: title/,
      /^Person .*validators: body/,
      /^Person\.live: .*deletedAt/,
      /^Person\.live: .*hiddenAt/,
      /^Person\.ours: .*orgId/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test.each([
  [{ table: 'persons' }, 'Person: there is no table persons.'],
  [{ schema: 'old' }, 'Person: there is no table old.people.'],
  [{ nick: { type: 'text' } }, 'Person.nick: there is no column people.nick.'],
  [{ visits: { type: 'integer' } }, 'Person.visits: the column people.visits is bigint, which a field of type integer'],
  [{ goneAt: { type: 'date' } }, 'Person.goneAt: the column people.gone_at is timestamp with time zone'],
  [{ tags: { type: 'text' } }, 'Person.tags: the column people.tags is text[]'],
  [{ mood: { type: 'text', values: ['calm', 'glad'] } }, "Person.mood: the type of people.mood has no label 'glad'."],
  [{ teamId: { type: 'integer', nullable: false } }, 'Person.teamId: the column people.team_id allows NULL'],
  [{ name: { ...name, hasDefault: true } }, 'Person.name: the column people.name is NOT NULL and has no default'],
  [{ loud: { type: 'text', defaultValue: 'A' } }, 'Person.loud: the database generates people.loud'],
  [{ fields: { id } }, 'Person: an insert needs the column people.name'],
  [{ save: { type: 'text', name: 'name' } }, 'save'],
])('%j does not fit', async (given, problem) => {
  const isStatics = ['table', 'schema', 'fields'].some((key) => key in given);
  expect(await problemsOf(isStatics ? given : { fields: { ...FIELDS, ...given } })).toEqual([
    expect.stringContaining(problem),
  ]);
});

test('a scope that can never work is a problem', async () => {
  expect(await problemsOf({ live: SQL.scope(async () => ({ goneAt: null })) })).toEqual([
    expect.stringMatching(/^Person\.live/),
  ]);
});

test('the server judges the SQL of scopes and relations, and runs none of it', async () => {
  const Person = personWith({
    wrong: SQL.scope(sql`removed_at IS NULL`),
    costly: SQL.scope(sql`nextval('people_id_seq') > current_setting('app.unset')::int`),
  });
  const Team = teamWith({
    stale: SQL.hasMany(() => Person, 'squadId'),
    odd: SQL.hasMany(() => Person, 'teamId', { where: sql`lower(version) = 'a'` }),
  });
  expect((await check([Team])).problems.sort()).toEqual([
    expect.stringMatching(/^Person\.wrong: the server refuses its SQL: column "removed_at" does not exist/),
    expect.stringMatching(/^Team\.odd: the server refuses its SQL: function lower\(integer\)/),
    expect.stringMatching(/^Team\.stale.*squadId/),
  ]);
  expect(await db.observe('SELECT is_called FROM people_id_seq')).toEqual([{ is_called: false }]);
});

test('notes name a misspelt static, a scope that needs a request, and the index that a foreign key lacks', async () => {
  const noRequest = () => {
    throw new Error('no request');
  };
  const Person = personWith({ validator: {}, pageSize: 20, ours: SQL.scope(noRequest) });
  const Team = teamWith({ people: SQL.hasMany(() => Person, 'teamId') });
  const { problems, notes } = await check([Person, Team]);
  expect([problems, notes]).toEqual([
    [],
    [
      'Person.validator: pgrecord does not read this static. Did you mean validators?',
      'Person.ours: this scope cannot be checked outside a request: no request.',
      'Team.people: its foreign key has no index. CREATE INDEX CONCURRENTLY ON "people" ("team_id");',
    ],
  ]);
  await db.observe(/CREATE .*/.exec(notes[2])[0]);
  expect((await check([Person, Team], { url: db.url })).notes).toEqual(notes.slice(0, 2));
});

test('what cannot be checked is an error', async () => {
  await expect(check([])).rejects.toThrow('There are no classes to check');
  await expect(check([personWith({}), undefined])).rejects.toThrow('at index 1');
  await expect(check([personWith({})], { uri: db.url })).rejects.toThrow(SQL.UsageError);
  await expect(check([personWith({})], { url: `${db.url}_absent` })).rejects.toThrow('does not exist');
});

test('the command lists what a rename has left behind, and exits 1', async () => {
  const project = await newProject({ 'migrations/1_a.sql': 'CREATE TABLE notes (id serial PRIMARY KEY, body text);' });
  expect(await project.run('check')).toMatchObject({ code: 1, stderr: expect.stringContaining('pgrecord generate') });
  await project.deploy();
  project.write({
    'models/note.js': `import { NoteRecord } from './generated/note.js';
      export class Note extends NoteRecord { static validators = { body: () => true }; }`,
  });
  expect(await project.run('check')).toEqual({ code: 0, stdout: 'Checked 1 class: no problems.\n', stderr: '' });
  await project.must('query', 'ALTER TABLE notes RENAME body TO text');
  const listing = (problem) => `Problems\n  - ${problem}\n\nChecked 1 class: 1 problem.\n`;
  expect(await project.run('check')).toMatchObject({
    code: 1,
    stdout: listing('Note.body: there is no column notes.body.'),
  });
  await project.must('generate');
  expect(await project.run('check')).toMatchObject({
    code: 1,
    stdout: listing('Note names no field in validators: body.'),
  });
});
