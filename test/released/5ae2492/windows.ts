// Window functions as computed values: which rows the window holds.
import SQL, { sql } from 'pgrecord';
import { Author, Post } from './models/index.js';
import { byId, collect, same } from './support.js';

const computed = {
  total: { type: SQL.type.integer, sql: sql`(count(*) over ())::int` },
  place: { type: SQL.type.integer, sql: sql`(rank() over (ORDER BY id))::int` },
} as const;
const window = { computed, returns: ['id', 'total', 'place'] } as const;

// In a find, the window holds every row that meets the condition, whatever the limit and the offset.
const written = { authorId: SQL.valueNotNull };
const secondAndThird = [
  { id: 2, total: 5, place: 2 },
  { id: 3, total: 5, place: 3 },
];
same(await Post.find(written, { ...window, limit: 2, offset: 1 }), secondAndThird);
same(await collect(Post.find(written, { ...window, limit: 2, offset: 1, stream: true, batchSize: 1 })), secondAndThird);
same(await Post.find(written, { ...window, orderBy: ['place', SQL.sort.desc], limit: 1 }), [
  { id: 5, total: 5, place: 5 },
]);

// An include adds no rows to the window of its parents.
const withTags = await Post.find(written, { computed, limit: 2, include: { tags: true, author: true } });
same(
  byId(withTags, ({ total, tags }) => ({ total, tags: tags.length })),
  { 1: { total: 5, tags: 3 }, 2: { total: 5, tags: 1 } },
);

// In a page, the window holds the rows after the cursor.
const first = await Post.paginate(written, { ...window, limit: 2 });
same(first.rows, [
  { id: 1, total: 5, place: 1 },
  { id: 2, total: 5, place: 2 },
]);
same((await Post.paginate(written, { ...window, limit: 2, after: first.next })).rows, [
  { id: 3, total: 3, place: 1 },
  { id: 4, total: 3, place: 2 },
]);

// In an include without a limit, the window holds the related rows of all parents. With a limit, those of one parent.

// hasMany
const writers = { id: [1, 2] };
same(
  byId(await Author.find(writers, { include: { posts: window } }), ({ posts }) => posts),
  {
    1: [
      { id: 1, total: 5, place: 1 },
      { id: 2, total: 5, place: 2 },
      { id: 3, total: 5, place: 3 },
    ],
    2: [
      { id: 4, total: 5, place: 4 },
      { id: 5, total: 5, place: 5 },
    ],
  },
);
same(
  byId(await Author.find(writers, { include: { posts: { ...window, limit: 1 } } }), ({ posts }) => posts),
  { 1: [{ id: 1, total: 3, place: 1 }], 2: [{ id: 4, total: 2, place: 1 }] },
);

// The window leaves out the rows that the include's condition refuses, and those of parents beyond the find's limit.
const live = { ...window, where: { state: 'live' } } as const;
same(
  byId(await Author.find(writers, { limit: 1, include: { posts: live } }), ({ posts }) => posts),
  {
    1: [
      { id: 1, total: 2, place: 1 },
      { id: 2, total: 2, place: 2 },
    ],
  },
);

// belongsTo: a row that several parents share counts once.
const some = { id: [1, 2, 4, 6] };
same(
  byId(await Post.find(some, { include: { author: window } }), ({ author }) => author),
  { 1: { id: 1, total: 2, place: 1 }, 2: { id: 1, total: 2, place: 1 }, 4: { id: 2, total: 2, place: 2 }, 6: null },
);
same(
  byId(await Post.find(some, { include: { author: { ...window, limit: 1 } } }), ({ author }) => author),
  { 1: { id: 1, total: 1, place: 1 }, 2: { id: 1, total: 1, place: 1 }, 4: { id: 2, total: 1, place: 1 }, 6: null },
);

// manyToMany: a row counts once for each parent that is linked to it.
same(
  byId(await Post.find(some, { include: { tags: window } }), ({ tags }) => tags),
  {
    1: [
      { id: 1, total: 6, place: 1 },
      { id: 2, total: 6, place: 4 },
      { id: 3, total: 6, place: 6 },
    ],
    2: [{ id: 1, total: 6, place: 1 }],
    4: [
      { id: 1, total: 6, place: 1 },
      { id: 2, total: 6, place: 4 },
    ],
    6: [],
  },
);
same(
  byId(await Post.find(some, { include: { tags: { ...window, limit: 1 } } }), ({ tags }) => tags),
  {
    1: [{ id: 1, total: 3, place: 1 }],
    2: [{ id: 1, total: 1, place: 1 }],
    4: [{ id: 1, total: 2, place: 1 }],
    6: [],
  },
);

// Model.include has the windows of a find's include.
const inHand = await Author.find(writers);
same(
  byId(await Author.include(inHand, { posts: window }), ({ posts }) => posts[0].total),
  { 1: 5, 2: 5 },
);
same(
  byId(await Author.include(inHand, { posts: { ...window, limit: 1 } }), ({ posts }) => posts[0].total),
  { 1: 3, 2: 2 },
);
