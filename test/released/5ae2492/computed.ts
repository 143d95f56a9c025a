// Computed values in their four forms, wherever their keys serve as those of fields do.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { Author, Post } from './models/index.js';
import { byId, collect, hasType, ids, json, same } from './support.js';

const computed = {
  commentCount: { over: 'comments', value: SQL.count() },
  goodScore: { over: 'comments', value: SQL.sum('score'), where: { score: SQL.greaterThan(1) } },
  tagNames: { over: 'tags', value: SQL.stringAgg('name', '+') },
  authorName: { over: 'author', value: 'name' },
  aboutNode: { test: { tags: SQL.some({ name: 'node' }) } },
  isCheap: { test: { price: SQL.lessThan(2) } },
  doubled: { type: SQL.type.integer, nullable: false, sql: sql`posts.words * ${2}` },
  labels: { type: SQL.type.text, array: true, sql: sql`ARRAY[slug, state::text]` },
} as const satisfies SQL.ComputedValues<typeof Post>;
const keys = Object.keys(computed) as (keyof typeof computed)[];

const alpha = await Post.findByPkOrThrow(1, { computed });
hasType<number>()(alpha.commentCount);
hasType<number | null>()(alpha.goodScore);
hasType<string | null>()(alpha.authorName);
hasType<boolean>()(alpha.aboutNode);
hasType<number>()(alpha.doubled);
hasType<string[] | null>()(alpha.labels);
same(Object.fromEntries(keys.map((key) => [key, alpha[key]])), {
  commentCount: 3,
  goodScore: 8,
  tagNames: 'misc+node+sql',
  authorName: 'Ann Lee',
  aboutNode: true,
  isCheap: true,
  doubled: 200,
  labels: ['alpha', 'live'],
});
same(await Post.findOne({ slug: 'zeta' }, { computed, returns: keys }), {
  commentCount: 0,
  goodScore: null,
  tagNames: null,
  authorName: null,
  aboutNode: false,
  isCheap: false,
  doubled: 20,
  labels: ['zeta', 'draft'],
});
same({ shout: alpha.shout(), isDirty: alpha.isDirty() }, { shout: 'ALPHA', isDirty: false });
same(alpha.data().commentCount, 3);

// In conditions
same(ids(await Post.find({ commentCount: SQL.greaterThan(1) }, { computed })), [1, 4]);
same(await Post.find({ authorName: 'Bob', aboutNode: false }, { computed, returns: 'id' }), [5]);
same(await Post.find(SQL.or({ doubled: [20, 800] }, { isCheap: true }), { computed, returns: 'id' }), [1, 5, 6]);
same(await Post.count({ goodScore: null }, { computed }), 3);
same(await Post.exists({ doubled: 1 }, { computed }), false);
same(await Post.query({ aboutNode: true }, { computed }).limit(1).count(), 2);

// In the order
same(await Post.find({}, { computed, orderBy: ['doubled', SQL.sort.desc], limit: 2, returns: 'doubled' }), [800, 600]);
const orderBy = [['aboutNode', SQL.sort.desc], 'authorName', ['commentCount', SQL.sort.desc], 'id'] as const;
same(await Post.find({}, { computed, orderBy, returns: 'id' }), [1, 4, 2, 3, 5, 6]);
same(ids(await collect(Post.find({ commentCount: 0 }, { computed, orderBy: 'doubled', stream: true }))), [6, 3, 5]);

// In pages
const pages = [];
let after: string | null = null;
do {
  const page: SQL.Page<Post> = await Post.paginate(
    { doubled: SQL.greaterThan(20) },
    { computed, orderBy: ['goodScore', SQL.sort.desc, SQL.sort.nullsLast], limit: 2, after },
  );
  pages.push(ids(page.rows));
  after = page.next;
} while (after);
same(pages, [[1, 2], [4, 5], [3]]);

// In aggregates
const groups = await Post.aggregate(
  { doubled: SQL.greaterThan(20) },
  {
    computed,
    groupBy: ['authorName', 'aboutNode'],
    select: { posts: SQL.count(), comments: SQL.sum('commentCount'), longest: SQL.max('doubled') },
    having: { comments: SQL.greaterThan(0) },
    orderBy: ['comments', SQL.sort.desc],
  },
);
same(groups, [
  { authorName: 'Ann Lee', aboutNode: true, posts: 1, comments: 3, longest: 200 },
  { authorName: 'Bob', aboutNode: true, posts: 1, comments: 2, longest: 100 },
  { authorName: 'Ann Lee', aboutNode: false, posts: 2, comments: 1, longest: 600 },
]);

// Over a hasOne and over the class itself
const authors = await Author.find(
  {},
  {
    computed: {
      bio: { over: 'profile', value: 'bio' },
      mentorName: { over: 'mentor', value: 'name' },
      pupilCount: { over: 'pupils', value: SQL.count() },
    },
  },
);
same(
  byId(authors, ({ bio, mentorName, pupilCount }) => ({ bio, mentorName, pupilCount })),
  {
    1: { bio: 'Writes', mentorName: null, pupilCount: 2 },
    2: { bio: null, mentorName: 'Ann Lee', pupilCount: 1 },
    3: { bio: null, mentorName: 'Ann Lee', pupilCount: 0 },
    4: { bio: null, mentorName: 'Bob', pupilCount: 0 },
  },
);

// A value that shows a private field is private.
const bob = await Author.findByPkOrThrow(2, {
  computed: { mentorHash: { over: 'mentor', value: 'passwordHash' }, mentorAge: { over: 'mentor', value: 'age' } },
  returns: ['mentorHash', 'mentorAge'],
  output: SQL.outputType.record,
});
same(bob.mentorHash, 'hash');
same(json(bob), { id: 2, mentorAge: 30 });

// A key that is taken
const taken: SQL.ComputedValues<typeof Post> = { shout: { test: { id: 1 } } };
await assert.rejects(async () => Post.find({}, { computed: taken }), SQL.UsageError);
