// The two forms of an include: which one a request gets, and that large or unusual data loads in either.
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, range } from '../../support/async.js';
import { modelClass } from '../../support/blog.js';
import { idField } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';

const db = useDatabase(`
  CREATE EXTENSION citext;
  CREATE TABLE authors (id int PRIMARY KEY, bio text, notes text);
  CREATE TABLE posts (id int PRIMARY KEY, author_id int, body text);
  CREATE TABLE taggings (post_id int, tag_id int);
  CREATE TABLE tags AS SELECT generate_series(1, 2) AS id;
  INSERT INTO authors SELECT n, 'bio' FROM generate_series(1, 5) n;
  INSERT INTO posts SELECT n, 1 + n % 2, 'body' FROM generate_series(1, 3000) n;
  INSERT INTO taggings SELECT posts.id, tags.id FROM posts, tags`);

const [integer, text] = [{ type: 'integer' }, { type: 'text' }];
const Author = modelClass(
  'authors',
  { id: idField, bio: text, notes: text },
  { relations: { posts: SQL.hasMany(() => Post, 'authorId') } },
);
const Tagging = modelClass('taggings', { postId: integer, tagId: integer });
const Tag = modelClass(
  'tags',
  { id: idField },
  { relations: { posts: SQL.manyToMany(() => Post, { through: () => Tagging, from: 'tagId', to: 'postId' }) } },
);
const Post = modelClass(
  'posts',
  { id: idField, authorId: integer, body: text },
  {
    relations: {
      author: SQL.belongsTo(() => Author, 'authorId'),
      tags: SQL.manyToMany(() => Tag, { through: () => Tagging, from: 'postId', to: 'tagId' }),
    },
  },
);
const author = { author: true };

test.each([
  [
    'nested',
    'rows of one parent, each with a lookup',
    () => Author.findByPk(1, { include: { posts: { include: author } } }),
  ],
  [
    'nested',
    'rows below the lookup of one parent',
    () => Post.findByPk(1, { include: { author: { include: { posts: true } } } }),
  ],
  ['nested', 'rows of a parent that a key picks', () => Post.find({ id: 1 }, { include: { tags: true } })],
  ['nested', 'lookups of 100 parents', () => Post.find({}, { limit: 100, include: author })],
  ['nested', 'lookups of a page with its total', () => Post.paginate({}, { limit: 100, total: true, include: author })],
  ['by sets', 'lookups of more parents', () => Post.find({}, { limit: 200, include: author })],
  ['nested', 'lookups after a long offset', () => Post.find({}, { limit: 1, offset: 200, include: author })],
  ['by sets', 'rows of two parents', () => Author.find({}, { limit: 2, include: { posts: true } })],
  [
    'by sets',
    'rows of the rows of one parent',
    () => Author.findByPk(1, { include: { posts: { include: { tags: true } } } }),
  ],
])('one statement, %s, gives %s', async (form, _, find) => {
  const texts = await statementsOf(find);
  expect(texts.map((text) => (text.startsWith('WITH') ? 'by sets' : 'nested'))).toEqual([form]);
});

test('nested, parents share the record of one row, and not that of a row which only looks the same', async () => {
  for (const returns of [undefined, ['bio']]) {
    const [first, second, third] = await Post.find({}, { limit: 3, include: { author: { returns } } });
    expect(third.author).toBe(first.author);
    expect(second.author).not.toBe(first.author);
  }
});

test('nested, a row can include more relations than a function takes arguments', async () => {
  const keys = range(120, (i) => `author${i}`);
  const relations = Object.fromEntries(keys.map((key) => [key, Post.relations.author]));
  const include = Object.fromEntries(keys.map((key) => [key, true]));
  const post = await modelClass('posts', Post.fields, { relations }).findByPk(1, { include });
  expect(keys.map((key) => post[key].id)).toEqual(keys.map(() => 2));
});

test('by sets, parents with the same key get lists of their own, and the rows are sent once', async () => {
  let rowCount;
  const stop = SQL.onQuery((event) => (rowCount = event.rowCount));
  const posts = await Post.find({}, { include: { tags: { include: { posts: { limit: 3 } } } } });
  stop();
  const [first, last] = [posts[0].tags[1].posts, posts.at(-1).tags[1].posts];
  expect(last.map(({ id }) => id)).toEqual([1, 2, 3]);
  expect(last).not.toBe(first);
  expect(rowCount).toBe(3000 + 6000 + 6 + 1);
});

describe('what is too long to nest', () => {
  test('loads by sets, with the values that the scopes had at the call', async () => {
    await db.observe(`INSERT INTO posts SELECT n, 3, repeat('é"', 1000000) FROM generate_series(5001, 5006) n`);
    let least = 5001;
    const Recent = Object.assign(class extends Post {}, { recent: SQL.scope(() => ({ id: SQL.greaterThan(least) })) });
    const Writer = Object.assign(class extends Author {}, {
      relations: { posts: SQL.hasMany(() => Recent, 'authorId') },
    });
    for (const find of [
      () => Writer.findByPk(3, { include: { posts: true } }),
      (one) => Writer.include(one, { posts: true }),
    ]) {
      const one = await Writer.findByPk(3);
      least = 5001;
      const finding = find(one);
      least = 5005;
      expect((await finding).posts.map(({ body }) => body === 'é"'.repeat(1_000_000))).toEqual(Array(5).fill(true));
    }
  });

  test('as one row, is not cut short', async () => {
    await db.observe(`UPDATE authors SET bio = repeat(');', 5500000) WHERE id = 4; INSERT INTO posts VALUES (6000, 4)`);
    expect((await Post.findByPk(6000, { include: author })).author.bio.length).toBe(11_000_000);
  });

  test('loads even where the row is too long for a string', async () => {
    await db.observe(`UPDATE authors SET bio = repeat('x', 270000000), notes = '"' || repeat('y', 270000000) WHERE id = 5;
      INSERT INTO posts VALUES (7000, 5)`);
    const { bio, notes, id } = (await Post.findByPk(7000, { include: author })).author;
    expect([id, bio.length, notes.length, notes.slice(0, 2)]).toEqual([5, 270_000_000, 270_000_001, '"y']);
  });
});

test('a key whose type has no order, and another delimiter in arrays, is matched by every path', async () => {
  await db.observe(`CREATE TABLE plots (id int PRIMARY KEY, area box); CREATE TABLE claims (id int PRIMARY KEY, area box);
    INSERT INTO plots VALUES (1, '(1,1),(0,0)'), (2, '(2,2),(0,0)'), (3, '(1,1),(0,0)');
    INSERT INTO claims VALUES (1, '(2,2),(0,0)'), (2, '(1,1),(0,0)'), (3, '(1,1),(0,0)')`);
  const fields = { id: idField, area: { type: 'other' } };
  const Claim = modelClass('claims', fields);
  const relations = {
    claims: SQL.hasMany(() => Claim, 'area', 'area'),
    alike: SQL.manyToMany(() => Plot, {
      through: () => Claim,
      from: 'area',
      to: 'area',
      references: { from: 'area', to: 'area' },
    }),
  };
  const Plot = modelClass('plots', fields, { relations });
  for (const limit of [undefined, 2]) {
    const include = { claims: { limit }, alike: { limit } };
    const ways = [
      await Plot.find({}, { include }),
      await collect(Plot.find({}, { include, stream: true })),
      await Plot.include(await Plot.find({}), include),
      await Promise.all([1, 2, 3].map((id) => Plot.findByPk(id, { include }))),
    ];
    for (const plots of ways) {
      const ids = plots.map(({ claims, alike }) =>
        [claims, alike].map((rows) => rows.map(({ id }) => id).join()).join(' '),
      );
      expect(ids).toEqual(['2,3 1,3', '1 2', '2,3 1,3']);
    }
  }
});

test('links whose citext keys differ only in case lead to each text that they equal', async () => {
  await db.observe(`CREATE TABLE words (name text PRIMARY KEY); INSERT INTO words VALUES ('a'), ('A');
    CREATE TABLE uses (tag_id int, name citext); INSERT INTO uses VALUES (1, 'a'), (1, 'A')`);
  const Word = modelClass('words', { name: { ...text, primaryKey: true } });
  const Use = modelClass('uses', { tagId: integer, name: { type: 'citext' } });
  const relations = { words: SQL.manyToMany(() => Word, { through: () => Use, from: 'tagId', to: 'name' }) };
  const [first] = await modelClass('tags', { id: idField }, { relations }).find({}, { include: { words: true } });
  expect(first.words).toHaveLength(2);
});

test('a name in the SQL of an include never means a column of the parent', async () => {
  const include = { author: { where: sql`body = 'body'` } };
  await expect(Post.findByPk(1, { include })).rejects.toMatchObject({ code: '42703' });
  await expect(Post.find({}, { include })).rejects.toMatchObject({ code: '42703' });
  await expect(Post.find({}, { include, limit: 1, offset: 0 })).rejects.toMatchObject({ code: '42703' });
});

test('a branch that will not run does not make the server compile the statement', async () => {
  await db.observe('ANALYZE');
  const costOf = async (limit) => {
    const [text] = await statementsOf(() => Author.find({ id: sql`1` }, { include: { posts: { limit } }, limit: 2 }));
    return (await db.observe(`EXPLAIN (FORMAT JSON) ${text}`))[0]['QUERY PLAN'][0].Plan['Total Cost'];
  };
  expect(await costOf(3)).toBeLessThan(2 * (await costOf(undefined)));
});
