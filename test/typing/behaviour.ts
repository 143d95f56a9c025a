import type { StandardSchemaV1 } from '@standard-schema/spec';
import type pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { readColumn } from 'pgrecord/blobs';
import { follow } from 'pgrecord/changes';
import { createFilter, createInput } from 'pgrecord/filter';
import { beginTest } from 'pgrecord/testing';
import { z } from 'zod';
import { is } from './is.js';
import { Article, Favorite, Member, Tag, User } from './models.js';

declare const pool: pg.Pool;
declare const body: unknown;
declare function use(value: unknown): void;

const article = await Article.create({ title: 'a', body: 'b', authorId: 1 });
is<Article>()(article);
is<User>()(await User.create(pool, { name: sql`'a'`, bio: null }, { signal: AbortSignal.timeout(1) }));
is<boolean>()(await article.set({ title: undefined, price: '1', updatedAt: SQL.valueNow }).save());
is<string>()(article.data({ asLoaded: true }).title);
const tag = await Tag.create({ name: 'a' });
tag.set({ name: 'b' });
const user = await User.findByPkOrThrow(1);

const rich = await Article.include(article, { author: true, tags: { returns: 'name' } });
is<User>()(rich.author);
is<string[]>()(rich.tags);
rich.author = user;
is<User>()((await Article.include(pool, [article], { author: true }))[0].author);
is<User | undefined>()((await Article.include(await Article.findByPk(1), { author: true }))?.author);
const named: SQL.With<typeof Article, { author: true }> = rich;
is<User>()(named.author);
const [queried] = await Member.query()
  .include({ branch: true })
  .include({ loans: { include: { book: true } } })
  .run();
use([queried.branch?.name, queried.loans[0].book.title]);

const tags = Article.related(article, 'tags');
await Promise.all([tags.add(tag), tags.add(1, 2), tags.remove([tag, 1]), tags.set([]), tags.set(new Set([1]), {})]);
is<string[]>()((await tags.query({ id: 1 }, { returns: 'name' }).run()).rows);
is<string>()((await tags.create({ name: 'a' })).name);
is<Favorite>()(await Article.related(article, 'favorites').create({ userId: 1 }));
is<Article>()(await User.related(user, 'articles').create({ title: 'a', body: 'b' }));

const input = createInput(Article, { fields: ['title', 'body', 'price', 'slug'] });
is<{ title: string; body: string; price?: string | null; slug?: string }>()(input.parse(body));
await Article.create({ ...input.parse(body), authorId: 1 });
article.set(createInput(Article, { fields: ['title', 'updatedAt'], partial: true }).parse(body));
await User.create(await createInput(User, { fields: ['name', 'bio'] }).parse(body));
const extra = { password: z.string().transform((text) => text.length) };
is<{ title: string; password: number }>()(createInput(Article, { fields: ['title'], extra }).parse(body));
is<{ password?: number }>()(createInput(Article, { fields: [], extra, partial: true }).parse(body));
use(input satisfies StandardSchemaV1<unknown, { title: string }>);
is<Promise<void>>()((await beginTest({ pool })).rollback());

// @ts-expect-error a required field is missing
await Article.create({ title: 'a', body: 'b' });
// @ts-expect-error no values at all
await Article.create();
// @ts-expect-error an onInsert that may give nothing does not fill
await Tag.create({});
// @ts-expect-error a required field that is undefined
await Tag.create({ name: undefined });
// @ts-expect-error null in a NOT NULL field
await User.create({ name: null });
// @ts-expect-error a generated field
await User.create({ name: 'a', id: 1 });
// @ts-expect-error a wrong key
article.set({ title: 'a', titel: 'a' });
// @ts-expect-error a wrong value
article.set({ title: 1 });
// @ts-expect-error a generated field
user.set({ id: 1 });
// @ts-expect-error a relation
rich.set({ author: user });
// @ts-expect-error a method
user.set({ save: 1 });
// @ts-expect-error a wrong key without the interface line
tag.set({ name: 'a', title: 'a' });
// @ts-expect-error a record has no create
use(Member.create);
// @ts-expect-error a record sets one field at a time
new Member().set({ age: 1 });
// @ts-expect-error a wrong relation
await Article.include(article, { author: true, autor: true });
// @ts-expect-error a record of another class
await Article.include(user, { author: true });
// @ts-expect-error a wrong relation in a query
Member.query().include({ branch: true, loan: true });
// @ts-expect-error a wrong relation in the type
export type Wrong = SQL.With<typeof Article, { author: true; autor: true }>;
// @ts-expect-error a record without the relation
export const bare: SQL.With<typeof Article, { author: true }> = article;
// @ts-expect-error a wrong relation
Article.related(article, 'tag');
// @ts-expect-error only many-to-many has links
use(Article.related(article, 'favorites').add);
// @ts-expect-error a record of another class
await tags.add(article);
// @ts-expect-error nothing is not an empty list
await tags.set();
// @ts-expect-error the relation sets its key
await Article.related(article, 'favorites').create({ userId: 1, articleId: 2 });
// @ts-expect-error a required field is missing
await User.related(user, 'articles').create({ title: 'a' });
// @ts-expect-error a wrong field
createInput(Article, { fields: ['titel'] });
// @ts-expect-error a generated field
createInput(User, { fields: ['id'] });
// @ts-expect-error a partial body does not fit create
await Tag.create(createInput(Tag, { fields: ['name'], partial: true }).parse(body));
// @ts-expect-error a validator gives a promise
await User.create(createInput(User, { fields: ['name'] }).parse(body));

// Feeds, blobs, tags and the selections of filters
await follow(
  [Member, Tag],
  (change) => {
    if (change.kind === 'truncate') is<null>()(change.record);
    else is<SQL.Instance<typeof Member> | SQL.Instance<typeof Tag>>()(change.record);
  },
  { publication: 'p' },
);
await follow([Member], ({ key }) => is<number | null>()(key), { publication: 'p' });
// @ts-expect-error no publication
await follow([Member], () => {}, {});
readColumn(Member, 1, 'photo', { end: 9 });
// @ts-expect-error not bytes
readColumn(Member, 1, 'email');
is<{ n: number }>()(await SQL.oneRow<{ n: number }>`SELECT ${1} AS n`);
is<Promise<number>>()(SQL.background(() => Member.count()));
const computed = { one: { type: SQL.type.integer, sql: sql`1` } };
const [picked] = await createFilter(Member, { computed, select: ['id', 'one', 'prefs.a'], sort: ['one'] })
  .fromJson(body)
  .run();
is<number | undefined>()(picked.id);
is<unknown>()(picked.one);
const [plain] = await createFilter(Article, { select: ['title'], sort: ['author.name'] })
  .fromJson(body)
  .run();
is<{ title?: string }>()(plain);
// @ts-expect-error no such field to select
createFilter(Member, { select: ['nope'] });
// @ts-expect-error no such field of the relation
createFilter(Article, { sort: ['author.nope'] });
// @ts-expect-error no such function
createFilter(Member, { functions: ['md5'] });
