import { Hono } from 'hono';
import { User } from '../../models/index.js';
import { optionalUser, requireUser } from '../auth.js';
import { notFound } from '../errors.js';
import { showProfile } from '../views.js';

const findUser = async (username: string) => (await User.findOne({ username })) ?? notFound('profile');

export const profiles = new Hono();

profiles.get('/profiles/:username', async (c) => {
  const viewer = await optionalUser(c);
  return c.json({ profile: await showProfile(c.req.param('username'), viewer) });
});

profiles.post('/profiles/:username/follow', async (c) => {
  const user = await requireUser(c);
  const followee = await findUser(c.req.param('username'));
  await User.related(user, 'followees').add(followee);
  return c.json({ profile: await showProfile(followee.username, user) });
});

profiles.delete('/profiles/:username/follow', async (c) => {
  const user = await requireUser(c);
  const followee = await findUser(c.req.param('username'));
  await User.related(user, 'followees').remove(followee);
  return c.json({ profile: await showProfile(followee.username, user) });
});
