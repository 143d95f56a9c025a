import { randomBytes } from 'node:crypto';
import { ArticleRecord } from './generated/article.js';
import { present } from './validators.js';

/** The random ending lets articles share a title. */
function slugOf(title: string) {
  const words = title
    .toLowerCase()
    .slice(0, 80)
    .match(/[\p{L}\p{N}]+/gu);
  return [...(words ?? []), randomBytes(5).toString('hex')].join('-');
}

export class Article extends ArticleRecord {
  static onInsert = { slug: ({ title = '' }: { title?: string }) => slugOf(title) };
  static onUpdate = { slug: ({ title }: { title?: string }) => (title === undefined ? undefined : slugOf(title)) };
  static validators = { title: present, description: present, body: present };
}
