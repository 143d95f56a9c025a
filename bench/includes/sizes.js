// The requests whose cost depends on how much they send: shared rows, many children, and parents with the same key.
import SQL from '../../dist/index.cjs';
import { define, id, integer } from './tables.js';

const text = { type: 'text' };
const Author = define('authors', { id, bio: text }, { posts: SQL.hasMany(() => Post, 'authorId') });
const Tag = define(
  'tags',
  { id },
  { posts: SQL.manyToMany(() => Post, { through: () => Tagging, from: 'tagId', to: 'postId' }) },
);
const Tagging = define('taggings', { postId: integer, tagId: integer });
const Post = define(
  'posts',
  { id, authorId: integer, body: text },
  {
    author: SQL.belongsTo(() => Author, 'authorId'),
    tags: SQL.manyToMany(() => Tag, { through: () => Tagging, from: 'postId', to: 'tagId' }),
  },
);

/** Author 1 has a long `bio`. Each author has ten times the posts of the one before, from 100. */
export function fillSizes() {
  return SQL.query(`
    CREATE TABLE authors (id int PRIMARY KEY, bio text);
    INSERT INTO authors SELECT a, (SELECT string_agg(md5(n::text), '') FROM generate_series(1, CASE a WHEN 1 THEN 1600 ELSE 3 END) n)
      FROM generate_series(1, 5) a;
    CREATE TABLE posts (id serial PRIMARY KEY, author_id int, body text);
    INSERT INTO posts (author_id, body) SELECT a, repeat('x', 100) FROM (VALUES (1, 100), (2, 100), (3, 1000), (4, 10000), (5, 200000))
      AS sizes (a, count), generate_series(1, count);
    CREATE INDEX ON posts (author_id);
    CREATE TABLE tags AS SELECT generate_series(1, 2) AS id;
    CREATE TABLE taggings AS SELECT post_id, id AS tag_id FROM generate_series(1, 10000) post_id, tags;
    ALTER TABLE taggings ADD PRIMARY KEY (post_id, tag_id);
    ANALYZE`);
}

function sharing(authorId, limit) {
  const find = (include) => Post.find({ authorId }, { limit, include });
  return {
    include: async () => (await find({ author: true })).at(-1).author.bio,
    separate: async () => (await Author.findByPk((await find()).at(-1).authorId)).bio,
  };
}

function children(authorId) {
  return {
    include: async () => (await Author.findByPk(authorId, { include: { posts: true } })).posts.length,
    separate: async () => (await Post.find({ authorId: (await Author.findByPk(authorId)).id })).length,
  };
}

const sameTags = {
  async include() {
    const posts = await Post.find({}, { limit: 10_000, include: { tags: { include: { posts: { limit: 3 } } } } });
    return posts.at(-1).tags[1].posts[2].id;
  },
  async separate() {
    const posts = await Post.find({}, { limit: 10_000 });
    const tags = await Tag.find({
      id: new Set(await Tagging.find({ postId: posts.map(({ id }) => id) }, { returns: 'tagId' })),
    });
    const links = await Tagging.find({ tagId: tags.map(({ id }) => id) });
    return (await Post.find({ id: links.map(({ postId }) => postId) }))[2].id;
  },
};

export const SIZES = {
  '20 parents of one 100-byte row': sharing(2, 20),
  '100 parents of one 100-byte row': sharing(2, 100),
  '1,000 parents of one 100-byte row': sharing(3, 1000),
  '20 parents of one 50 kB row': sharing(1, 20),
  '100 parents of one 50 kB row': sharing(1, 100),
  'one parent of 100 rows': children(2),
  'one parent of 10,000 rows': children(4),
  'one parent of 200,000 rows, too many to nest': children(5),
  '10,000 posts with the same two tags, and three posts of each tag': sameTags,
};
