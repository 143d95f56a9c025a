import fs from 'node:fs';
import fc from 'fast-check';
import { generate } from 'pgrecord/generator';
import prettier from 'prettier';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { root, scratch } from '../support/files.js';
import { meaningsIn } from '../support/meanings.js';

const db = useDatabase();
const run = (text) => db.pool.query(text);
const reset = () => run('DROP SCHEMA IF EXISTS public, sales CASCADE; CREATE SCHEMA public; CREATE SCHEMA sales');
beforeEach(reset);

const link = (name, a = 'users', b = 'teams') =>
  `CREATE TABLE ${name} (${a.slice(0, -1)}_id int REFERENCES ${a}, ${b.slice(0, -1)}_id int REFERENCES ${b}, PRIMARY KEY (${a.slice(0, -1)}_id, ${b.slice(0, -1)}_id));`;
const TEAMS = `CREATE TABLE users (id int PRIMARY KEY, password_hash text); CREATE TABLE teams (id int PRIMARY KEY); ${link('team_members')}`;

function project(ownClasses) {
  const folder = scratch();
  const notes = [];
  async function again(sql, options = {}) {
    await run(sql);
    await generate({ out: folder.dir, allSchemas: true, ownClasses, onNote: (note) => notes.push(note), ...options });
    return meaningsIn(folder.dir);
  }
  return { ...folder, again, notes };
}

describe.each([false, true])('with own classes: %s', (ownClasses) => {
  test('a new link table, namesake or column takes a longer name', async () => {
    const { again } = project(ownClasses);
    const before = await again(`${TEAMS} CREATE TABLE sales.orders (id int)`);
    const after = await again(`${link('team_bans')} CREATE TABLE orders (id int); ALTER TABLE users ADD teams int`);
    expect(after).toMatchObject(before);
    expect(after).toMatchObject({
      'User.teams': expect.stringContaining('team_members'),
      'User.teamsViaTeamBan': expect.stringContaining('team_bans'),
      'User.teamsValue': 'public.users.teams',
      Order: 'sales.orders',
      PublicOrder: 'public.orders',
    });
  });

  test('a link table whose keys refer to unique columns gives a manyToMany, which takes no name from another', async () => {
    const byCode = `ALTER TABLE teams ADD code text UNIQUE;
      CREATE TABLE bans (user_id int REFERENCES users, code text REFERENCES teams (code), PRIMARY KEY (user_id, code))`;
    const { again, dir } = project(ownClasses);
    const first = await again(TEAMS + byCode);
    expect(first).toMatchObject({
      'User.teams': expect.stringContaining('team_members'),
      'User.teamsViaBan': 'public.users from public.bans.user_id by public.bans.code to public.teams',
    });
    const source = (file) => fs.readFileSync(`${dir}/${ownClasses ? 'generated/' : ''}${file}.ts`, 'utf8');
    expect(source('user')).toContain("references: { to: 'code' }");
    expect(source('team')).toContain("references: { from: 'code' }");
    expect(await again('DROP TABLE team_members')).toHaveProperty(['User.teamsViaBan']);
  });

  test('a name whose target is gone goes to no other, unless names says so', async () => {
    const { again } = project(ownClasses);
    await again(TEAMS);
    const after = await again(`DROP TABLE team_members; ${link('team_bans')}`);
    expect([after['User.teams'], after['User.teamsViaTeamBan']]).toEqual([undefined, expect.any(String)]);
    expect((await again('ALTER TABLE teams RENAME TO squads', { names: { squads: 'Team' } })).Team).toBe(
      'public.squads',
    );
    await expect(again('', { names: { users: 'Team' } })).rejects.toThrow('Team would be both');
  });

  test('public is named only beside a namesake', async () => {
    const { again, read } = project(ownClasses);
    const named = () =>
      ['user', 'team'].map((file) => read(`${ownClasses ? 'generated/' : ''}${file}.ts`).includes("schema = 'public'"));
    await again(`${TEAMS} CREATE TABLE sales.users (id int)`);
    expect(named()).toEqual([true, false]);
    await again('', { allSchemas: false });
    expect(named()).toEqual([false, false]);
  });

  test('a private column stays private until it is named as public', async () => {
    const { again, notes } = project(ownClasses);
    const isPrivate = async (...args) => 'User.passwordHash is private' in (await again(...args));
    expect([await isPrivate(TEAMS, { private: ['password_hash'] }), await isPrivate('')]).toEqual([true, true]);
    await again('', { tables: ['teams'] });
    await again('ALTER TABLE users DROP password_hash');
    expect(await isPrivate('ALTER TABLE users ADD password_hash text')).toBe(true);
    await again('ALTER TABLE users RENAME password_hash TO digest');
    expect(notes.at(-1)).toContain('users.digest is new and public, and the private password_hash is gone');
    await again('ALTER TABLE users RENAME digest TO password_hash');
    expect([await isPrivate('', { public: ['users.password_hash'] }), await isPrivate('')]).toEqual([false, false]);
  });

  test('names survive a formatter, and a file that cannot be read stops the run', async () => {
    const { again, dir, path, read, write } = project(ownClasses);
    const before = await again(`${TEAMS} ALTER TABLE users ADD "it's ""x""" int`, { private: ['password_hash'] });
    for (const file of fs.readdirSync(dir, { recursive: true }).filter((name) => name.endsWith('.ts')))
      write({
        [file]: await prettier.format(read(file), {
          parser: 'typescript',
          printWidth: 30,
          semi: false,
          endOfLine: 'crlf',
        }),
      });
    expect(await again(link('team_bans'))).toMatchObject(before);
    fs.appendFileSync(path(`${ownClasses ? 'generated/' : ''}user.ts`), '{');
    await expect(again('')).rejects.toThrow('user.ts has been edited');
  });

  test('whatever happens to the schema, each name keeps its meaning or goes (seeded)', async () => {
    const table = fc.constantFrom(
      'users',
      '"user"',
      'teams',
      'sales.users',
      'sales.teams',
      'user_records',
      'sales_users',
    );
    const column = fc.constantFrom('user_id', 'team_id', 'team', 'teams', 'users', '"User ID"', '"userId"', 'owner_id');
    const linkName = fc.constantFrom('bans', 'members', 'sales.members');
    const change = fc.oneof(
      table.map((name) => `CREATE TABLE ${name} (id int PRIMARY KEY)`),
      fc.tuple(table, column).map(([name, added]) => `ALTER TABLE ${name} ADD ${added} int`),
      {
        weight: 3,
        arbitrary: fc
          .tuple(table, column, table)
          .map(
            ([name, key, to]) =>
              `ALTER TABLE ${name} ADD IF NOT EXISTS ${key} int, ADD FOREIGN KEY (${key}) REFERENCES ${to}`,
          ),
      },
      {
        weight: 2,
        arbitrary: fc
          .tuple(linkName, table, table)
          .map(
            ([name, a, b]) =>
              `CREATE TABLE ${name} (user_id int REFERENCES ${a}, team_id int REFERENCES ${b}, PRIMARY KEY (user_id, team_id))`,
          ),
      },
      fc.tuple(table, column).map(([name, key]) => `ALTER TABLE ${name} ADD UNIQUE (${key})`),
      fc.tuple(table, column).map(([name, key]) => `ALTER TABLE ${name} DROP ${key} CASCADE`),
      fc.tuple(table, column, column).map(([name, from, to]) => `ALTER TABLE ${name} RENAME ${from} TO ${to}`),
      fc.oneof(table, linkName).map((name) => `DROP TABLE ${name} CASCADE`),
    );
    let [kept, gone] = [0, 0];
    const property = fc.asyncProperty(
      fc.array(fc.array(change, { minLength: 4, maxLength: 8 }), { minLength: 5, maxLength: 5 }),
      async (steps) => {
        await reset();
        const { again } = project(ownClasses);
        let before = await again(
          'CREATE TABLE anchor (id int); CREATE TABLE teams (id int PRIMARY KEY); CREATE TABLE sales.users (id int PRIMARY KEY)',
        );
        for (const changes of steps) {
          for (const sql of changes) await run(sql).catch(() => {});
          const after = await again('');
          const still = new Set(Object.values(after));
          for (const [name, meaning] of Object.entries(before)) {
            expect(after[name], name).toBe(still.has(meaning) ? meaning : undefined);
            if (still.has(meaning)) kept++;
            else gone++;
          }
          before = after;
        }
      },
    );
    await fc.assert(property, { seed: 16, numRuns: 15 });
    expect([kept > 500, gone > 30]).toEqual([true, true]);
  });
});

test('a folder of the released generator keeps its names, and moves over with them', async () => {
  const released = `${root}/test/released/4a13392`;
  const { again, dir, read, notes } = project(false);
  fs.cpSync(`${released}/models`, dir, { recursive: true });
  const before = meaningsIn(dir);
  await run(fs.readFileSync(`${released}/migrations/001_club.sql`, 'utf8').split('-- pgrecord: down')[0]);
  expect(await again(link('bans', 'members', 'books'))).toMatchObject(before);
  expect(await again('', { ownClasses: true })).toMatchObject(before);
  expect([read('member.ts'), notes]).toEqual([
    expect.stringContaining('extends MemberRecord {}'),
    [expect.stringContaining('now yours')],
  ]);
  expect([await again(''), 'Member.secret is private' in before]).toEqual([expect.objectContaining(before), true]);
  expect(read('member.ts')).toContain('extends MemberRecord {}');
});

test('with own classes, no name stutters and none is short that could mean another', async () => {
  const names = Object.keys(
    await project(true).again(`${TEAMS} ${link('team_bans')}
    CREATE TABLE artist (id int PRIMARY KEY); CREATE TABLE records (id int PRIMARY KEY);
    CREATE TABLE credits (artist int REFERENCES artist, guest_artist int REFERENCES artist, owner int REFERENCES users, record int REFERENCES records);`),
  );
  expect(names).toEqual(
    expect.arrayContaining([
      'User.teamsViaTeamBan',
      'User.teamsViaTeamMember',
      'Credit.artistRecord',
      'Credit.guestArtistRecord',
      'Credit.ownerUser',
      'Credit.relatedRecord',
    ]),
  );
  expect(names).not.toContain('User.teams');
});

test('names names classes, fields and each kind of relation', async () => {
  const { again } = project(true);
  const schema = `CREATE TABLE people (id int PRIMARY KEY, nm text);
    CREATE TABLE follows (a int REFERENCES people, b int REFERENCES people, PRIMARY KEY (a, b))`;
  const names = {
    people: 'Human',
    'people.nm': 'name',
    'follows.a': 'follower',
    'public.follows.b': { field: 'toId', belongsTo: 'to', has: 'inbound', manyToMany: 'following' },
  };
  expect(
    Object.keys(await again(schema, { names }))
      .filter((name) => name.startsWith('Human.') || name.startsWith('Follow.'))
      .sort(),
  ).toEqual([
    'Follow.a',
    'Follow.follower',
    'Follow.to',
    'Follow.toId',
    'Human.followers',
    'Human.following',
    'Human.followsByFollower',
    'Human.id',
    'Human.inbound',
    'Human.name',
  ]);
  for (const [wrong, message] of [
    [{ folks: 'X' }, 'no table or column "folks"'],
    [{ people: 'human' }, 'capital'],
    [{ 'people.nm': 'save' }, 'cannot be the name'],
    [{ 'people.nm': 'a b' }, 'cannot be the name'],
    [{ 'people.nm': { has: 'x' } }, 'no foreign key'],
    [{ 'follows.a': { hasMany: 'x' } }, 'unknown option'],
  ])
    await expect(again('', { names: wrong })).rejects.toThrow(message);
});
