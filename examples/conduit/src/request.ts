import type { Context } from 'hono';
import { refuse } from './errors.js';

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The object under `key` in the JSON body, as in `{ "user": { ... } }`. */
export async function readBody(c: Context, key: string) {
  const body = await c.req.json<unknown>().catch(() => refuse(400, 'request', 'is not JSON'));
  const inner = isObject(body) ? body[key] : undefined;
  return isObject(inner) ? inner : refuse(422, key, 'must be an object');
}

function wholeNumber(c: Context, name: string, fallback: number) {
  const text = c.req.query(name);
  if (!text) return fallback;
  return /^\d{1,9}$/.test(text) ? Number(text) : refuse(422, name, 'must be a whole number');
}

export const readPage = (c: Context) => ({
  limit: Math.min(wholeNumber(c, 'limit', 20), 100),
  offset: wholeNumber(c, 'offset', 0),
});
