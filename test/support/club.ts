// The schema and classes that most tests share.
import SQL from 'pgrecord';
import { beforeEach } from 'vitest';
import { useDatabase } from './database.js';

const { type } = SQL;

const schema = `
  CREATE TABLE branches (id serial PRIMARY KEY, name text NOT NULL UNIQUE, parent_id int REFERENCES branches);
  CREATE TABLE members (
    id serial PRIMARY KEY,
    email text NOT NULL UNIQUE,
    handle text,
    secret text,
    age int CHECK (age >= 0),
    role text DEFAULT 'reader',
    active boolean,
    tags text[],
    prefs jsonb,
    photo bytea,
    branch_id int REFERENCES branches,
    joined_at timestamptz NOT NULL,
    shout text GENERATED ALWAYS AS (upper(email)) STORED
  );
  CREATE TABLE books (id serial PRIMARY KEY, title text NOT NULL, version int NOT NULL DEFAULT 1);
  CREATE TABLE loans (
    member_id int REFERENCES members, book_id int REFERENCES books, returned_at timestamptz, fee numeric,
    PRIMARY KEY (member_id, book_id)
  );`;

export class Branch extends SQL.Record {
  static table = 'branches';
  static fields = {
    id: { type: type.serial, primaryKey: true },
    name: { type: type.text },
    parentId: { type: type.integer },
  };
  static relations = {
    members: SQL.hasMany(() => Member, 'branchId'),
    member: SQL.hasOne(() => Member, 'branchId'),
    parent: SQL.belongsTo(() => Branch, 'parentId'),
    children: SQL.hasMany(() => Branch, 'parentId'),
  };
}

export class Member extends SQL.Record {
  static table = 'members';
  static fields = {
    id: { type: type.serial, primaryKey: true },
    email: { type: type.text, nullable: false, unique: true },
    nickName: { type: type.text, name: 'handle' },
    secret: { type: type.text },
    age: { type: type.integer },
    role: { type: type.text, hasDefault: true },
    active: { type: type.boolean },
    tags: { type: type.text, array: true },
    prefs: { type: type.jsonb },
    photo: { type: type.bytea },
    branchId: { type: type.integer },
    joinedAt: { type: type.timestamptz, nullable: false, defaultValue: SQL.valueNow },
    shout: { type: type.text, generated: true },
  };
  static privateFields = ['secret'];
  static relations = {
    branch: SQL.belongsTo(() => Branch, 'branchId'),
    loans: SQL.hasMany(() => Loan, 'memberId'),
    books: SQL.manyToMany(() => Book, { through: () => Loan, from: 'memberId', to: 'bookId' }),
  };
}

export class Book extends SQL.Record {
  static table = 'books';
  static fields = {
    id: { type: type.serial, primaryKey: true },
    title: { type: type.text },
    version: { type: type.integer },
  };
  static versionField = 'version';
}

export class Loan extends SQL.Record {
  static table = 'loans';
  static fields = {
    memberId: { type: type.integer },
    bookId: { type: type.integer },
    returnedAt: { type: type.timestamptz },
    fee: { type: type.numeric },
  };
  static primaryKeyFields = ['memberId', 'bookId'];
  static relations = { member: SQL.belongsTo(() => Member, 'memberId'), book: SQL.belongsTo(() => Book, 'bookId') };
}

/** The club's tables, emptied before each test and then filled by `seed`. */
export function useClub(seed = '', moreSchema = '') {
  const db = useDatabase(schema + moreSchema);
  beforeEach(() => db.pool.query(`TRUNCATE branches, members, books, loans RESTART IDENTITY CASCADE; ${seed}`));
  return Object.assign(db, {
    /** The stored members, as another session sees them. */
    emails: async () => (await db.observe('SELECT email FROM members ORDER BY email')).map((row) => row.email),
  });
}

export const threeMembers = `
  INSERT INTO members (email, handle, secret, age, active, tags, prefs, photo, joined_at) VALUES
    ('ann', 'Ann', 's1', 30, true, '{a,b}', '{"theme": {"dark": true}, "size": 12}', '\\x0102', '2024-01-01 10:00:00.123456Z'),
    ('bob', '50%_off', 's2', 17, false, '{b}', '{"size": 9, "theme": null}', NULL, '2024-02-01Z'),
    ('cy', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '2024-03-01Z');`;

export async function addMember(email, ...db) {
  const member = new Member(...db, { email });
  await member.save();
  return member;
}

/** A record class for a table of the test's own. */
export function recordClass(table, fields, statics = {}) {
  return Object.assign(class extends SQL.Record {}, { table, fields }, statics);
}

export const idField = { type: type.serial, primaryKey: true };
