import { Hono } from 'hono';
import { createInput } from 'pgrecord/filter';
import { Comment } from '../../models/index.js';
import { optionalUser, requireUser } from '../auth.js';
import { notFound, refuse } from '../errors.js';
import { readBody } from '../request.js';
import { listComments } from '../views.js';
import { findArticle } from './articles.js';

const newComment = createInput(Comment, { fields: ['body'], unknown: 'ignore' });

export const comments = new Hono();

comments.get('/articles/:slug/comments', async (c) => {
  const viewer = await optionalUser(c);
  const article = await findArticle(c.req.param('slug'));
  return c.json({ comments: await listComments({ articleId: article.id }, viewer) });
});

comments.post('/articles/:slug/comments', async (c) => {
  const user = await requireUser(c);
  const article = await findArticle(c.req.param('slug'));
  const values = newComment.parse(await readBody(c, 'comment'));
  const { id } = await Comment.create({ ...values, article, author: user });
  const [comment] = await listComments({ id }, user);
  return c.json({ comment }, 201);
});

comments.delete('/articles/:slug/comments/:id', async (c) => {
  const user = await requireUser(c);
  const article = await findArticle(c.req.param('slug'));
  const id = /^\d{1,9}$/.test(c.req.param('id')) ? Number(c.req.param('id')) : notFound('comment');
  const comment = (await Comment.findOne({ id, articleId: article.id })) ?? notFound('comment');
  if (comment.authorId !== user.id) refuse(403, 'comment', 'forbidden');
  await comment.delete();
  return c.body(null, 204);
});
