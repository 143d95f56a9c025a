import { Kysely, PostgresDialect } from 'kysely';
import { jsonArrayFrom } from 'kysely/helpers/postgres';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { poolConfig } from '../../harness/pool.js';
import { BATCH_SIZE, inBatches } from '../common/rows.js';

export function open(url) {
  const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool(poolConfig(url)), cursor: Cursor }) });
  const users = () => db.selectFrom('users').selectAll('users');
  const range = (lastId) => users().where('id', '<=', lastId).orderBy('id');
  const findByPk = (id) => users().where('id', '=', id).executeTakeFirst();
  const insert = (on, rows) => on.insertInto('users').values(rows);
  const setScore = (on, id, score) => on.updateTable('users').set({ score }).where('id', '=', id).execute();
  const transaction = (work) => db.transaction().execute(work);

  return {
    findByPk,
    findByEmail: (email) => users().where('email', '=', email).executeTakeFirst(),
    findRange: (lastId) => range(lastId).execute(),
    findFiltered: (score) =>
      users().where('score', '=', score).where('active', '=', true).orderBy('created_at', 'desc').limit(20).execute(),
    async findWithPosts(lastId) {
      const posts = (eb) => eb.selectFrom('posts').selectAll().whereRef('posts.user_id', '=', 'users.id');
      const found = await range(lastId)
        .select((eb) => jsonArrayFrom(posts(eb)).as('posts'))
        .execute();
      for (const user of found) for (const post of user.posts) post.published_at = new Date(post.published_at);
      return found;
    },
    async findAndSave(id) {
      const user = await findByPk(id);
      await setScore(db, id, ++user.score);
      return user;
    },
    insert: (values) => insert(db, values).returningAll().executeTakeFirst(),
    transaction: (values, id, score) =>
      transaction(async (tx) => {
        const user = await insert(tx, values).returningAll().executeTakeFirst();
        await setScore(tx, id, score);
        return user;
      }),
    insertMany: (rows) => transaction((tx) => inBatches(rows, (batch) => insert(tx, batch).returningAll().execute())),
    bulkLoad: (rows) => transaction((tx) => inBatches(rows, (batch) => insert(tx, batch).execute())),
    async stream(lastId, visit) {
      for await (const user of range(lastId).stream(BATCH_SIZE)) visit(user);
    },
  };
}
