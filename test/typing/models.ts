import SQL from 'pgrecord';
import { z } from 'zod';

export interface Prefs {
  theme: { dark: boolean; accent: string };
  sizes: number[];
}

export class Member extends SQL.Record {
  static table = 'members';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    email: { type: SQL.type.text, nullable: false, unique: true },
    name: { type: SQL.type.text },
    secret: { type: SQL.type.text },
    age: { type: SQL.type.integer },
    role: { type: SQL.type.enum, values: ['reader', 'admin'], nullable: false, hasDefault: true },
    tags: { type: SQL.type.text, array: true, nullable: false },
    prefs: { type: SQL.type.jsonb as SQL.Json<Prefs>, nullable: false },
    extra: { type: SQL.type.json },
    photo: { type: SQL.type.bytea },
    points: { type: SQL.type.bigint, as: 'bigint' },
    spot: {
      type: SQL.type.other,
      codec: { parse: (text: string) => new URL(text), serialize: (url: URL) => url.href },
    },
    branchId: { type: SQL.type.integer },
    joinedAt: { type: SQL.type.timestamptz, nullable: false, defaultValue: SQL.valueNow },
    shout: { type: SQL.type.text, generated: true },
  } as const;
  static privateFields = ['secret'] as const;
  static relations = {
    loans: SQL.hasMany(() => Loan, 'memberId'),
    branch: SQL.belongsTo(() => Branch, 'branchId'),
    books: SQL.manyToMany(() => Book, { through: () => Loan, from: 'memberId', to: 'bookId' }),
  };

  constructor(...args: SQL.NewArguments<typeof Member>) {
    super(...args);
  }
}
export interface Member extends SQL.Row<typeof Member> {}

export class Loan extends SQL.Record {
  static table = 'loans';
  static fields = {
    memberId: { type: SQL.type.integer },
    bookId: { type: SQL.type.integer },
    returnedAt: { type: SQL.type.timestamptz },
    fee: { type: SQL.type.numeric },
  } as const;
  static primaryKeyFields = ['memberId', 'bookId'] as const;
  static relations = { member: SQL.belongsTo(() => Member, 'memberId'), book: SQL.belongsTo(() => Book, 'bookId') };
}
export interface Loan extends SQL.Row<typeof Loan> {}

// Without the interface line, and with a key list that is only a string[].
export class Book extends SQL.Record {
  static table = 'books';
  static fields = { id: { type: SQL.type.serial }, title: { type: SQL.type.text, nullable: false } } as const;
  static primaryKeyFields = ['id'];
}

export class Branch extends SQL.Record {
  static table = 'branches';
  static fields = { id: { type: SQL.type.serial, primaryKey: true }, name: { type: SQL.type.text } } as const;
  static relations = { members: SQL.hasMany(() => Member, 'branchId') };
}
export interface Branch extends SQL.Row<typeof Branch> {}

export class User extends SQL.Model {
  static table = 'users';
  static fields = {
    id: { type: SQL.type.integer, primaryKey: true, generated: true },
    name: { type: SQL.type.text, nullable: false },
    bio: { type: SQL.type.text },
    passwordHash: { type: SQL.type.text },
    isAdmin: { type: SQL.type.boolean, nullable: false, hasDefault: true },
  } as const;
  static privateFields = ['passwordHash'] as const;
  static relations = { articles: SQL.hasMany(() => Article, 'authorId') };
  static validators = { name: async (name: string) => !(await User.exists({ name })) || 'is taken' };
}
export interface User extends SQL.Row<typeof User> {}

export class Article extends SQL.Model {
  static table = 'articles';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    slug: { type: SQL.type.text, nullable: false },
    title: { type: SQL.type.text, nullable: false },
    body: { type: SQL.type.text, nullable: false },
    price: { type: SQL.type.numeric },
    authorId: { type: SQL.type.integer, nullable: false },
    updatedAt: { type: SQL.type.timestamptz, nullable: false, defaultValue: SQL.valueNow },
  } as const;
  static relations = {
    author: SQL.belongsTo(() => User, 'authorId'),
    favorites: SQL.hasMany(() => Favorite, 'articleId'),
    tags: SQL.manyToMany(() => Tag, { through: () => Tagging, from: 'articleId', to: 'tagId' }),
  };
  static onInsert = { slug: ({ title }: { title?: string }) => (title ?? '').toLowerCase() };
  static onUpdate = { updatedAt: SQL.valueNow };
  static validators = { title: z.string().min(1), body: (body: string) => body.length < 1e5 || 'is too long' };

  retitle(title: string) {
    return this.set({ title }).set('body', '').save();
  }
}
export interface Article extends SQL.Row<typeof Article> {}

// Without the interface line.
export class Tag extends SQL.Model {
  static table = 'tags';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    name: { type: SQL.type.text, nullable: false },
  } as const;
  static onInsert = { name: (): string | undefined => undefined };
}

export class Tagging extends SQL.Model {
  static table = 'taggings';
  static fields = {
    articleId: { type: SQL.type.integer, primaryKey: true },
    tagId: { type: SQL.type.integer, primaryKey: true },
  } as const;
}

export class Favorite extends SQL.Model {
  static table = 'favorites';
  static fields = {
    articleId: { type: SQL.type.integer, primaryKey: true },
    userId: { type: SQL.type.integer, primaryKey: true },
  } as const;
  static relations = { article: SQL.belongsTo(() => Article, 'articleId') };
}
export interface Favorite extends SQL.Row<typeof Favorite> {}

declare function currentOrg(): number;
const id = { type: SQL.type.serial, primaryKey: true } as const;
const [text, integer] = [
  { type: SQL.type.text, nullable: false },
  { type: SQL.type.integer, nullable: false },
] as const;

export class Org extends SQL.Model {
  static table = 'orgs';
  static fields = { id, name: text } as const;
  static relations = {
    tickets: SQL.hasMany(() => Ticket, 'orgId', { unscoped: 'ours', where: { title: SQL.notEqual('') } }),
    replies: SQL.hasMany(() => Reply, { through: ['tickets', 'replies'] }),
  };
}
export interface Org extends SQL.Row<typeof Org> {}

export class Ticket extends SQL.Model {
  static table = 'tickets';
  static fields = {
    id,
    orgId: integer,
    title: text,
    status: { type: SQL.type.text, values: ['open', 'closed'] },
    deletedAt: { type: SQL.type.timestamptz },
  } as const;
  static live = SQL.scope({ deletedAt: null });
  static ours = SQL.scope(() => ({ orgId: currentOrg() }));
  static relations = {
    org: SQL.belongsTo(() => Org, 'orgId'),
    replies: SQL.hasMany(() => Reply, 'ticketId'),
    lastReply: SQL.hasOne(() => Reply, 'ticketId', { orderBy: ['id', 'desc'] }),
    files: SQL.hasMany(() => File, 'ownerId', { where: { ownerType: 'ticket' }, orderBy: 'name' }),
    labels: SQL.manyToMany(() => Label, { through: () => Labeling, from: 'ticketId', to: 'labelId' }),
  };
}
export interface Ticket extends SQL.Row<typeof Ticket> {}

export class Reply extends SQL.Model {
  static table = 'replies';
  static fields = { id, ticketId: integer, body: text } as const;
  static relations = {
    ticket: SQL.belongsTo(() => Ticket, 'ticketId'),
    files: SQL.hasMany(() => File, 'ownerId', { where: { ownerType: 'reply' } }),
  };
}
export interface Reply extends SQL.Row<typeof Reply> {}

export class File extends SQL.Model {
  static table = 'files';
  static fields = { id, ownerType: text, ownerId: integer, name: text, bytes: { type: SQL.type.bytea } } as const;
  static relations = {
    ticket: SQL.belongsTo(() => Ticket, 'ownerId', { when: { ownerType: 'ticket' }, unscoped: 'live' }),
    reply: SQL.belongsTo(() => Reply, 'ownerId', { when: { ownerType: 'reply' } }),
  };
}
export interface File extends SQL.Row<typeof File> {}

export class Label extends SQL.Model {
  static table = 'labels';
  static fields = { id, name: text } as const;
}
export interface Label extends SQL.Row<typeof Label> {}

export class Labeling extends SQL.Model {
  static table = 'labelings';
  static fields = { ticketId: integer, labelId: integer, note: { type: SQL.type.text } } as const;
}
