// Written against this release. It must compile and pass, unchanged, on every later one.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { createFilter, FilterError } from 'pgrecord/filter';
import { diagram, generate } from 'pgrecord/generator';
import { createMigration, migrateDown, migrateUp, migrationStatus, runJob, seed, SqlFileError } from 'pgrecord/migrate';
import { Adult, Book, Card, Loan, Member } from './models/index.js';
import { orders } from './pages.js';

const same = (actual: unknown, expected: unknown) => assert.deepEqual(actual, expected);
const ids = (where: SQL.Where<typeof Member>) => Member.find(where, { returns: 'id' });

async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

await assert.rejects(Member.count(), SQL.NoPoolSetError);
const pool: SQL.Db = SQL.connect();
SQL.setDefaultPool(SQL.getDefaultPool());
SQL.configure({ prepare: 'auto', batchLookups: true });
SQL.setReplicaPools([new pg.Pool({ connectionString: process.env.DATABASE_URL })]);
const events: SQL.QueryEvent[] = [];
SQL.onQuery((event) => void events.push(event));

// Stored formats
same(
  (await migrationStatus()).map(({ state }) => state),
  ['applied', 'applied', 'applied'],
);
same([await migrateUp(), await migrateDown(), await migrateUp()], [[], '003_index', ['003_index']]);
const otherTools = { dir: 'other-tools', historySchema: 'other_tools' };
same(
  (await migrationStatus(otherTools)).map(({ state }) => state),
  Array(12).fill('applied'),
);
same(await migrateUp(otherTools), []);
const cursors: string[] = JSON.parse(fs.readFileSync('cursors.json', 'utf8'));
const pages: SQL.Page<number>[] = await Promise.all(
  orders.map((orderBy, i) => Member.paginate({}, { orderBy, limit: 5, after: cursors[i], returns: 'id' })),
);
same(
  pages.map(({ rows }) => rows),
  [
    [2, 3],
    [2, 3],
    [1, 2],
    [1, 2],
  ],
);
await assert.rejects(Member.paginate({}, { limit: 1, after: cursors[1] }), SQL.InvalidCursorError);

// Conditions
const borrowers = Loan.query({}, { returns: 'memberId' });
const conditions: [SQL.Where<typeof Member>, number[]][] = [
  [{ age: SQL.equal(30), name: SQL.valueNotNull }, [1]],
  [{ age: SQL.notEqual(30) }, [2]],
  [{ age: SQL.and(SQL.greaterThan(1), SQL.greater(2), SQL.greaterEqual(17), SQL.lessThan(30), SQL.less(29)) }, [2]],
  [{ age: SQL.or(SQL.lessEqual(17), SQL.between(29, 31)) }, [1, 2]],
  [{ age: SQL.distinctFrom(30), name: SQL.notDistinctFrom(null) }, [3]],
  [{ id: SQL.and(SQL.in([1, 2]), SQL.notIn(borrowers)) }, [2]],
  [{ id: SQL.and(SQL.any([1, 2]), SQL.all([1]), SQL.notAny([2]), SQL.notAll([1, 2])) }, [1]],
  [{ active: SQL.unknown() }, [3]],
  [{ active: SQL.notUnknown() }, [1, 2]],
  [{ tags: SQL.and(SQL.contains(['b']), SQL.containedBy(['b', 'c']), SQL.overlaps(['b'])) }, [2]],
  [{ prefs: SQL.jsonPath('theme.dark', true) }, [1]],
  [{ name: SQL.and(SQL.like('A%'), SQL.ilike('a%'), SQL.similarTo('A%'), SQL.regex('^A'), SQL.iregex('^a')) }, [1]],
  [{ name: SQL.and(SQL.notLike('A%'), SQL.notIlike('a%'), SQL.notSimilarTo('A%')) }, [2]],
  [{ name: SQL.and(SQL.notRegex('^A'), SQL.notIregex('^a')) }, [2]],
  [{ name: SQL.and(SQL.startsWith('An'), SQL.endsWith('EE', { ignoreCase: true }), SQL.includes(' ')) }, [1]],
  [{ name: SQL.matches('lee', { config: 'simple' }) }, [1]],
  [
    [SQL.everyRow, SQL.not({ loans: SQL.some() }), { card: SQL.none() }],
    [2, 3],
  ],
  [SQL.exists(Loan.query({ memberId: sql`members.id` })), [1]],
  [SQL.notExists(Loan.query({ memberId: new SQL.Value('members.id') })), [2, 3]],
  [{ age: SQL.greaterThan('10 + 10', { bind: false }) }, [1]],
];
for (const [where, expected] of conditions) same(await ids(where), expected);

// Finding
const ann = await Member.findByPkOrThrow(1, {
  include: { card: true, books: true, loans: { include: { book: true } } },
});
same([ann.card?.code, ann.books.length, ann.loans[1].book.title, ann.secret], ['A1', 2, 'Ulysses', 's']);
same([await Member.findByPk(9), await Member.findOne({ email: 'x' }), await Adult.count()], [null, null, 1]);
same(await Member.findOneOrThrow({ id: 2 }, { returns: ['email'], output: SQL.outputType.object }), { email: 'bob' });
same([await Card.exists(pool), (await Book.findBySql(sql`SELECT id FROM books`)).length], [true, 2]);
const query = new SQL.RecordQuery(Member).where({ role: 'reader' }).orderBy('id', SQL.sort.desc).limit(2).offset(1);
same([await query.count(), (await query.run()).map(({ id }) => id), query.data().length], [3, [2, 1], 2]);
same([query.getSql().values, (await collect(query.returns('id').batches())).flat()], [['reader'], [2, 1]]);
same(await collect(Book.find({}, { stream: true, returns: 'price' })), ['1.50', '2.25']);
same(await SQL.preferReplica(() => Member.count({}, { replica: true })), 3);
const select = {
  rows: SQL.count(),
  titles: SQL.countDistinct('title'),
  sum: SQL.sum('price'),
  mean: SQL.avg('id'),
  least: SQL.min('id'),
  most: SQL.max('title'),
  all: SQL.stringAgg('title', '/'),
};
same(await Book.aggregate({}, { select }), [
  { rows: 2, titles: 2, sum: '3.75', mean: 1.5, least: 1, most: 'Ulysses', all: 'Emma/Ulysses' },
]);

// A class by hand, whose members have names that a later release might want.
class Reader extends SQL.Record {
  static table = 'members';
  static fields = {
    id: { type: SQL.type.integer, primaryKey: true, generated: true },
    update: { type: SQL.type.text, name: 'email' },
    joinedAt: { type: SQL.type.timestamptz, defaultValue: SQL.valueNow },
  } as const;
  static relations = {
    card: SQL.hasOne(() => Card, 'memberId'),
    loans: SQL.hasMany(() => Loan, 'memberId'),
    self: SQL.belongsTo(() => Member, 'id'),
    books: SQL.manyToMany(() => Book, { through: () => Loan, from: 'memberId', to: 'bookId' }),
  };
  static validators = 1;
  static onInsert = 2;
  static create = (update: string) => new Reader({ update });
  static include = 'mine';
  static related = 'mine';

  static override updateWhere(): Promise<number> {
    return Promise.resolve(0);
  }

  static override deleteWhere(): Promise<number> {
    return Promise.resolve(0);
  }

  static override insertMany(): Promise<never[]> {
    return Promise.resolve([]);
  }
}
interface Reader extends SQL.Row<typeof Reader> {}
const reader = Reader.create('di');
same(
  [await reader.save(), reader.id, reader.update, await reader.delete(), reader.isLoaded],
  [true, 4, 'di', true, false],
);

// Writing
ann.tags.push('c');
same([ann.isDirty(), ann.isFieldDirty('tags'), ann.data({ onlyDirty: true })], [true, true, { tags: ['a', 'b', 'c'] }]);
same([await ann.set('prefs', SQL.jsonNull).save(), await ann.load(), ann.get('prefs')], [true, true, null]);
assert.ok(!JSON.stringify(ann).includes('secret'));
same([new Book().restore({ id: 1 }).isLoaded, Book.newFromDbRow({ id: 1, title: 'x' }).title], [true, 'x']);
const rows: SQL.Input<typeof Book>[] = [{ id: 1, title: 'Emma II' }];
same((await Book.insertMany(rows, { onConflict: { update: ['title'] } }))[0].price, '1.50');
same([await Book.copyFrom([{ title: 'x' }]), await SQL.copyFrom('COPY books (title) FROM STDIN', ['y\n'])], [1, 1]);
same([await Book.updateWhere({ title: 'x' }, { price: 1 }), await Book.deleteWhere({ title: 'y' })], [1, 1]);
same([await Book.deleteByPk(3), await Loan.deleteByPk({ memberId: 9, bookId: 9 })], [true, false]);
const out = new PassThrough();
same(await Promise.all([SQL.copyTo('COPY cards TO STDOUT', out), text(out)]), [1, '1\tA1\n']);

// Hand-written SQL
const fragment: SQL.Fragment = sql`SELECT ${sql.join([sql.id('email'), sql.raw('1 AS one')])} FROM members
  WHERE ${sql.and({ id: 1 })} AND ${sql.or({ age: [30] })} AND id IN (${sql.list([1])}) AND ${sql.from('$1', [true])}`;
const expected = { email: 'ann', one: 1 };
same(
  [await SQL.rows(fragment), await SQL.firstRow(fragment), await SQL.oneRow(fragment)],
  [[expected], expected, expected],
);
same([await collect(SQL.streamRows(fragment)), (await SQL.query(fragment)).rows], [[expected], [expected]]);
same((await SQL.query(sql`INSERT INTO cards ${sql.values({ memberId: 2, code: 'B' })}`)).rowCount, 1);
same(sql`${sql.set({ prefs: sql.json([1]) })}`.preview(), `"prefs" = '[1]'`);

// Blocks and notifications
let heard!: (payload: string) => void;
const payload = new Promise((resolve) => (heard = resolve));
const subscription: SQL.Subscription = await SQL.listen('channel', heard);
const options: SQL.TransactionOptions = { isolation: 'repeatable read', retries: 1, settings: { 'app.tenant': 7 } };
let committed = false;
await SQL.transaction(async (conn) => {
  same([conn.getTransactionStatus(), (await conn.query('SHOW app.tenant')).rows], ['T', [{ 'app.tenant': '7' }]]);
  await (await Book.findByPkOrThrow(2, { lock: 'update' })).set('title', 'Locked').save();
  same(await SQL.detached(() => Book.count({ title: 'Locked' })), 0);
  await assert.rejects(
    SQL.transaction(() => new Member({ email: 'ann' }).save()),
    SQL.UniqueViolationError,
  );
  await SQL.notify('channel', 'sent');
  SQL.afterCommit(() => (committed = true));
}, options);
same([committed, await payload, await SQL.connected(() => SQL.poolStatus().waiting)], [true, 'sent', 0]);
await subscription.close();
await assert.rejects(Member.count({}, { signal: AbortSignal.abort() }), SQL.AbortError);
assert.ok(events.some((event) => event.text.startsWith('UPDATE "books"') && event.rowCount === 1));

const ownErrors = [
  ...[SQL.AfterCommitError, SQL.CommitUnknownError, SQL.ConnectionError, SQL.DefinitionError, SQL.FieldNotFoundError],
  ...[SQL.InvalidValueError, SQL.MultipleRowsError, SQL.PoolExhaustedError, SQL.ReadOnlyError, SQL.RecordNotFoundError],
  ...[SQL.SessionSettingError, SQL.StaleRecordError, SQL.TransactionAbortedError, SQL.TransactionEndedError],
  ...[SQL.UsageError, SQL.WhereParserError],
];
for (const Class of ownErrors) assert.ok(new Class('message', { cause: 1 }) instanceof SQL.PgRecordError);
await assert.rejects(new Card({ memberId: 9, code: 'x' }).save(), SQL.ForeignKeyViolationError);
await assert.rejects(new Card({ memberId: 3 }).save(), SQL.NotNullViolationError);
await assert.rejects(Member.updateWhere({ id: 1 }, { age: -1 }), SQL.CheckViolationError);
const slow = SQL.transaction(() => SQL.query('SELECT pg_sleep(60)'), { settings: { statement_timeout: 50 } });
await assert.rejects(slow, SQL.StatementTimeoutError);

// The other entry points
const filter = createFilter(Member, { fields: ['age'], sort: ['age'], aggregates: { count: ['*'] } });
same(
  (await filter.fromQuery('age[gte]=1&sort=age').run()).map(({ id }) => id),
  [2, 1],
);
same((await filter.fromJson({ where: { age: { $lt: 18 } } }).run()).length, 1);
same(await filter.aggregateFromJson({ select: { n: { $count: '*' } } }).run(), [{ n: 3 }]);
assert.throws(() => filter.fromQuery('secret=s'), FilterError);
same((await generate({ out: 'again', private: ['secret'] })).classes.toSorted(), [
  'Adult',
  'Book',
  'Card',
  'Loan',
  'Member',
]);
assert.match(await diagram(), /erDiagram/);
same([await seed(), (await runJob('job.sql', { params: { age: 18 } }))[0].rows], [['books'], [['ann']]]);
await assert.rejects(runJob('missing.sql'), SqlFileError);
assert.match(await createMigration('next', { dir: 'later' }), /_next\.sql$/);

await SQL.end();
console.log('done');
