// The schema and models that the tests of models share.
import SQL from 'pgrecord';
import { beforeEach } from 'vitest';
import { z } from 'zod';
import { idField } from './club.js';
import { useDatabase } from './database.js';

const { type } = SQL;

const schema = `
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL UNIQUE, salary int, is_admin boolean NOT NULL DEFAULT false);
  CREATE TABLE profiles (user_id int PRIMARY KEY REFERENCES users, bio text);
  CREATE TABLE articles (
    id serial PRIMARY KEY, slug text NOT NULL UNIQUE, title text NOT NULL, body text, meta jsonb, price numeric,
    author_id int REFERENCES users ON UPDATE CASCADE, edits int NOT NULL DEFAULT 0, updated_at timestamptz
  );
  CREATE TABLE comments (id serial PRIMARY KEY, article_id int NOT NULL REFERENCES articles, text text);
  CREATE TABLE tags (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
  CREATE TABLE taggings (article_id int REFERENCES articles, tag_id int REFERENCES tags, note text, PRIMARY KEY (article_id, tag_id));
  -- Nothing here keeps a link from being stored twice.
  CREATE TABLE favorites (id serial PRIMARY KEY, article_id int REFERENCES articles, user_id int REFERENCES users);`;

const seed = `
  TRUNCATE users, profiles, articles, comments, tags, taggings, favorites RESTART IDENTITY CASCADE;
  INSERT INTO users (name, salary) VALUES ('ann', 10), ('bob', 20), ('cy', NULL);
  INSERT INTO articles (slug, title, body, price, author_id, updated_at) VALUES
    ('one', 'One', 'long', 1.50, 1, '2024-01-05 10:00:00.123456Z'), ('two', 'Two', NULL, 2.25, 1, '2024-01-20Z'),
    ('three', 'Three', NULL, 4, 2, '2024-02-01Z'), ('four', 'Four', NULL, NULL, NULL, NULL);
  INSERT INTO comments (article_id, text) VALUES (1, 'b'), (1, 'a');
  INSERT INTO tags (name) VALUES ('red'), ('green'), ('blue');
  INSERT INTO taggings VALUES (1, 1, 'seed'), (1, 2, 'seed');
  INSERT INTO favorites (article_id, user_id) VALUES (1, 1), (1, 2), (1, 3), (3, 2);`;

export class User extends SQL.Model {
  static table = 'users';
  static fields = {
    id: idField,
    name: { type: type.text, nullable: false },
    salary: { type: type.integer },
    isAdmin: { type: type.boolean, nullable: false, hasDefault: true },
  };
  static privateFields = ['salary'];
  static relations = { articles: SQL.hasMany(() => Article, 'authorId'), profile: SQL.hasOne(() => Profile, 'userId') };
}

export class Article extends SQL.Model {
  static table = 'articles';
  static fields = {
    id: idField,
    slug: { type: type.text, nullable: false },
    title: { type: type.text, nullable: false },
    body: { type: type.text },
    meta: { type: type.jsonb },
    price: { type: type.numeric },
    authorId: { type: type.integer },
    edits: { type: type.integer, nullable: false, hasDefault: true },
    updatedAt: { type: type.timestamptz },
  };
  static relations = {
    author: SQL.belongsTo(() => User, 'authorId'),
    comments: SQL.hasMany(() => Comment, 'articleId'),
    taggings: SQL.hasMany(() => Tagging, 'articleId'),
    favorites: SQL.hasMany(() => Favorite, 'articleId'),
    tags: SQL.manyToMany(() => Tag, { through: () => Tagging, from: 'articleId', to: 'tagId' }),
    fans: SQL.manyToMany(() => User, { through: () => Favorite, from: 'articleId', to: 'userId' }),
  };
  static onInsert = { slug: ({ title }) => String(title).toLowerCase() };
  static onUpdate = { updatedAt: SQL.valueNow };
  static validators = { title: z.string().min(1), body: (body) => body.length < 20 || 'is too long' };
}

/** A model class for a table of the test's own. */
export function modelClass(table, fields, statics = {}) {
  return Object.assign(class extends SQL.Model {}, { table, fields }, statics);
}

/** `Article`, with other statics. */
export function articleWith(statics) {
  return Object.assign(class Post extends Article {}, statics);
}

const [integer, text, key] = [{ type: type.integer }, { type: type.text }, { type: type.integer, primaryKey: true }];
export const Profile = modelClass('profiles', { userId: key, bio: text });
export const Comment = modelClass('comments', { id: idField, articleId: integer, text });
export const Tag = modelClass('tags', { id: idField, name: text });
export const Tagging = modelClass(
  'taggings',
  { articleId: key, tagId: key, note: text },
  { onInsert: { note: 'new' } },
);
export const Favorite = modelClass('favorites', { id: idField, articleId: integer, userId: integer });

export function useBlog(moreSchema = '') {
  const db = useDatabase(schema + moreSchema);
  beforeEach(() => db.pool.query(seed));
  return Object.assign(db, {
    /** The first column of a query, as another session sees it. */
    column: async (text) => (await db.observe(text)).map((row) => Object.values(row)[0]),
  });
}

/** Runs `work` in a transaction that is rolled back. */
export async function rolledBack(work) {
  const undo = new Error('undo');
  await SQL.transaction(async () => (await work(), Promise.reject(undo))).catch((error) => {
    if (error !== undo) throw error;
  });
}

export const json = (value) => JSON.parse(JSON.stringify(value));
