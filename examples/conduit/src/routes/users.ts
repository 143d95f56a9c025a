import { Hono } from 'hono';
import { createInput } from 'pgrecord/filter';
import { z } from 'zod';
import { User } from '../../models/index.js';
import { issueToken, requireUser } from '../auth.js';
import { refuse } from '../errors.js';
import { hashPassword, matchesPassword } from '../passwords.js';
import { readBody } from '../request.js';

const password = z.string("can't be blank").min(1, { error: "can't be blank", abort: true });
const extra = { password: password.min(8, 'needs at least 8 characters') };

const registration = createInput(User, { fields: ['username', 'email'], extra, unknown: 'ignore' });
const login = createInput(User, { fields: ['email'], extra: { password }, unknown: 'ignore' });
const changes = createInput(User, {
  fields: ['username', 'email', 'bio', 'image'],
  extra,
  partial: true,
  unknown: 'ignore',
});

async function account(user: User) {
  const { email, username, bio, image } = user;
  return { user: { email, username, bio, image, token: await issueToken(user) } };
}

export const users = new Hono();

users.post('/users', async (c) => {
  const { password, ...values } = registration.parse(await readBody(c, 'user'));
  const user = await User.create({ ...values, passwordHash: await hashPassword(password) });
  return c.json(await account(user), 201);
});

users.post('/users/login', async (c) => {
  const { email, password } = login.parse(await readBody(c, 'user'));
  const user = await User.findOne({ email });
  if (!user || !(await matchesPassword(password, user.passwordHash))) refuse(401, 'credentials', 'invalid');
  return c.json(await account(user));
});

users.get('/user', async (c) => c.json(await account(await requireUser(c))));

users.put('/user', async (c) => {
  const user = await requireUser(c);
  const { password, ...values } = changes.parse(await readBody(c, 'user'));
  user.set(values);
  user.bio ||= null;
  user.image ||= null;
  if (password !== undefined) user.passwordHash = await hashPassword(password);
  await user.save();
  return c.json(await account(user));
});
