// The stored formats: the project file, the history table, the generated folder and page cursors.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import SQL from 'pgrecord';
import { diagram, generate, type GenerateOptions, type GenerateResult } from 'pgrecord/generator';
import { migrateDown, type MigrateOptions, migrateUp, type MigrationStatus, migrationStatus } from 'pgrecord/migrate';
import { Author, Comment, Headline, Post, Tag, Tag2 } from './models/index.js';
import { type Order, orderNames, pageOf } from './pages.js';
import type { Settings } from './settings.js';
import { hasType, same } from './support.js';

// The commands find the project file from a subfolder, and its paths are relative to it.
const pgrecord = (...args: string[]) =>
  execFileSync('../node_modules/.bin/pgrecord', args, { cwd: 'db', encoding: 'utf8', stdio: 'pipe' });
assert.match(pgrecord('migrate', 'status'), /applied.*003_editors|003_editors.*applied/);
pgrecord('seed');
same(await SQL.rows`DELETE FROM audit_log RETURNING line`, [{ line: 'hello' }]);

// The choices of the project file, in the classes
const post = await Post.findByPkOrThrow(1);
const author = await Author.findByPkOrThrow(1);
hasType<bigint>()(post.views);
hasType<number | null>()(post.price);
hasType<'draft' | 'live'>()(post.state);
hasType<Settings | null>()(author.settings);
same(post.data({ fields: ['views', 'price'] }), { views: 10n, price: 1.5 });
same((await Comment.findByPkOrThrow(2)).data(), { id: 2, postId: 1, replyToId: 1, body: 'reply', score: 1 });
same(await Headline.count(), 3);
await assert.rejects(Headline.deleteWhere({ id: 1 }), SQL.ReadOnlyError);

// The folder alone remembers that `tags` is Tag, that `posts` goes by the author, and that api_token is private.
same({ Tag: Tag.table, Tag2: Tag2.table }, { Tag: 'tags', Tag2: 'tag' });
same(await Author.find({ posts: SQL.some({ id: 1 }) }, { returns: 'email' }), ['ann']);
same(await Author.find({ postsByEditor: SQL.some({ id: 1 }) }, { returns: 'email' }), ['bob']);
same({ passwordHash: author.passwordHash, apiToken: author.apiToken }, { passwordHash: 'hash', apiToken: 'token' });
assert.doesNotMatch(JSON.stringify(author), /hash|token/i);

// An empty folder gets other names.
const options: GenerateOptions = { out: 'fresh', ownClasses: true, lang: 'js', exclude: ['audit_log'] };
const generated: GenerateResult = await generate(options);
same(generated.classes.toSorted(), ['Author', 'Comment', 'LivePost', 'Post', 'PostTag', 'Profile', 'Tag', 'Tags']);
same((await generate({ ...options, check: true })).changes, []);
const fresh = await import(new URL('../fresh/index.js', import.meta.url).href);
same({ Tag: fresh.Tag.table, Tags: fresh.Tags.table }, { Tag: 'tag', Tags: 'tags' });
assert.ok('postsByAuthor' in fresh.Author.relations);
assert.ok(!('posts' in fresh.Author.relations));
same((await fresh.Author.findByPk(1)).data().apiToken, 'token');
assert.match(await diagram({ tables: ['authors', 'posts'] }), /erDiagram/);

// The history table
const history: MigrateOptions = { dir: 'db/migrations', historySchema: 'history' };
const status: MigrationStatus[] = await migrationStatus(history);
same(Object.fromEntries(status.map(({ name, state }) => [name, state])), {
  '001_press': 'applied',
  '002_rows': 'applied',
  '003_editors': 'applied',
});
assert.ok(status.every(({ appliedAt }) => appliedAt instanceof Date));
same(await migrateUp(history), []);
same(await migrateDown(history), '003_editors');

// Undoing that migration brings back authors.pin, which a copy of the folder knows to be private.
fs.cpSync('models', 'copy', { recursive: true });
await generate({ out: 'copy', ownClasses: true, exclude: ['audit_log'], onNote: () => {} });
assert.match(fs.readFileSync('copy/generated/author.ts', 'utf8'), /privateFields[^;]*\bpin\b/);
same(await migrateUp(history), ['003_editors']);

// Page cursors
const cursors: Record<Order, string> = JSON.parse(fs.readFileSync('cursors.json', 'utf8'));
const rest: Record<string, number[]> = {};
for (const order of orderNames) rest[order] = (await pageOf(order, 9, cursors[order])).rows;
same(rest, {
  timestamp: [2, 4, 3, 5, 6],
  aggregate: [4, 2, 6, 5, 3],
  parentField: [4, 5, 1, 2, 3],
  test: [4, 6, 2, 3, 5],
  fragment: [2, 3, 1, 4, 6],
});
await assert.rejects(pageOf('test', 1, cursors.aggregate), SQL.InvalidCursorError);
