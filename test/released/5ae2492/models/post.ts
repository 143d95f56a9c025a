import SQL from 'pgrecord';
import { PostRecord } from './generated/post.js';

/** A Standard Schema, as Zod and Valibot make them. */
const notNegative = {
  '~standard': {
    version: 1,
    vendor: 'press',
    validate: (value: unknown) => (Number(value) >= 0 ? { value } : { issues: [{ message: 'is negative' }] }),
  },
} as const;

export class Post extends PostRecord {
  static versionField = 'version';
  static onInsert = {
    slug: ({ title = '' }: { title?: string }) => title.toLowerCase().replaceAll(' ', '-'),
    words: 1,
  };
  static onUpdate = {
    editedAt: SQL.valueNow,
    state: ({ title }: { title?: string }) => (title === undefined ? undefined : ('draft' as const)),
  };
  static validators = { title: (title: string) => title !== '' || 'is empty', words: notNegative };

  shout(): string {
    return this.title.toUpperCase();
  }
}
