import { and, desc, eq, lte, relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { boolean, doublePrecision, integer, pgTable, serial, text, timestamp } from 'drizzle-orm/pg-core';
import { poolConfig } from '../../harness/pool.js';

export const users = pgTable('users', {
  id: serial().primaryKey(),
  email: text().notNull(),
  name: text().notNull(),
  bio: text(),
  score: integer().notNull(),
  rating: doublePrecision().notNull(),
  active: boolean().notNull(),
  created_at: timestamp({ withTimezone: true }).notNull(),
  updated_at: timestamp({ withTimezone: true }).notNull(),
});

const posts = pgTable('posts', {
  id: serial().primaryKey(),
  user_id: integer().notNull(),
  title: text().notNull(),
  published_at: timestamp({ withTimezone: true }).notNull(),
});

const schema = {
  users,
  posts,
  usersRelations: relations(users, ({ many }) => ({ posts: many(posts) })),
  postsRelations: relations(posts, ({ one }) => ({
    user: one(users, { fields: [posts.user_id], references: [users.id] }),
  })),
};

export const connect = (url) => drizzle({ connection: poolConfig(url), schema });

/** Each takes values or placeholders. */
export const queries = {
  findByPk: (db, id) => db.select().from(users).where(eq(users.id, id)),
  findByEmail: (db, email) => db.select().from(users).where(eq(users.email, email)),
  findRange: (db, lastId) => db.select().from(users).where(lte(users.id, lastId)).orderBy(users.id),
  findFiltered: (db, score) =>
    db
      .select()
      .from(users)
      .where(and(eq(users.score, score), eq(users.active, true)))
      .orderBy(desc(users.created_at))
      .limit(20),
  findWithPosts: (db, lastId) =>
    db.query.users.findMany({ where: lte(users.id, lastId), orderBy: users.id, with: { posts: true } }),
  setScore: (db, id, score) => db.update(users).set({ score }).where(eq(users.id, id)),
  insert: (db, values) => db.insert(users).values(values).returning(),
};
