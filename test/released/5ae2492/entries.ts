// The entry points for filters, jobs, tests, large values and the change feed.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import SQL from 'pgrecord';
import {
  type BlobOptions,
  deleteLargeObject,
  largeObjectSize,
  type RangeOptions,
  readColumn,
  readLargeObject,
  writeLargeObject,
} from 'pgrecord/blobs';
import { type Change, type Feed, follow, type FollowOptions } from 'pgrecord/changes';
import {
  createFilter,
  createInput,
  type Filter,
  FilterError,
  type FilterOptions,
  type InputSchema,
} from 'pgrecord/filter';
import {
  type BaselineOptions,
  createMigration,
  type JobContext,
  type JobOptions,
  migrateBaseline,
  runJob,
  seed,
  SqlFileError,
  type StatementResult,
} from 'pgrecord/migrate';
import { beginTest, type Test, type TestOptions } from 'pgrecord/testing';
import { Author, Post, PostTag, Profile, Tag } from './models/index.js';
import { hasType, ids, same } from './support.js';

const pool = SQL.getDefaultPool();

// pgrecord/filter
const rules = {
  fields: ['age'],
  sort: ['age'],
  aggregates: { count: ['*'] },
} as const satisfies FilterOptions<typeof Author>;
const authors: Filter<typeof Author> = createFilter(Author, rules);
same(ids((await authors.fromQuery('age[gte]=18&sort=-age').run()).rows), [4, 1]);
same(await authors.aggregateFromJson({ select: { n: { $count: '*' } } }).run(), [{ n: 4 }]);
assert.throws(() => authors.fromQuery('passwordHash=hash'), FilterError);
const posts = createFilter(Post, {
  computed: { commentCount: { over: 'comments', value: SQL.count() } },
  fields: ['title', 'commentCount'],
  sort: ['commentCount'],
  select: ['title', 'commentCount'],
  functions: ['upper'],
  relations: { tags: { fields: ['name'], select: ['name'], include: true, maxLimit: 1 } },
});
const request = {
  where: { commentCount: { $gt: 1 }, tags: { $some: { name: 'node' } } },
  sort: ['commentCount'],
  select: { commentCount: true, loud: { $func: { upper: [{ $field: 'title' }] } }, tags: { name: true } },
};
same((await posts.fromJson(request).run()).rows, [
  { commentCount: 2, loud: 'DELTA', tags: [{ name: 'sql' }] },
  { commentCount: 3, loud: 'ALPHA', tags: [{ name: 'sql' }] },
]);
const input: InputSchema<{ title: string; words?: number }> = createInput(Post, { fields: ['title', 'words'] });
same(input.parse({ title: 'New', words: '7' }), { title: 'New', words: 7 });
assert.throws(() => input.parse({ title: '' }), SQL.ValidationError);
assert.throws(() => input.parse({ title: 'New', state: 'live' }), SQL.ValidationError);

// pgrecord/migrate
const job: JobOptions = { params: { age: 18 }, transaction: true, retries: 1 };
const results: StatementResult[] = await runJob('db/job.sql', job);
same(results[0].rows, [['ann'], ['di']]);
const tables: Parameters<JobContext['table']>[0][] = [];
await runJob('db/job.mjs', { params: { age: 60 }, onTable: (rows) => void tables.push(rows) });
same(tables, [[{ email: 'di' }]]);
await assert.rejects(runJob('missing.sql'), SqlFileError);
same(await seed({ dir: 'db/seeds' }), ['log']);
assert.match(await createMigration('next', { dir: 'later' }), /_next\.sql$/);
const baseline: BaselineOptions = { dir: 'db/migrations', historySchema: 'second_history', to: '002_rows' };
same(await migrateBaseline(baseline), ['001_press', '002_rows']);

// pgrecord/testing
const testOptions: TestOptions = { pool };
const test: Test = await beginTest(testOptions);
await SQL.transaction(() => Tag.create({ name: 'passing' }));
await assert.rejects(Tag.create({ name: 'passing' }), SQL.UniqueViolationError);
same(await Tag.exists({ name: 'passing' }), true);
await test.rollback();
same(await Tag.exists({ name: 'passing' }), false);

// pgrecord/blobs
const blobOptions: BlobOptions = { pool };
const range: RangeOptions = { start: 1, end: 3 };
const oid = await writeLargeObject(Readable.from([Buffer.from('large '), Buffer.from('object')]), blobOptions);
hasType<number>()(oid);
same(await largeObjectSize(oid), 12);
same(await text(readLargeObject(oid)), 'large object');
same(await text(readLargeObject(oid, range)), 'arg');
await deleteLargeObject(oid);
await assert.rejects(largeObjectSize(oid), { code: '42704' });
same(await text(readColumn(Profile, 1, 'photo', range)), 'bcd');
await assert.rejects(text(readColumn(Profile, 9, 'photo')), SQL.RecordNotFoundError);

// pgrecord/changes
type Followed = Change<typeof Tag | typeof PostTag>;
const followOptions: FollowOptions = { publication: 'press', slot: 'released' };

const changes: Followed[] = [];
let finish!: () => void;
const finished = new Promise<void>((resolve) => (finish = resolve));
function onChange(change: Followed) {
  changes.push(change);
  if (change.kind === 'delete') finish();
}
const feed: Feed = await follow([Tag, PostTag], onChange, followOptions);
const tag = await Tag.create({ id: 100, name: 'news' });
await tag.set({ id: 101, name: 'olds' }).save();
await PostTag.create({ postId: 6, tagId: 101 });
await PostTag.deleteByPk({ postId: 6, tagId: 101 });
// The timer turns a feed that hands out too little into a failed assertion.
setTimeout(finish, 60_000).unref();
await finished;
await feed.close();
assert.ok(changes.every(({ record, recordClass }) => record instanceof recordClass));
same(
  changes.map(({ kind, key, record }) => ({ kind, key, values: record?.data({ onlySet: true }) })),
  [
    { kind: 'insert', key: 100, values: { id: 100, name: 'news' } },
    { kind: 'update', key: 100, values: { id: 101, name: 'olds' } },
    { kind: 'insert', key: { postId: 6, tagId: 101 }, values: { postId: 6, tagId: 101, source: 'model' } },
    { kind: 'delete', key: { postId: 6, tagId: 101 }, values: { postId: 6, tagId: 101 } },
  ],
);
