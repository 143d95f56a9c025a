import { connect, queries, users } from '../common/drizzle-schema.js';
import { inBatches } from '../common/rows.js';

export function open(url) {
  const db = connect(url);

  return {
    findByPk: async (id) => (await queries.findByPk(db, id))[0],
    findByEmail: async (email) => (await queries.findByEmail(db, email))[0],
    findRange: (lastId) => queries.findRange(db, lastId),
    findFiltered: (score) => queries.findFiltered(db, score),
    findWithPosts: (lastId) => queries.findWithPosts(db, lastId),
    async findAndSave(id) {
      const [user] = await queries.findByPk(db, id);
      await queries.setScore(db, id, ++user.score);
      return user;
    },
    insert: async (values) => (await queries.insert(db, values))[0],
    transaction: (values, id, score) =>
      db.transaction(async (tx) => {
        const [user] = await queries.insert(tx, values);
        await queries.setScore(tx, id, score);
        return user;
      }),
    insertMany: (rows) => db.transaction((tx) => inBatches(rows, (batch) => queries.insert(tx, batch))),
    bulkLoad: (rows) => db.transaction((tx) => inBatches(rows, (batch) => tx.insert(users).values(batch))),
  };
}
