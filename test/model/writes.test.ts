import SQL, { sql } from 'pgrecord';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { gate, rejection } from '../support/async.js';
import { Article, articleWith, json, modelClass, rolledBack, useBlog, User } from '../support/blog.js';
import { idField, recordClass } from '../support/club.js';
import { statementsOf } from '../support/database.js';

const db = useBlog();
const titles = () => db.column('SELECT title FROM articles ORDER BY id');
const SEEDED = ['One', 'Two', 'Three', 'Four'];

test('create calls an override of save, and takes a pool', async () => {
  class Loud extends Article {
    save(options) {
      this.title = this.title.toUpperCase();
      return super.save(options);
    }
  }
  const article = await Loud.create(db.newPool(), { title: 'Five' });
  expect([article instanceof Loud, article.data()]).toMatchObject([true, { id: 5, title: 'FIVE', slug: 'five' }]);
  await expect(Article.create({ title: 'x' }, { signal: AbortSignal.abort() })).rejects.toThrow(SQL.AbortError);
  await expect(Article.create({ title: 'x', titel: 'x' })).rejects.toThrow(SQL.FieldNotFoundError);
});

test('set skips undefined, and changes nothing if a key is wrong', async () => {
  const article = await Article.findByPk(1);
  for (const wrong of [{ nope: 1 }, { nope: undefined }, { author: null }, JSON.parse('{"__proto__": {}}')])
    expect(() => article.set({ title: 'x', ...wrong })).toThrow(SQL.FieldNotFoundError);
  for (const wrong of [null, undefined, [], 1]) expect(() => article.set(wrong)).toThrow(SQL.UsageError);
  const Generated = modelClass('users', { id: { ...idField, generated: true } });
  expect(() => new Generated().set({ id: 1 })).toThrow(SQL.ReadOnlyError);
  expect(article.isDirty()).toBe(false);
  article.set({ title: 'x', slug: undefined, body: null }).set('edits', 1);
  expect(article.data({ onlyDirty: true })).toEqual({ title: 'x', body: null, edits: 1 });
});

const inserts = {
  save: (Class, row) => new Class(row).save(),
  insertMany: (Class, row) => Class.insertMany([{ title: 'Fine' }, row]),
  'insertMany of records': (Class, row) => Class.insertMany([new Class(row)], { returns: [] }),
  upsert: (Class, row) => Class.insertMany([row], { onConflict: { target: 'slug', update: ['title'] } }),
  copyFrom: (Class, row) => Class.copyFrom([{ title: 'Fine' }, row]),
  'copyFrom in a transaction': (Class, row) => SQL.transaction(() => Class.copyFrom([row])),
};
const updates = {
  save: async (Class, values) => (await Class.findByPk(4)).set(values).save(),
  updateWhere: (Class, values) => Class.updateWhere({ id: 4 }, values),
  upsert: (Class, update) => Class.insertMany([{ title: 'Four' }], { onConflict: { target: 'slug', update } }),
};

describe.each(Object.entries(inserts))('an insert by %s', (_, insert) => {
  test('gets onInsert for what it does not set', async () => {
    const Post = articleWith({
      fields: {
        ...Article.fields,
        price: { type: 'numeric', defaultValue: 7 },
        edits: { type: 'integer', defaultValue: 3 },
      },
      onInsert: {
        ...Article.onInsert,
        body: ({ slug, price }) => `${slug} ${price}`,
        updatedAt: SQL.valueNow,
        authorId: 1,
        edits: () => undefined,
      },
    });
    await insert(Post, { title: 'New', authorId: null, slug: undefined });
    expect(await Article.findOne({ title: 'New' })).toMatchObject({
      slug: 'new',
      body: 'new 7',
      updatedAt: expect.any(Date),
      authorId: null,
      edits: 3,
    });
  });

  test('is judged after onInsert, with all the issues, and stores nothing', async () => {
    const Post = articleWith({
      validators: { ...Article.validators, slug: async (slug) => slug !== '' || 'is empty' },
    });
    const error = await rejection(insert(Post, { title: '', body: 'x'.repeat(20) }));
    expect([error.name, error.issues]).toEqual([
      'ValidationError',
      [
        { field: 'title', message: expect.stringContaining('Too small') },
        { field: 'body', message: 'is too long' },
        { field: 'slug', message: 'is empty' },
      ],
    ]);
    expect(await titles()).toEqual(SEEDED);
  });

  test('can have a validator that queries, also in a block', async () => {
    const Post = articleWith({
      validators: { title: async (title) => !(await Article.exists({ title })) || 'is taken' },
    });
    await expect(SQL.connected(() => insert(Post, { title: 'One' }))).rejects.toThrow('title: is taken');
    await SQL.transaction(() => insert(Post, { title: 'New' }));
    expect(await titles()).toContain('New');
  });
});

describe.each(Object.entries(updates))('an update by %s', (_, update) => {
  test('gets onUpdate for what it does not set', async () => {
    const Post = articleWith({
      onUpdate: { updatedAt: SQL.valueNow, edits: sql`edits + 1`, body: 'edited', price: 1 },
    });
    await update(Post, { title: 'New', price: 9 });
    expect(await Article.findByPk(4)).toMatchObject({
      title: 'New',
      updatedAt: expect.any(Date),
      edits: 1,
      body: 'edited',
      price: '9',
    });
  });

  test('has only the values that it writes judged, and not NULL or SQL', async () => {
    const seen = [];
    const note = async (value) => (seen.push(value), value !== 'bad' || 'is bad');
    const Post = articleWith({ validators: { body: note, price: note, meta: note, updatedAt: note } });
    await update(Post, { body: 'good', price: sql`1`, meta: SQL.jsonNull });
    await update(Post, { body: null });
    expect(seen).toEqual(['good', null]);
    await expect(update(Post, { title: 'New', body: 'bad' })).rejects.toThrow(SQL.ValidationError);
    expect(await titles()).toEqual(SEEDED);
  });
});

test('a function of onUpdate sees the plain values being written, and the record gets its result', async () => {
  const seen = [];
  const slug = (values) => (seen.push(values), values.title?.toLowerCase());
  const Post = articleWith({ onUpdate: { slug, updatedAt: () => new Date(5) } });
  const post = await Post.findByPk(1);
  expect([await post.save(), seen]).toEqual([false, []]);
  await post.set({ title: 'Uno', edits: sql`edits + 1` }).save();
  expect([post.slug, post.updatedAt, post.isDirty()]).toEqual(['uno', new Date(5), false]);
  await Post.updateWhere({ id: 1 }, { body: 'x' });
  expect([seen, await Post.findByPk(1, { returns: 'slug' })]).toEqual([[{ title: 'Uno' }, { body: 'x' }], 'uno']);
});

test('an upsert by keys gets onUpdate only where it updates', async () => {
  const rows = [{ title: 'FOUR' }, { title: 'Five' }];
  const stored = await Article.insertMany(rows, { onConflict: { target: 'slug', update: ['title'] } });
  expect(stored).toMatchObject([{ id: 4, title: 'FOUR', updatedAt: expect.any(Date) }, { updatedAt: null }]);
  expect(await Article.insertMany(rows, { onConflict: { target: 'slug', update: [] } })).toEqual([]);
});

test('a path that cannot apply a default says so', async () => {
  const Post = articleWith({ onUpdate: { body: () => 'x' }, onInsert: { ...Article.onInsert, edits: sql`1 + 1` } });
  const upsert = (update) => Post.insertMany([{ title: 'One' }], { onConflict: { target: 'slug', update } });
  for (const call of [
    upsert(['title']),
    Post.copyFrom([{ title: 'x' }]),
    articleWith({ onInsert: { slug: async () => 'x' } }).create({ title: 'x' }),
  ].map(rejection))
    expect(await call).toMatchObject({ name: 'UsageError', message: expect.stringMatching(/^Post\.\w+: its on/) });
  expect(await titles()).toEqual(SEEDED);
  expect([(await upsert(['body']))[0].body, await Post.copyFrom([{ title: 'x', edits: 1 }])]).toEqual([null, 1]);
});

test('a failed or rolled-back save leaves no default on the record, and JSON never shows SQL', async () => {
  const article = await Article.findByPk(1);
  const { updatedAt } = json(article);
  await expect(article.set({ slug: 'two' }).save()).rejects.toThrow(SQL.UniqueViolationError);
  expect(json(article).updatedAt).toBe(updatedAt);
  const fresh = new Article({ title: 'Five' });
  await rolledBack(() => Promise.all([article.set({ slug: 'uno' }).save(), fresh.save()]));
  expect([article.data({ onlyDirty: true }), json(fresh)]).toEqual([{ slug: 'uno' }, { title: 'Five' }]);
  expect(json(fresh.set({ edits: sql`1` }))).toEqual({ title: 'Five' });
});

test('validators of Zod and Valibot judge, and change nothing', async () => {
  const Post = articleWith({
    privateFields: ['body'],
    validators: {
      title: z
        .string()
        .trim()
        .refine(async (title) => title !== 'no', 'not that'),
      body: v.pipeAsync(v.string(), v.email()),
      meta: v.object({ size: v.object({ width: v.number('must be a number') }) }),
      price: () => false,
      slug: Object.assign(() => true, { '~standard': z.string().max(8)['~standard'] }),
    },
  });
  expect((await Post.create({ title: ' a ', meta: { size: { width: 1 }, more: 1 } })).data()).toMatchObject({
    title: ' a ',
    meta: { more: 1 },
  });
  const error = await rejection(
    Post.create({ title: 'no', slug: 'far too long', body: 'hunter2', meta: { size: { width: '' } }, price: 1 }),
  );
  expect(error.issues.map(({ field, message }) => `${field}: ${message}`)).toEqual([
    'title: not that',
    expect.stringMatching(/^body: .*hunter2/),
    'meta: size.width: must be a number',
    'price: is not valid',
    expect.stringMatching(/^slug: Too big/),
  ]);
  expect([error.message.includes('title: not that'), error.stack.includes('hunter2')]).toEqual([true, false]);
});

test('a validator speaks before the column does, and insertMany tells of every row', async () => {
  await expect(Article.create({ title: 5 })).rejects.toThrow(SQL.ValidationError);
  await expect(Article.create({ title: 'x', edits: 'x' })).rejects.toMatchObject({
    name: 'InvalidValueError',
    field: 'edits',
  });
  const error = await rejection(
    Article.insertMany([{ title: 'a' }, { title: '' }, { title: 'b', body: 'x'.repeat(20) }]),
  );
  expect([error.issues.map(({ field }) => field), error.message]).toEqual([
    ['title', 'body'],
    expect.stringContaining('index 1, the first of 2'),
  ]);
});

test('what was judged is what is written, once', async () => {
  const judging = gate();
  const Post = articleWith({ validators: { title: async (title) => (await judging.passed, title !== 'bad') } });
  const post = new Post({ title: 'good' });
  const saves = Promise.all([post.save(), rejection(post.set({ body: 'x' }).save({ signal: AbortSignal.timeout(5) }))]);
  post.title = 'bad';
  setTimeout(judging.open, 30);
  expect(await saves).toMatchObject([true, { name: 'AbortError' }]);
  expect([await titles(), post.data({ onlyDirty: true })]).toEqual([[...SEEDED, 'good'], { title: 'bad', body: 'x' }]);
  const twice = new Post({ title: 'twice' });
  expect(await Promise.all([twice.save(), twice.save()])).toEqual([true, false]);
});

test.each([
  [{ onInsert: { nope: 1 } }, 'names no field in onInsert: nope'],
  [{ validators: { title: /x/ } }, 'Standard Schema or a function'],
  [{ validators: z.object({}) }, 'must be an object with field keys'],
  [{ versionField: 'edits', onUpdate: { edits: 1 } }, 'written by each update'],
])('a wrong declaration is refused: %#', async (statics, message) => {
  await expect(articleWith(statics).find()).rejects.toMatchObject({
    name: 'DefinitionError',
    message: expect.stringContaining(message),
  });
});

test("a typo is refused, and the class's own properties are not", async () => {
  class Own extends User {
    cache;
    constructor(...args) {
      super(...args);
      this.seen = 0;
    }
  }
  const user = await Own.findByPk(1, { computed: { n: { over: 'articles', value: SQL.count() } } });
  Object.assign(user, { cache: 1, seen: 1, salary: 11, [Symbol('x')]: 1, delete: () => {} });
  expect(await user.save()).toBe(true);
  user.nmae = 'x';
  await expect(user.save()).rejects.toThrow('Own has no field "nmae"');
  await expect(Own.insertMany([user])).rejects.toThrow('Own has no field "nmae"');
});

test('a partial model stays partial, where a record is filled', async () => {
  const partial = { returns: ['title'], output: 'record' };
  const article = await Article.findByPk(1, partial);
  const [update] = await statementsOf(() => article.set({ title: 'Uno', price: 3 }).save());
  expect([Object.keys(json(article)), update.includes('"body"')]).toEqual([
    ['id', 'title', 'price', 'updatedAt'],
    false,
  ]);
  await article.set({ meta: 'x'.repeat(300_000) }).save();
  expect([article.body, article.meta.length, article.isDirty()]).toEqual([undefined, 300_000, false]);
  expect(
    (await (await Article.findByPk(2)).set({ title: 'Dos', price: 3 }).save()) && (await Article.findByPk(2)).slug,
  ).toBe('two');
  const record = await recordClass('articles', Article.fields).findByPk(1, partial);
  await record.set('title', 'One').save();
  expect(record.body).toBe('long');
});

test('data gives the values as they were loaded', async () => {
  await Article.updateWhere({ id: 1 }, { meta: { list: [1] } });
  const article = await Article.findByPk(1, { include: { author: true } });
  const { author, ...loaded } = article.data();
  article.set({ title: 'Uno' }).meta.list.push(2);
  expect(article.data({ asLoaded: true })).toEqual(loaded);
  expect(article.data({ asLoaded: true, onlyDirty: true })).toEqual({ title: 'One', meta: { list: [1] } });
  await article.save();
  expect([
    article.data({ asLoaded: true }).title,
    new Article({ title: 'x' }).data({ asLoaded: true, onlySet: true }),
  ]).toEqual(['Uno', {}]);
  expect(article.author.data({ asLoaded: true })).toEqual(author);
});
