import { pipeline } from 'node:stream/promises';
import postgres from 'postgres';
import { POOL_SIZE } from '../../harness/pool.js';
import { attachPosts, BATCH_SIZE, copyText, inBatches, INSERTED_COLUMNS } from '../common/rows.js';

export function open(url) {
  const sql = postgres(url, { max: POOL_SIZE });
  const findByPk = async (id) => (await sql`select * from users where id = ${id}`)[0];
  const findRange = (lastId) => sql`select * from users where id <= ${lastId} order by id`;
  const insert = (db, rows) => db`insert into users ${db(rows, INSERTED_COLUMNS)} returning *`;
  const setScore = (db, id, score) => db`update users set score = ${score} where id = ${id}`;

  return {
    findByPk,
    findByEmail: async (email) => (await sql`select * from users where email = ${email}`)[0],
    findRange,
    findFiltered: (score) =>
      sql`select * from users where score = ${score} and active = ${true} order by created_at desc limit 20`,
    async findWithPosts(lastId) {
      const users = await findRange(lastId);
      return attachPosts(users, await sql`select * from posts where user_id = any(${users.map((user) => user.id)})`);
    },
    async findAndSave(id) {
      const user = await findByPk(id);
      await setScore(sql, id, ++user.score);
      return user;
    },
    insert: async (values) => (await insert(sql, values))[0],
    transaction: (values, id, score) =>
      sql.begin(async (tx) => {
        const [user] = await insert(tx, values);
        await setScore(tx, id, score);
        return user;
      }),
    insertMany: (rows) => sql.begin((tx) => inBatches(rows, (batch) => insert(tx, batch))),
    bulkLoad: async (rows) =>
      pipeline(copyText(rows), await sql`copy users (${sql(INSERTED_COLUMNS)}) from stdin`.writable()),
    async stream(lastId, visit) {
      for await (const users of findRange(lastId).cursor(BATCH_SIZE)) users.forEach(visit);
    },
  };
}
