import { createTableFactory } from 'orchid-orm';
import { orchidORM } from 'orchid-orm/node-postgres';
import { poolOptions } from '../../harness/pool.js';
import { inBatches } from '../common/rows.js';

const { defineTable } = createTableFactory();

const Post = defineTable('posts', (t) => ({
  id: t.serial().primaryKey(),
  user_id: t.integer(),
  title: t.text(),
  published_at: t.timestamp().asDate(),
}));

const User = defineTable('users', (t) => ({
  id: t.serial().primaryKey(),
  email: t.text(),
  name: t.text(),
  bio: t.text().nullable(),
  score: t.integer(),
  rating: t.doublePrecision().parse(Number),
  active: t.boolean(),
  created_at: t.timestamp().asDate(),
  updated_at: t.timestamp().asDate(),
})).relations((user) => ({ posts: user('id').hasMany(() => Post('user_id')) }));

export function open(url) {
  const db = orchidORM({ databaseURL: url, ...poolOptions, autoPreparedStatements: true }, { user: User, post: Post });
  const range = (lastId) => db.user.where({ id: { lte: lastId } }).order('id');

  return {
    findByPk: (id) => db.user.findOptional(id),
    findByEmail: (email) => db.user.where({ email }).takeOptional(),
    findRange: range,
    findFiltered: (score) => db.user.where({ score, active: true }).order({ created_at: 'DESC' }).limit(20),
    findWithPosts: (lastId) => range(lastId).select('*', { posts: (q) => q.posts }),
    async findAndSave(id) {
      const user = await db.user.find(id);
      await db.user.find(id).update({ score: ++user.score });
      return user;
    },
    insert: (values) => db.user.create(values),
    transaction: (values, id, score) =>
      db.$transaction(async () => {
        const user = await db.user.create(values);
        await db.user.find(id).update({ score });
        return user;
      }),
    insertMany: (rows) => db.$transaction(() => inBatches(rows, (batch) => db.user.createMany(batch))),
    bulkLoad: (rows) => db.$transaction(() => inBatches(rows, (batch) => db.user.insertMany(batch))),
  };
}
