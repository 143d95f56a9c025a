// Importing this puts each test of the file in a transaction that is rolled back.
import { after, afterEach, beforeEach } from 'node:test';
import SQL from 'pgrecord';
import { beginTest, type Test } from 'pgrecord/testing';
import { app } from '../src/app.js';

SQL.connect();

let open: Test;
beforeEach(async () => void (open = await beginTest()));
afterEach(() => open.rollback());
after(() => SQL.end());

export const PASSWORD = 'tide and timber';

/** Sends a request such as `'GET /tags'`, and gives the keys of the reply with its `status`. */
export const client = (token?: string) => async (request: string, body?: unknown) => {
  const [method, path] = request.split(' ');
  const headers: Record<string, string> = token ? { Authorization: `Token ${token}` } : {};
  const response = await app.request(`/api${path}`, { method, headers, body: JSON.stringify(body) });
  return { status: response.status, ...JSON.parse((await response.text()) || '{}') };
};

export const visitor = client();

export async function signUp(username: string) {
  const user = { username, email: `${username}@example.com`, password: PASSWORD };
  return client((await visitor('POST /users', { user })).user.token);
}

export async function publish(author: typeof visitor, title: string, tagList?: string[]) {
  const { article } = await author('POST /articles', {
    article: { title, description: 'In short', body: 'At length', tagList },
  });
  return { ...article, path: `/articles/${article.slug}` };
}

export const refusal = (status: number, field: string, message: string) => ({ status, errors: { [field]: [message] } });
