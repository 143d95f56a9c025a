import SQL from 'pgrecord';
import { AuthorRecord } from './generated/author.js';

export class Author extends AuthorRecord {
  static validators = { email: (email: string) => email === email.toLowerCase() || 'must be in lower case' };

  static where(where: SQL.Where<typeof Author>) {
    return Author.query(where, { returns: 'email' });
  }

  get label(): string {
    return this.name ?? this.email;
  }
}
