import { Hono } from 'hono';
import { createInput } from 'pgrecord/filter';
import { User } from '../../models/index.js';
import { issueToken, requireUser } from '../auth.js';
import { refuse } from '../errors.js';
import { hashPassword, matchesPassword } from '../passwords.js';
import { readBody } from '../request.js';

const registration = createInput(User, { fields: ['username', 'email'], unknown: 'ignore' });
const login = createInput(User, { fields: ['email'], unknown: 'ignore' });
const changes = createInput(User, { fields: ['username', 'email', 'bio', 'image'], partial: true, unknown: 'ignore' });

function readPassword(value: unknown) {
  if (value === undefined || value === null || value === '') refuse(422, 'password', "can't be blank");
  return typeof value === 'string' ? value : refuse(422, 'password', 'must be text');
}

function hashNewPassword(value: unknown) {
  const password = readPassword(value);
  return [...password].length < 8 ? refuse(422, 'password', 'needs at least 8 characters') : hashPassword(password);
}

async function account(user: User) {
  const { email, username, bio, image } = user;
  return { user: { email, username, bio, image, token: await issueToken(user) } };
}

export const users = new Hono();

users.post('/users', async (c) => {
  const body = await readBody(c, 'user');
  const user = await User.create({ ...registration.parse(body), passwordHash: await hashNewPassword(body.password) });
  return c.json(await account(user), 201);
});

users.post('/users/login', async (c) => {
  const body = await readBody(c, 'user');
  const { email } = login.parse(body);
  const password = readPassword(body.password);
  const user = await User.findOne({ email });
  if (!user || !(await matchesPassword(password, user.passwordHash))) refuse(401, 'credentials', 'invalid');
  return c.json(await account(user));
});

users.get('/user', async (c) => c.json(await account(await requireUser(c))));

users.put('/user', async (c) => {
  const user = await requireUser(c);
  const body = await readBody(c, 'user');
  user.set(changes.parse(body));
  user.bio ||= null;
  user.image ||= null;
  if (body.password !== undefined) user.passwordHash = await hashNewPassword(body.password);
  await user.save();
  return c.json(await account(user));
});
