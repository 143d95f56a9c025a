import assert from 'node:assert/strict';
import { test } from 'node:test';
import { User } from '../models/index.js';
import { app } from '../src/app.js';
import { client, PASSWORD, refusal, signUp, visitor } from './client.js';

const logIn = (password: string) => visitor('POST /users/login', { user: { email: 'ann@example.com', password } });

test('only the current password logs in', async () => {
  const ann = await signUp('ann');
  const { user } = await logIn(PASSWORD);
  assert.equal((await client(user.token)('GET /user')).user.username, 'ann');

  assert.equal((await ann('PUT /user', { user: { password: 'tiny' } })).status, 422);
  await ann('PUT /user', { user: { password: 'salt and cedar' } });
  assert.deepEqual(await logIn(PASSWORD), refusal(401, 'credentials', 'invalid'));
  assert.equal((await logIn('salt and cedar')).status, 200);
});

test('the hash stays out of JSON and out of reach of a request', async () => {
  const ann = await signUp('ann');
  await ann('PUT /user', { user: { passwordHash: 'mine' } });
  assert.equal((await logIn(PASSWORD)).status, 200);
  assert.doesNotMatch(JSON.stringify(await User.findOneOrThrow({ username: 'ann' })), /password/i);
});

test('a name or address must be well formed and free', async () => {
  await signUp('ann');
  const bob = await signUp('bob');
  const change = (user: object) => bob('PUT /user', { user });
  assert.deepEqual(await change({ username: 'ann' }), refusal(409, 'username', 'has already been taken'));
  assert.deepEqual(await change({ username: '  ' }), refusal(422, 'username', "can't be blank"));
  assert.deepEqual(await change({ email: 'bob' }), refusal(422, 'email', 'is invalid'));
  assert.deepEqual(await change({ email: `${'b'.repeat(300)}@x` }), refusal(422, 'email', 'is too long'));
});

test('an emptied bio is null, and other fields stay', async () => {
  const ann = await signUp('ann');
  await ann('PUT /user', { user: { bio: 'Sails', image: 'ann.png' } });
  const { user } = await ann('PUT /user', { user: { bio: '' } });
  assert.deepEqual([user.bio, user.image], [null, 'ann.png']);
});

test('following is seen by the follower alone, and can be repeated', async () => {
  const ann = await signUp('ann');
  const bob = await signUp('bob');
  await ann('POST /profiles/bob/follow');
  const { profile } = await ann('POST /profiles/bob/follow');
  assert.deepEqual(profile, { username: 'bob', bio: null, image: null, following: true });
  assert.equal((await visitor('GET /profiles/bob')).profile.following, false);
  assert.equal((await bob('GET /profiles/ann')).profile.following, false);
  assert.equal((await ann('DELETE /profiles/bob/follow')).profile.following, false);
  assert.deepEqual(await ann('POST /profiles/cy/follow'), refusal(404, 'profile', 'not found'));
});

test('bad tokens and bodies are refused', async () => {
  assert.deepEqual(await visitor('GET /user'), refusal(401, 'token', 'is missing'));
  assert.deepEqual(await client('a.b.c')('GET /user'), refusal(401, 'token', 'is invalid'));
  assert.deepEqual(await visitor('POST /users'), refusal(400, 'request', 'is not JSON'));
  assert.deepEqual(await visitor('POST /users', null), refusal(422, 'user', 'must be an object'));
});

test('another origin may send a token', async () => {
  const headers = { Origin: 'http://localhost:4200', 'Access-Control-Request-Headers': 'authorization' };
  const response = await app.request('/api/user', { method: 'OPTIONS', headers });
  assert.equal(response.headers.get('Access-Control-Allow-Origin'), '*');
  assert.equal(response.headers.get('Access-Control-Allow-Headers'), 'authorization');
});
