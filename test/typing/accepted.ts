import type pg from 'pg';
import SQL, { and, like, not, or, some, sql } from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { is } from './is.js';
import { Book, Branch, Loan, Member, type Prefs } from './models.js';

declare const pool: pg.Pool;
declare const text: string;

const member = await Member.findByPkOrThrow(pool, 1);
is<Member>()(member);
is<number>()(member.id);
is<string | null>()(member.name);
is<'reader' | 'admin'>()(member.role);
is<string[]>()(member.tags);
is<Prefs>()(member.prefs);
is<unknown>()(member.extra);
is<bigint | null>()(member.points);
is<URL | null>()(member.spot);
is<Date>()(member.joinedAt);
is<number | null>()(member.get('age'));
is<string>()(member.data().email);
is<boolean>()(
  await member
    .set('age', sql`age + 1`)
    .set('extra', SQL.jsonNull)
    .save(),
);
await member.load({ email: like('a%') });
new Member(pool, { email: 'a', joinedAt: '2024-01-01', points: 1, name: null, tags: sql`'{}'` });

is<string>()((await Book.findByPkOrThrow(1)).title);
is<Loan | null>()(await Loan.findByPk({ memberId: 1, bookId: 2 }));
is<Member | null>()(await Member.findOne({ email: 'a' }));
is<Member[]>()(await Member.find());
is<Member[]>()(await Member.find(pool, {}, { orderBy: ['age', SQL.sort.desc], limit: 1, lock: 'update' }));
is<string[]>()(
  await Member.find({}, { returns: 'email', orderBy: ['id', ['age', SQL.sort.desc, SQL.sort.nullsLast], sql`1`] }),
);
is<{ id: number; age: number | null }[]>()(await Member.find({}, { returns: ['id', 'age'] }));
is<{ id: number; name: string | null }[]>()(await Branch.find({}, { output: SQL.outputType.object }));
for await (const streamed of Member.find({}, { stream: true })) is<Member>()(streamed);
for await (const batch of Member.query().returns('id').batches()) is<number[]>()(batch);
is<string[]>()((await Member.query().where({ age: 1 }).orderBy('age', SQL.sort.desc).run()).map(({ email }) => email));
is<number[]>()((await new SQL.RecordQuery(pool, Member, { returns: 'id' }).run()).rows);

class Admin extends Member {
  greet() {
    if (!this.isFieldDirty('age')) this.set('age', (this.get('age') ?? 0) + 1).set('name', sql`email`);
    return this.email;
  }
}
is<string>()((await Admin.findOneOrThrow({ role: 'admin' })).greet());

const reusable = or({ age: null }, { role: 'admin' });
const typed: SQL.Where<typeof Member> = [reusable, not({ id: [1, 2] })];
await Member.find([typed, reusable, sql`true`, and(), SQL.exists(Loan.query())]);
await Member.find(
  or({ id: or(1, and(SQL.greaterThan(2), not(5))) }, and({ email: like(text) }, { age: SQL.between(1, 2) })),
);
await Member.find({
  id: Loan.query({}, { returns: 'memberId' }),
  age: SQL.in(Loan.query().returns('bookId')),
  name: SQL.valueNotNull,
});
await Member.find({
  joinedAt: SQL.lessThan(SQL.valueNow),
  points: new Set([1n, null]),
  role: SQL.notIn(['admin']),
  age: SQL.equal(null),
});
await Member.find({
  tags: SQL.contains(['a']),
  prefs: SQL.contains({ theme: { dark: true } }),
  extra: SQL.jsonPath('a', 1),
  id: like('1%'),
});
await Member.find({
  tags: SQL.any('a'),
  id: SQL.any([1]),
  age: SQL.greaterThan('1 + 1', { bind: false }),
  email: SQL.notEqual(text),
});
await Member.find({
  loans: some({ returnedAt: null, book: SQL.none() }),
  books: and(some(), SQL.none({ title: 'x' })),
});
await Member.find(pool, [or({ id: 1 }, { age: SQL.in([1, 2]) }), { name: or('a', null) }], { limit: 1 });
await Member.query()
  .where(or({ id: SQL.greaterThan(1) }, not({ role: 'admin' })))
  .run();
await Member.find(or(...[1, 2].map((id) => ({ id }))));
const nested = or({ id: or(1, 2) }, and({ age: 1 }, not({ id: or(3, not(4)) })), { loans: some(or({ fee: 1 })) });
const inner = [not({ id: or(1, 2) }), { loans: some({ bookId: or(1, 2) }) }, and()];
await Member.find([nested, ...inner]);
const adult = { age: SQL.greaterEqual(18), role: SQL.in(['admin']), id: or(1, 2), loans: some({ fee: 1 }) };
await Member.deleteWhere(adult);

const [rich] = await Member.find(
  {},
  {
    include: {
      branch: true,
      books: { returns: 'title' },
      loans: { where: { fee: or(1, 2) }, limit: 3, include: { book: true } },
    },
  },
);
is<Branch | null>()(rich.branch);
is<string[]>()(rich.books);
is<string>()(rich.loans[0].book.title);

is<Member[]>()(await Member.insertMany([{ email: 'a' }, member], { onConflict: { target: 'email', update: ['age'] } }));
is<number>()(await Member.updateWhere(SQL.everyRow, { age: sql`age + 1` }));
is<SQL.Page<number>>()(await Member.paginate({}, { limit: 1, returns: 'id', after: null }));
is<{ memberId: number; n: number; total: string | null; books: number | null; last: Date | null }[]>()(
  await Loan.aggregate(
    {},
    {
      groupBy: 'memberId',
      select: { n: SQL.count(), total: SQL.sum('fee'), books: SQL.sum('bookId'), last: SQL.max('returnedAt') },
      having: { total: SQL.greaterThan(1), n: 2 },
      orderBy: ['total', SQL.sort.desc],
    },
  ),
);
is<number>()(await SQL.transaction(async (conn) => Member.count(conn), { isolation: 'serializable' }));
is<{ a: number }>()(await SQL.oneRow<{ a: number }>(sql`SELECT 1 AS a`));
await pool.query(sql`SELECT ${1}`);

const filter = createFilter(Member, {
  fields: ['age', 'older'],
  computed: { older: { type: SQL.type.integer, sql: sql`age + 1` } },
  relations: { loans: { fields: { fee: ['$gt'] }, include: true } },
});
is<Member[]>()((await filter.fromQuery('').where({ id: 1 }).run()).rows);
is<{ id?: number }[]>()(
  (
    await createFilter(Member, { select: ['id'] })
      .fromJson({})
      .run()
  ).rows,
);
createFilter(Member, {
  relations: { loans: { fields: ['late'], computed: { late: { type: SQL.type.boolean, sql: sql`true` } } } },
});

export async function bulkWrites(signal: AbortSignal, options: { signal?: AbortSignal }) {
  const rows = [{ email: 'a' }];
  const records: Member[] = await Member.insertMany(rows, { signal, onConflict: { update: ['name'] } });
  const ids: number[] = await Member.insertMany(rows, { returns: 'id' });
  const count: number = await Member.insertMany(rows, { returns: [] });
  const plain: number = await Member.updateWhere({ id: 1 }, { age: 1 }, options);
  const ages: { age: number | null }[] = await Member.updateWhere({ id: 1 }, { age: 1 }, { returns: ['age'] });
  const emails: { email: string }[] = await Member.deleteWhere({ id: 1 }, { returns: new Set(['email'] as const) });
  await Member.query(SQL.not('id = 1', { bind: false }))
    .where(SQL.exists('SELECT', { bind: false }))
    .limit(null)
    .run();
  await SQL.query('SELECT', null, { signal });
  return [records, ids, count, plain, ages, emails, new SQL.Value(1)];
}
