import { randomBytes } from 'node:crypto';
import type { Context } from 'hono';
import { sign, verify } from 'hono/jwt';
import { User } from '../models/index.js';
import { refuse } from './errors.js';

const SECRET = process.env.JWT_SECRET || randomBytes(32).toString('hex');
const LIFETIME_SECONDS = 7 * 24 * 60 * 60;

export const issueToken = (user: User) =>
  sign({ sub: String(user.id), exp: Math.floor(Date.now() / 1000) + LIFETIME_SECONDS }, SECRET, 'HS256');

/** `null` without a token. A bad token is refused even where none is needed. */
export async function optionalUser(c: Context) {
  const header = c.req.header('Authorization');
  if (!header) return null;
  const claims = await verify(header.replace(/^(Token|Bearer) /i, ''), SECRET, 'HS256').catch(() => null);
  const user = claims && (await User.findByPk(Number(claims.sub)));
  return user ?? refuse(401, 'token', 'is invalid');
}

export const requireUser = async (c: Context) => (await optionalUser(c)) ?? refuse(401, 'token', 'is missing');
