import { Hono } from 'hono';
import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { z } from 'zod';
import { Article, Tag, User } from '../../models/index.js';
import { optionalUser, requireUser } from '../auth.js';
import { notFound, refuse } from '../errors.js';
import { readBody, readPage } from '../request.js';
import { listArticles, showArticle } from '../views.js';

const extra = { tagList: z.array(z.string().trim().min(1).max(255)).optional() };
const rules = { fields: ['title', 'description', 'body'], extra, unknown: 'ignore' } as const;
const newArticle = createInput(Article, rules);
const changes = createInput(Article, { ...rules, partial: true });

export const findArticle = async (slug: string) => (await Article.findOne({ slug })) ?? notFound('article');

async function findOwnArticle(slug: string, user: User) {
  const article = await findArticle(slug);
  return article.authorId === user.id ? article : refuse(403, 'article', 'forbidden');
}

export const articles = new Hono();

articles.get('/articles', async (c) => {
  const { tag, author, favorited } = c.req.query();
  const where: SQL.Where<typeof Article> = {
    ...(tag && { articleTags: SQL.some({ tagName: tag }) }),
    ...(author && { author: SQL.some({ username: author }) }),
    ...(favorited && { fans: SQL.some({ username: favorited }) }),
  };
  return c.json(await listArticles(where, await optionalUser(c), readPage(c)));
});

articles.get('/articles/feed', async (c) => {
  const user = await requireUser(c);
  const followed = { author: SQL.some({ followers: SQL.some({ id: user.id }) }) };
  return c.json(await listArticles(followed, user, readPage(c)));
});

articles.get('/articles/:slug', async (c) => {
  const viewer = await optionalUser(c);
  return c.json({ article: await showArticle(c.req.param('slug'), viewer) });
});

articles.post('/articles', async (c) => {
  const user = await requireUser(c);
  const { tagList, ...values } = newArticle.parse(await readBody(c, 'article'));
  const { slug } = await Article.create({ ...values, author: user, tags: await Tag.named(tagList) });
  return c.json({ article: await showArticle(slug, user) }, 201);
});

articles.put('/articles/:slug', async (c) => {
  const user = await requireUser(c);
  const article = await findOwnArticle(c.req.param('slug'), user);
  const { tagList: tags, ...values } = changes.parse(await readBody(c, 'article'));
  article.set(values);
  // Tags are rows of another table, so a change of them alone would not move the timestamp.
  if (tags) article.set('updatedAt', SQL.valueNow);
  await SQL.transaction(async () => {
    await article.save();
    if (tags) await Article.related(article, 'tags').set(await Tag.named(tags));
  });
  return c.json({ article: await showArticle(article.slug, user) });
});

articles.delete('/articles/:slug', async (c) => {
  const article = await findOwnArticle(c.req.param('slug'), await requireUser(c));
  await article.delete();
  return c.body(null, 204);
});

articles.post('/articles/:slug/favorite', async (c) => {
  const user = await requireUser(c);
  const article = await findArticle(c.req.param('slug'));
  await Article.related(article, 'fans').add(user);
  return c.json({ article: await showArticle(article.slug, user) });
});

articles.delete('/articles/:slug/favorite', async (c) => {
  const user = await requireUser(c);
  const article = await findArticle(c.req.param('slug'));
  await Article.related(article, 'fans').remove(user);
  return c.json({ article: await showArticle(article.slug, user) });
});
