// Relations that come with a find, and Model.include.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { Author, Comment, Post, Tag } from './models/index.js';
import { byId, collect, hasType, ids, json, same } from './support.js';

// Each kind of relation, nested. Included rows are records of the user's classes, with the values that a find gives.
const ann = await Author.findByPkOrThrow(1, {
  include: { profile: true, mentor: true, posts: { include: { tags: true, editor: true, comments: true } } },
});
const typed: SQL.With<typeof Author, { profile: true; posts: { include: { tags: true } } }> = ann;
hasType<Author | null>()(ann.mentor);
hasType<Tag[]>()(typed.posts[0].tags);
same(ann.profile?.data(), { authorId: 1, bio: 'Writes', photo: Buffer.from('abcdef') });
same(ann.mentor, null);
same(
  byId(ann.posts, (post) => ({ tags: ids(post.tags), editor: post.editor?.label, comments: ids(post.comments) })),
  {
    1: { tags: [1, 2, 3], editor: 'Bob', comments: [1, 2, 3] },
    2: { tags: [1], editor: undefined, comments: [4] },
    3: { tags: [], editor: undefined, comments: [] },
  },
);
assert.ok(ann.posts[0] instanceof Post);
same(ann.posts[0].data({ fields: ['state', 'price', 'views', 'editedAt'] }), {
  state: 'live',
  price: 1.5,
  views: 10n,
  editedAt: new Date('2024-01-01T10:00:00.123Z'),
});
same({ isLoaded: ann.posts[0].isLoaded, isDirty: ann.posts[0].isDirty() }, { isLoaded: true, isDirty: false });
assert.ok(!('pupils' in ann));

// JSON has the included rows without their private fields.
const alpha = await Post.findByPkOrThrow(1, { returns: ['slug'], include: { author: true } });
same(json(alpha), {
  slug: 'alpha',
  author: {
    id: 1,
    email: 'ann',
    name: 'Ann Lee',
    age: 30,
    active: true,
    skills: ['a', 'b'],
    settings: { theme: { dark: true } },
    mentorId: null,
  },
});

// where, orderBy, limit, returns and computed
const longest = await Author.find(
  { id: [1, 2, 3] },
  {
    include: {
      posts: {
        where: { words: SQL.lessThan(350) },
        orderBy: ['words', SQL.sort.desc],
        limit: 2,
        returns: 'slug',
      },
    },
  },
);
hasType<string[]>()(longest[0].posts);
same(
  byId(longest, ({ posts }) => posts),
  { 1: ['beta', 'gamma'], 2: ['delta'], 3: [] },
);
const discussed = await Author.find(
  { id: [1, 2] },
  {
    returns: ['email'],
    include: {
      posts: {
        computed: { commentCount: { over: 'comments', value: SQL.count() }, isLive: { test: { state: 'live' } } },
        where: { commentCount: SQL.greaterThan(0) },
        orderBy: 'commentCount',
        returns: ['slug', 'commentCount', 'isLive'],
        include: { tags: { orderBy: 'name', limit: 2, returns: 'name' } },
      },
    },
  },
);
same(discussed, [
  {
    email: 'ann',
    posts: [
      { slug: 'beta', commentCount: 1, isLive: true, tags: ['sql'] },
      { slug: 'alpha', commentCount: 3, isLive: true, tags: ['misc', 'node'] },
    ],
  },
  { email: 'bob', posts: [{ slug: 'delta', commentCount: 2, isLive: true, tags: ['node', 'sql'] }] },
]);

// Raw SQL in an include means the related table's columns, bare or with the table's name. Both tables have `id`.
for (const limit of [undefined, 2]) {
  for (const table of [sql``, sql`posts.`]) {
    const where = sql`${table}id <> ${2} AND ${table}words > ${20}`;
    const posts = { where, orderBy: sql`${table}id * -1`, limit };
    same(
      byId(await Author.find({ id: [1, 2] }, { include: { posts } }), (author) => ids(author.posts)),
      { 1: [3, 1], 2: [5, 4] },
    );
  }
  for (const table of [sql``, sql`tags.`]) {
    const tags = { where: sql`${table}id < ${3}`, orderBy: sql`lower(${table}name)`, limit };
    same(
      byId(await Post.find({ id: [1, 2] }, { include: { tags } }), (post) => ids(post.tags)),
      { 1: [2, 1], 2: [1] },
    );
  }
  for (const table of [sql``, sql`authors.`]) {
    const author = { where: sql`${table}id = ${2}`, orderBy: sql`${table}age`, limit: limit && 1 };
    same(
      byId(await Post.find({ id: [1, 4] }, { include: { author } }), (post) => post.author?.email),
      { 1: undefined, 4: 'bob' },
    );
    // In a relation of a class to itself, the table's name means the included rows too.
    const pupils = { where: sql`${table}id > ${1}`, orderBy: sql`${table}id * -1`, limit };
    same(
      byId(await Author.find({ id: [1, 2] }, { include: { pupils } }), (mentor) => ids(mentor.pupils)),
      { 1: [3, 2], 2: [4] },
    );
  }
  // A sub-query reaches the included row by its table's name, and a bare name may be the foreign key.
  const where = [SQL.exists(Comment.query({ postId: sql`posts.id` })), sql`author_id = ${1}`];
  same(
    byId(await Author.find({ id: [1, 2] }, { include: { posts: { where, limit } } }), (author) => ids(author.posts)),
    { 1: [1, 2], 2: [] },
  );
}

// A class that is related to itself
const thread = await Comment.findByPkOrThrow(2, {
  returns: ['body'],
  include: {
    replyTo: { returns: ['body'], include: { replyTo: true, replies: { returns: 'id' } } },
    replies: { returns: ['body'], include: { replies: true } },
  },
});
same(thread, {
  body: 'reply',
  replyTo: { body: 'first', replyTo: null, replies: [2] },
  replies: [{ body: 'reply again', replies: [] }],
});

// Parents that refer to the same row share one record.
const [one, two, four] = await Post.find({ id: [1, 2, 4] }, { include: { author: { include: { profile: true } } } });
assert.ok(one.author instanceof Author);
assert.equal(one.author, two.author);
assert.notEqual(one.author, four.author);
same(two.author?.profile?.bio, 'Writes');

// The documented number of statements
async function statementsOf(work: () => Promise<unknown>): Promise<number> {
  const events: SQL.QueryEvent[] = [];
  const stop = SQL.onQuery((event) => void events.push(event));
  await work();
  stop();
  return events.length;
}
const include = { author: true, comments: { include: { replies: true } }, tags: { limit: 2 } } as const;
same(await statementsOf(() => Post.find({}, { include })), 1);
const inHand = await Post.find({ id: [1, 4, 6] });
same(await statementsOf(() => Post.include(inHand, include)), 1);

// The same relations by each way of reading
const summary = (post: SQL.With<typeof Post, typeof include>) => ({
  author: post.author?.email,
  replies: byId(post.comments, ({ replies }) => ids(replies)),
  tags: ids(post.tags),
});
const where = { id: [1, 4, 6] };
const expected = {
  1: { author: 'ann', replies: { 1: [2], 2: [3], 3: [] }, tags: [1, 2] },
  4: { author: 'bob', replies: { 5: [6], 6: [] }, tags: [1, 2] },
  6: { author: undefined, replies: {}, tags: [] },
};
same(byId(await Post.find(where, { include }), summary), expected);
same(byId((await Post.query(where).include(include).run()).rows, summary), expected);
same(byId((await Post.paginate(where, { include, limit: 3 })).rows, summary), expected);
same(byId(await collect(Post.find(where, { include, stream: true, batchSize: 2 })), summary), expected);
same(byId(await Post.include(await Post.find(where), include), summary), expected);
await SQL.transaction(async () => {
  same(byId(await collect(Post.find(where, { include, stream: true, batchSize: 2 })), summary), expected);
  same(byId(await Post.find(where, { include, lock: 'update' }), summary), expected);
  // The lock holds the rows themselves, and not those that they include.
  const lock = { mode: 'update', skipLocked: true } as const;
  const free = await SQL.detached(() =>
    SQL.transaction(async () => ({
      posts: await Post.find({}, { lock, returns: 'id' }),
      authors: await Author.find({}, { lock, returns: 'id' }),
    })),
  );
  same(free, { posts: [2, 3, 5], authors: [1, 2, 3, 4] });
});

// The order, limit and offset of a find count its own rows.
same(ids(await Post.find({}, { include, orderBy: ['words', SQL.sort.desc], limit: 3, offset: 1 })), [2, 3, 1]);

// Model.include gives back what it was given.
assert.equal(await Post.include(inHand, { editor: true }), inHand);
assert.equal(await Post.include(inHand[0], { editor: true }), inHand[0]);
same(await Post.include(await Post.findByPk(99), { editor: true }), null);
