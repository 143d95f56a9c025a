// Writes of models: defaults, validators and relations.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import SQL, { sql } from 'pgrecord';
import { Author, Comment, Post, PostTag, Profile, Tag } from './models/index.js';
import { hasType, ids, same } from './support.js';

async function issuesOf(write: Promise<unknown>): Promise<readonly SQL.ValidationIssue[]> {
  const error = await write.catch((error: unknown) => error);
  assert.ok(error instanceof SQL.ValidationError);
  return error.issues;
}

// create and onInsert
const values: SQL.NewValues<typeof Post> = { title: 'Hello World', state: 'live' };
const post = await Post.create(values);
hasType<Post>()(post);
same(post.data({ fields: ['slug', 'words', 'views', 'version', 'editedAt'] }), {
  slug: 'hello-world',
  words: 1,
  views: 0n,
  version: 1,
  editedAt: null,
});
same((await Post.create({ title: 'Given', slug: 'mine' })).slug, 'mine');
// @ts-expect-error Nothing fills the title.
await assert.rejects(Post.create({ words: 2 }), SQL.NotNullViolationError);

// set and onUpdate
same(await post.save(), false);
same(await post.set({ words: 5, title: undefined }).save(), true);
same(post.data({ fields: ['title', 'state', 'version'] }), { title: 'Hello World', state: 'live', version: 2 });
assert.ok(post.editedAt instanceof Date);
const stale = await Post.findByPkOrThrow(post.id);
await post.set({ title: 'Hello Again', words: sql`words + ${1}` }).save();
same(post.data({ fields: ['slug', 'state', 'words'] }), { slug: 'hello-world', state: 'draft', words: 6 });
await assert.rejects(stale.set('words', 9).save(), SQL.StaleRecordError);

// A field that the write sets gets no default.
await post.set({ editedAt: null }).save();
same(post.editedAt, null);
await post.set({ editedAt: SQL.valueNow }).save();
same(await Post.exists({ id: post.id, editedAt: SQL.valueNotNull }), true);

// The defaults in bulk writes
const rows: SQL.Input<typeof Post>[] = [{ title: 'In Bulk', state: 'live' }];
same(await Post.insertMany(rows, { returns: 'slug' }), ['in-bulk']);
same(await Post.copyFrom([{ title: 'By Copy' }]), 1);
same(await Post.exists({ slug: 'by-copy', words: 1 }), true);
same(await Post.updateWhere({ slug: 'in-bulk' }, { title: 'Changed' }, { returns: ['state', 'version'] }), [
  { state: 'draft', version: 2 },
]);
same(await Tag.insertMany([{ name: 'sql' }], { onConflict: { target: 'name', update: ['name'] }, returns: 'id' }), [1]);

// Validators: a function, a Standard Schema and an async function
same(await issuesOf(Post.create({ title: '', words: -1 })), [
  { field: 'title', message: 'is empty' },
  { field: 'words', message: 'is negative' },
]);
same(await issuesOf(Post.updateWhere({ id: 1 }, { words: -1 })), [{ field: 'words', message: 'is negative' }]);
same(await issuesOf(Tag.insertMany([{ name: 'ham' }, { name: 'spam' }])), [
  { field: 'name', message: 'is not allowed' },
]);
same(await Tag.exists({ name: 'ham' }), false);

// A model refuses what it would not store.
await assert.rejects(Object.assign(await Tag.findByPkOrThrow(1), { nmae: 'x' }).save(), SQL.FieldNotFoundError);
const edited = await Post.findByPkOrThrow(1, { include: { tags: true } });
edited.tags.pop();
await assert.rejects(edited.save(), SQL.UsageError);

// A computed value is not saved, and keeps the value that it was found with.
const counted = await Post.findByPkOrThrow(5, { computed: { isLong: { test: { words: SQL.greaterThan(150) } } } });
await counted.set('words', 1).save();
same({ words: counted.words, isLong: counted.isLong }, { words: 1, isLong: true });

// Assigning a parent
const [ann, bob] = await Author.find({ id: [1, 2] });
const shown = await Post.include(post, { author: true, tags: true, comments: true });
const storedAuthor = () => Post.findByPk(post.id, { returns: 'authorId' });
shown.author = bob;
same(shown.isDirty(), true);
await shown.save();
same({ stored: await storedAuthor(), authorId: shown.authorId }, { stored: 2, authorId: 2 });
assert.equal(shown.author, bob);
shown.author = null;
await shown.save();
same(await storedAuthor(), null);
shown.author = new Author({ email: 'unsaved' });
await assert.rejects(shown.save(), SQL.UsageError);
shown.author = ann;
await shown.save();
same(await storedAuthor(), 1);

// Changing the key drops the parent that was included.
await shown.set({ authorId: 2 }).save();
assert.throws(() => shown.author, SQL.UsageError);

// related: hasMany, hasOne and belongsTo
const comments: SQL.RelatedTo<typeof Comment, 'postId'> = Post.related(shown, 'comments');
const comment = await comments.create({ body: 'welcome', score: 2 });
await comments.create({ body: 'thanks', score: 1 });
same(comment.postId, post.id);
same(
  shown.comments.map(({ body }) => body),
  ['welcome', 'thanks'],
);
same((await comments.query({}, { returns: 'body' }).orderBy('score').run()).rows, ['thanks', 'welcome']);
same(await comments.query({ score: 2 }).count(), 1);
same((await Author.related(bob, 'posts').create({ title: 'By Bob' })).data({ fields: ['authorId', 'slug'] }), {
  authorId: 2,
  slug: 'by-bob',
});
await Author.related(bob, 'profile').create({ bio: 'Edits' });
same(await Profile.findByPk(2, { returns: 'bio' }), 'Edits');
const editor = await Post.related(post, 'editor').create({ email: 'eve' });
same(await Post.findByPk(post.id, { returns: 'editorId' }), editor.id);

// related: manyToMany
const tags: SQL.LinkedTo<typeof Tag> = Post.related(shown, 'tags');
await tags.add(1, await Tag.findByPkOrThrow(2));
await tags.add([2, 3]);
same(ids(shown.tags), [1, 2, 3]);
await tags.remove(2);
same(ids(shown.tags), [1, 3]);
await tags.set([3, 4]);
same(ids(shown.tags), [3, 4]);
same(await PostTag.find({ postId: post.id }, { returns: ['tagId', 'source'] }), [
  { tagId: 3, source: 'model' },
  { tagId: 4, source: 'model' },
]);
const made = await tags.create({ name: 'made' });
same(ids((await tags.query().run()).rows), [3, 4, made.id]);
await assert.rejects(tags.set([1, 999]), SQL.ForeignKeyViolationError);
same(await tags.query().count(), 3);
await tags.set([]);
same({ included: shown.tags, stored: await PostTag.count({ postId: post.id }) }, { included: [], stored: 0 });

// An included record can be saved.
const { pupils } = await Author.include(ann, { pupils: true });
pupils[0].skills.push('c');
await pupils[0].set('settings', SQL.jsonNull).save();
same(await Author.findByPk(2, { returns: 'skills' }), ['b', 'c']);

// A model that is declared by hand, with SQL as a default
class Account extends SQL.Model {
  static table = 'authors';
  static fields = {
    id: { type: SQL.type.integer, primaryKey: true, generated: true },
    login: { type: SQL.type.text, name: 'email', nullable: false },
    settings: { type: SQL.type.jsonb as SQL.Json<{ beta: boolean }> },
  } as const;
  static onInsert = { login: sql`lower(${'FAY'})`, settings: () => ({ beta: true }) };
}
const account = await Account.create({});
hasType<{ beta: boolean } | null>()(account.settings);
same({ login: account.login, settings: account.settings }, { login: 'fay', settings: { beta: true } });

// COPY
same(await SQL.copyFrom('COPY tag FROM STDIN', ['a\nb\n']), 2);
const out = new PassThrough();
const copied = text(out);
same(await SQL.copyTo('COPY tag TO STDOUT', out), 2);
same(await copied, 'a\nb\n');
