import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Article, Comment } from '../models/index.js';
import { publish, refusal, signUp, visitor } from './client.js';

// Names differ from those of other test files, which run alongside and would wait on the unique index.

async function titles(reader: typeof visitor, path: string) {
  const { articles, articlesCount } = await reader(`GET ${path}`);
  return [articles.map((article: { title: string }) => article.title), articlesCount];
}

test('the slug follows the title, which can repeat', async () => {
  const dee = await signUp('dee');
  const first = await publish(dee, 'Knots & Splices');
  assert.match(first.slug, /^knots-splices-\w+$/);
  assert.notEqual((await publish(dee, 'Knots & Splices')).slug, first.slug);
  const edit = async (article: object) => (await dee(`PUT ${first.path}`, { article })).article.slug;
  assert.equal(await edit({ title: first.title, body: 'Longer' }), first.slug);
  assert.match(await edit({ title: 'Hitches' }), /^hitches-\w+$/);
});

test('a change of the text or of the tags moves updatedAt', async () => {
  const dee = await signUp('dee');
  const { slug, path, createdAt } = await publish(dee, 'Knots');
  for (const article of [{ body: 'Longer' }, { tagList: ['rope'] }]) {
    // Time stands still in a test, so the row is made older.
    await Article.updateWhere({ slug }, { updatedAt: new Date(0) });
    assert.equal((await dee(`PUT ${path}`, { article })).article.updatedAt, createdAt);
  }
});

test('tags are a sorted set, and those in use are listed by popularity', async () => {
  const dee = await signUp('dee');
  const knots = await publish(dee, 'Knots', ['rope', 'deck', 'rope']);
  await publish(dee, 'Masts', ['rope']);
  assert.deepEqual(knots.tagList, ['deck', 'rope']);
  assert.deepEqual((await visitor('GET /tags')).tags, ['rope', 'deck']);

  const retag = (tagList: unknown) => dee(`PUT ${knots.path}`, { article: { tagList } });
  for (const bad of [null, 'rope', [1], ['']]) assert.equal((await retag(bad)).status, 422);
  assert.deepEqual((await retag(undefined)).article.tagList, ['deck', 'rope']);
  assert.deepEqual((await retag([])).article.tagList, []);
  assert.deepEqual((await visitor('GET /tags')).tags, ['rope']);
});

test('lists are filtered and paged, newest first', async () => {
  const dee = await signUp('dee');
  const eli = await signUp('eli');
  const knots = await publish(dee, 'Knots', ['rope']);
  await publish(dee, 'Masts');
  await publish(eli, 'Nets', ['rope']);
  await eli(`POST ${knots.path}/favorite`);
  await eli('POST /profiles/dee/follow');

  assert.deepEqual(await titles(visitor, '/articles?limit=1&offset=1'), [['Masts'], 3]);
  assert.deepEqual(await titles(visitor, '/articles?tag=rope'), [['Nets', 'Knots'], 2]);
  assert.deepEqual(await titles(visitor, '/articles?tag=rope&author=eli'), [['Nets'], 1]);
  assert.deepEqual(await titles(visitor, '/articles?favorited=eli'), [['Knots'], 1]);
  assert.deepEqual(await titles(eli, '/articles/feed'), [['Masts', 'Knots'], 2]);
  assert.deepEqual(await titles(dee, '/articles/feed'), [[], 0]);
  assert.equal('body' in (await visitor('GET /articles')).articles[0], false);
  assert.equal((await visitor('GET /articles?limit=-1')).status, 422);
});

test('a favourite counts once, and is marked for its owner', async () => {
  const dee = await signUp('dee');
  const { path } = await publish(dee, 'Knots');
  const state = async (reader: typeof visitor, request: string) => {
    const { article } = await reader(request);
    return [article.favorited, article.favoritesCount];
  };
  await dee(`POST ${path}/favorite`);
  assert.deepEqual(await state(dee, `POST ${path}/favorite`), [true, 1]);
  assert.deepEqual(await state(visitor, `GET ${path}`), [false, 1]);
  assert.deepEqual(await state(dee, `DELETE ${path}/favorite`), [false, 0]);
});

test('only its author changes an article, and its comments go with it', async () => {
  const dee = await signUp('dee');
  const eli = await signUp('eli');
  const { path } = await publish(dee, 'Knots', ['rope']);
  await eli(`POST ${path}/comments`, { comment: { body: 'Neat' } });
  assert.deepEqual(await eli(`PUT ${path}`, { article: { title: 'Mine' } }), refusal(403, 'article', 'forbidden'));
  assert.deepEqual(await eli(`DELETE ${path}`), refusal(403, 'article', 'forbidden'));
  assert.deepEqual(await dee(`DELETE ${path}`), { status: 204 });
  assert.deepEqual(await visitor(`GET ${path}`), refusal(404, 'article', 'not found'));
  assert.equal(await Comment.count(), 0);
});

test('only its author deletes a comment, under its own article', async () => {
  const dee = await signUp('dee');
  const eli = await signUp('eli');
  const { path } = await publish(dee, 'Knots');
  const other = await publish(dee, 'Masts');
  const { comment } = await eli(`POST ${path}/comments`, { comment: { body: 'Neat' } });
  assert.deepEqual((await visitor(`GET ${path}/comments`)).comments, [comment]);

  assert.deepEqual(await dee(`DELETE ${path}/comments/${comment.id}`), refusal(403, 'comment', 'forbidden'));
  for (const wrong of [`${other.path}/comments/${comment.id}`, `${path}/comments/x`, `${path}/comments/9999999999`])
    assert.deepEqual(await eli(`DELETE ${wrong}`), refusal(404, 'comment', 'not found'));
  assert.deepEqual(await eli(`DELETE ${path}/comments/${comment.id}`), { status: 204 });
  assert.deepEqual((await visitor(`GET ${path}/comments`)).comments, []);
});
