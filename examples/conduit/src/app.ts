import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { cors } from 'hono/cors';
import { refuse, replyWithError } from './errors.js';
import { articles } from './routes/articles.js';
import { comments } from './routes/comments.js';
import { profiles } from './routes/profiles.js';
import { tags } from './routes/tags.js';
import { users } from './routes/users.js';

export const app = new Hono();

app.use(cors());
app.use(bodyLimit({ maxSize: 1024 * 1024, onError: () => refuse(413, 'request', 'is too large') }));
for (const routes of [users, profiles, articles, comments, tags]) app.route('/api', routes);
app.notFound((c) => c.json({ errors: { route: ['not found'] } }, 404));
app.onError(replyWithError);
