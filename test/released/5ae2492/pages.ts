// The orders that cursors.json has a cursor for. Run as a program, it prints that file.
import SQL, { sql } from 'pgrecord';
import { Post } from './models/index.js';

const computed = {
  commentCount: { over: 'comments', value: SQL.count() },
  authorName: { over: 'author', value: 'name' },
  isLong: { test: { words: SQL.greaterThan(150) } },
  minutes: { type: SQL.type.numeric, sql: sql`round(words / ${200}::numeric, 2)` },
} as const;

const orders = {
  timestamp: 'editedAt',
  aggregate: ['commentCount', SQL.sort.desc],
  parentField: [['authorName', SQL.sort.desc, SQL.sort.nullsFirst], 'title'],
  test: 'isLong',
  fragment: ['minutes', SQL.sort.desc],
} as const;

export type Order = keyof typeof orders;
export const orderNames = Object.keys(orders) as Order[];

export function pageOf(order: Order, limit: number, after: string | null): Promise<SQL.Page<number>> {
  return Post.paginate({}, { computed, orderBy: orders[order], limit, after, returns: 'id' });
}

if (process.argv[2] === 'print') {
  SQL.connect();
  const cursors: Record<string, string | null> = {};
  for (const order of orderNames) cursors[order] = (await pageOf(order, 1, null)).next;
  console.log(JSON.stringify(cursors, null, 2));
  await SQL.end();
}
