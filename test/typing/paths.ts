// Fields in SQL, paths, distinctOn, and the list of a hasMany.
import SQL, { sql } from 'pgrecord';
import { is } from './is.js';
import { Article, Favorite, Loan, Member, User } from './models.js';

const { age, id } = sql.fields(Member);
is<SQL.Fragment>()(age);
await Member.find({ age: SQL.lessThan(id) }, { orderBy: [age, 'desc'] });
await Member.updateWhere({ id: 1 }, { age: sql`${age} + 1` });
// @ts-expect-error There is no such field.
void sql.fields(Member).years;

await Loan.find({}, { orderBy: 'member.branch.name', distinctOn: 'member.name' });
await Loan.findOne({}, { orderBy: [['member.name', 'desc'], 'book.title', sql`1`] });
await Loan.paginate({}, { orderBy: ['member.age', 'desc'], distinctOn: ['memberId', 'bookId'], limit: 5 });
await Member.find({}, { include: { loans: { orderBy: 'book.title' } } });
await Loan.query().orderBy('member.name', ['book.title', 'desc']).run();
await Loan.query().orderBy('member.name', 'desc').run();
declare const key: 'fee' | 'member.name';
await Loan.find({}, { orderBy: key });
// @ts-expect-error There is no such field.
await Loan.find({}, { orderBy: 'member.nmae' });
// @ts-expect-error There is no such relation.
await Loan.find({}, { orderBy: [['member.brunch.name', 'desc']] });
// @ts-expect-error A path goes through relations with one row.
await Member.find({}, { orderBy: 'loans.fee' });
// @ts-expect-error A path ends in a field.
await Loan.find({}, { distinctOn: 'member.branch' });
// @ts-expect-error There is no such field.
await Member.find({}, { include: { loans: { orderBy: 'book.name' } } });
// @ts-expect-error There is no such field.
Loan.query().orderBy('member.nmae');
// @ts-expect-error A call for one row has no distinctOn.
await Loan.findOne({}, { distinctOn: 'memberId' });

const groups = await Article.aggregate(
  {},
  { groupBy: ['author.name', 'author.bio', 'slug'], select: { n: SQL.count() }, orderBy: 'author.name' },
);
is<{ 'author.name': string; 'author.bio': string | null; slug: string; n: number }[]>()(groups);
is<{ 'member.branch.id': number | null }[]>()(await Loan.aggregate({}, { groupBy: 'member.branch.id' }));
// @ts-expect-error There is no such field.
await Article.aggregate({}, { groupBy: ['slug', 'author.nmae'] });

const [loan] = await Loan.find(
  { branch: 'North' },
  { computed: { branch: { over: 'member.branch', value: 'name', where: { id: 1 } } }, orderBy: 'branch' },
);
is<string | null>()(loan.branch);
const [favorite] = await Favorite.find({}, { computed: { writer: { over: 'article.author', value: 'name' } } });
is<string>()(favorite.writer);
const total = { type: SQL.type.numeric, sql: sql`sum(${sql.fields(Loan).fee} * 2)` };
const [member] = await Member.find({}, { computed: { total: { over: 'loans', value: total } } });
is<string | null>()(member.total);
// @ts-expect-error There is no such relation.
await Loan.find({}, { computed: { branch: { over: 'member.brunch', value: 'name' } } });
// @ts-expect-error There is no such field.
await Loan.find({}, { computed: { branch: { over: 'member.branch', value: 'title' } } });
// @ts-expect-error A path goes through relations with one row.
await Loan.aggregate({}, { computed: { n: { over: 'member.loans', value: SQL.count() } }, groupBy: 'n' });

is<string>()(await Member.query().explain({ analyze: true }));
is<Promise<string>>()(Member.query().explain());
// @ts-expect-error There is no such option.
await Member.query().explain({ verbose: true });
await member.load(undefined, { lock: 'update' });
await Member.insertMany([], { onConflict: { target: 'email', targetWhere: { age: null }, keep: true } });
// @ts-expect-error There is no such field.
await Member.insertMany([], { onConflict: { target: 'email', targetWhere: { years: null }, keep: true } });

declare const user: User;
declare const form: { id?: number | null; title: string; body: string }[];
const articles = User.related(user, 'articles');
is<SQL.Instance<typeof Article>[]>()(await articles.set(form, { missing: 'delete', touch: true }));
await articles.set(
  [
    { id: 1, title: 'Changed' },
    { title: 'New', body: '', tags: [1] },
  ],
  { missing: 'keep' },
);
await articles.set([{ slug: 'one', price: 2 }], { missing: 'detach', by: 'slug' });
await articles.set([], { missing: 'delete' });
// @ts-expect-error It has to be told what becomes of the other rows.
await articles.set(form);
// @ts-expect-error A new row needs its body.
await articles.set([{ title: 'New' }], { missing: 'keep' });
// @ts-expect-error There is no such field.
await articles.set([{ id: 1, titel: 'Changed' }], { missing: 'keep' });
// @ts-expect-error There is no such field.
await articles.set(form, { missing: 'keep', by: 'sulg' });
// @ts-expect-error A relation with one row has no list.
await Article.related(await Article.findByPkOrThrow(1), 'author').set([], { missing: 'keep' });
