// Writes whose outcome could be mistaken: whose row an upsert met, the order of calls, and a schema that has changed.
import SQL, { sql } from 'pgrecord';
import { beforeEach, describe, expect, test } from 'vitest';
import { range } from '../../support/async.js';
import { modelClass } from '../../support/blog.js';
import { idField } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';

const db = useDatabase(`
  CREATE FUNCTION lower_email() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.email = lower(new.email); RETURN new; END';
  CREATE DOMAIN label AS text NOT NULL DEFAULT 'none'`);
beforeEach(() =>
  db.observe(`DROP TABLE IF EXISTS users, posts;
    CREATE TABLE users (id serial PRIMARY KEY, email text UNIQUE, n int DEFAULT 0, boss int REFERENCES users, tags text[],
      label label, area box);
    CREATE TABLE posts (id serial PRIMARY KEY, user_id int REFERENCES users, title varchar(9), tenant int, draft boolean);
    CREATE UNIQUE INDEX ON posts (title) WHERE NOT draft;
    INSERT INTO users (email) VALUES ('ann@x')`),
);

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
const User = modelClass(
  'users',
  {
    id: idField,
    email: text,
    n: integer,
    boss: integer,
    tags: { ...text, array: true },
    label: text,
    area: { type: 'other' },
  },
  { relations: { posts: SQL.hasMany(() => Post, 'userId') } },
);
const Post = modelClass(
  'posts',
  { id: idField, userId: integer, title: text, tenant: integer, draft: { type: 'boolean' } },
  { relations: { user: SQL.belongsTo(() => User, 'userId') } },
);
const keep = { onConflict: { target: 'email', keep: true } };
const rowsOf = (...emails) => emails.map((email) => ({ email }));

describe('an upsert', () => {
  test('gives each row its own, where a trigger changes the target', async () => {
    await db.observe('CREATE TRIGGER lower BEFORE INSERT ON users FOR EACH ROW EXECUTE FUNCTION lower_email()');
    expect(await User.insertMany(rowsOf('Ann@x', 'bob@x'), { ...keep, returns: 'email' })).toEqual(['ann@x', 'bob@x']);
  });

  test('gives each row its own when calls race with each other and with deletes', async () => {
    const emails = range(6, (i) => `${i}@x`);
    const upsert = async () =>
      expect(await User.insertMany(rowsOf(...emails), { ...keep, returns: 'email' })).toEqual(emails);
    for (const round of range(40))
      await Promise.all([upsert(), User.deleteWhere({ email: emails[round % 6] }), upsert()]);
  });

  test('refuses the row of another tenant that a partial index makes it meet', async () => {
    await Post.create({ title: 'a', tenant: 2, draft: false });
    const Ours = Object.assign(class extends Post {}, { ours: SQL.scope({ tenant: 1 }) });
    const rows = [true, false].map((draft) => ({ title: 'a', tenant: 1, draft }));
    const onConflict = { target: sql`(title) WHERE NOT draft`, keep: true };
    await expect(Ours.insertMany(rows, { onConflict })).rejects.toThrow(SQL.StaleRecordError);
    expect(await Post.count()).toBe(1);
  });

  test('finds thousands of stored rows, whatever other columns their table has', async () => {
    const rows = range(10_000, (i) => ({ email: `${i}@x`, tags: ['a'], area: '(1,1),(0,0)' }));
    const ids = await User.insertMany(rows, { returns: 'id' });
    expect(await User.insertMany(rows, { ...keep, returns: 'id' })).toEqual(ids);
  });

  test('that updates every row is one statement', async () => {
    const texts = await statementsOf(() =>
      User.insertMany(rowsOf('ann@x', 'bob@x'), { onConflict: { target: 'email', update: ['n'] } }),
    );
    expect(texts.filter((text) => text.includes('users'))).toHaveLength(1);
  });

  test('can make a row that refers to a later one', async () => {
    const rows = [
      { id: 8, email: 'bob@x', boss: 9 },
      { id: 9, email: 'cy@x' },
    ];
    expect(await User.insertMany(rows, { ...keep, returns: 'id' })).toEqual([8, 9]);
    const orphan = [...rowsOf('ann@x'), { email: 'di@x', boss: 99 }];
    await expect(User.insertMany(orphan, keep)).rejects.toThrow(SQL.ForeignKeyViolationError);
  });

  test('needs a target that is not empty', async () => {
    await expect(User.create({}, { onConflict: { target: [], keep: true } })).rejects.toThrow(
      'target of onConflict is empty',
    );
  });
});

test.each([
  ['a stored parent', (user) => Post.create({ user })],
  ['a stored parent and onConflict', (user) => Post.create({ user }, { onConflict: { keep: true } })],
  ['a relation', (user) => User.related(user, 'posts').create({})],
  ['a list', (user) => User.related(user, 'posts').create([{}])],
])('a create with %s keeps its place among the calls of a transaction', async (_, create) => {
  const user = await User.findByPk(1);
  const update = () => Post.updateWhere({ userId: 1 }, { title: 'new' });
  const [before, , after] = await SQL.transaction(() => Promise.all([update(), create(user), update()]));
  expect([before, after]).toEqual([0, 1]);
});

test.each([
  ['a nested create', (Writer) => Writer.create({ posts: [{ title: 'a' }, { title: 'b' }] })],
  [
    'a create of several related rows',
    async (Writer) => Writer.related(await Writer.findByPk(1), 'posts').create([{}, {}]),
  ],
])('%s prepares again unseen after a column is widened, and saves each row once', async (_, create) => {
  let saves = 0;
  class Counted extends Post {
    save(...args) {
      saves++;
      return super.save(...args);
    }
  }
  const Writer = Object.assign(class extends User {}, { relations: { posts: SQL.hasMany(() => Counted, 'userId') } });
  const pool = db.newPool({ max: 1 });
  for (const size of [10, 20, 30]) {
    await db.observe(`ALTER TABLE posts ALTER title TYPE varchar(${size})`);
    await SQL.withPool(pool, () => create(Writer));
  }
  expect([saves, await Post.count()]).toEqual([6, 6]);
});

describe('assigning null to a parent that has when', () => {
  const relations = { user: SQL.belongsTo(() => User, 'userId', { when: { title: 'user' } }) };
  async function titleAfter(statics, title = text) {
    const Class = modelClass('posts', { ...Post.fields, title }, { relations, ...statics });
    const post = await Class.create({ user: await User.findByPk(1) });
    post.user = null;
    await post.save();
    expect(await Post.findByPk(post.id, { returns: ['userId', 'title'] })).toEqual({ userId: null, title: post.title });
    return post.title;
  }

  test('clears the fields of when too', async () => {
    const boss = SQL.belongsTo(() => User, 'userId', { when: { title: 'boss' } });
    expect(await titleAfter({ relations: { ...relations, boss } })).toBe(null);
  });

  test('leaves one that cannot be NULL, or that another key or a scope relies on', async () => {
    const other = SQL.belongsTo(() => User, 'tenant', { when: { title: 'user' } });
    expect([
      await titleAfter({}, { ...text, nullable: false }),
      await titleAfter({ relations: { ...relations, other } }),
      await titleAfter({ only: SQL.scope({ title: 'user' }) }),
    ]).toEqual(['user', 'user', 'user']);
  });
});
