import { attachPosts, INSERTED_COLUMNS } from './rows.js';

const INSERT = `insert into users (${INSERTED_COLUMNS})`;
const STATEMENTS = {
  findByPk: 'select * from users where id = $1',
  findByEmail: 'select * from users where email = $1',
  findRange: 'select * from users where id <= $1 order by id',
  findFiltered: 'select * from users where score = $1 and active = $2 order by created_at desc limit 20',
  setScore: 'update users set score = $1 where id = $2',
  insert: `${INSERT} values ($1, $2, $3, $4, $5, $6, $7, $8) returning *`,
  insertMany: `${INSERT} select * from
    unnest($1::text[], $2::text[], $3::text[], $4::int[], $5::float8[], $6::bool[], $7::timestamptz[], $8::timestamptz[])
    returning *`,
  posts: 'select * from posts where user_id = any($1)',
};

/** Hand-written SQL on a `pg` pool. `send(db, name, text, values)` runs one statement. */
export function pgOperations(pool, send) {
  const run = (db, name, values) => send(db, name, STATEMENTS[name], values);
  const valuesOf = (user) => INSERTED_COLUMNS.map((column) => user[column]);

  return {
    findByPk: async (id) => (await run(pool, 'findByPk', [id])).rows[0],
    findByEmail: async (email) => (await run(pool, 'findByEmail', [email])).rows[0],
    findRange: async (lastId) => (await run(pool, 'findRange', [lastId])).rows,
    findFiltered: async (score) => (await run(pool, 'findFiltered', [score, true])).rows,
    async findWithPosts(lastId) {
      const users = (await run(pool, 'findRange', [lastId])).rows;
      return attachPosts(users, (await run(pool, 'posts', [users.map((user) => user.id)])).rows);
    },
    async findAndSave(id) {
      const [user] = (await run(pool, 'findByPk', [id])).rows;
      await run(pool, 'setScore', [++user.score, id]);
      return user;
    },
    insert: async (values) => (await run(pool, 'insert', valuesOf(values))).rows[0],
    async transaction(values, id, score) {
      const client = await pool.connect();
      try {
        await client.query('begin');
        const [user] = (await run(client, 'insert', valuesOf(values))).rows;
        await run(client, 'setScore', [score, id]);
        await client.query('commit');
        return user;
      } finally {
        client.release();
      }
    },
    async insertMany(rows) {
      const columns = INSERTED_COLUMNS.map((column) => rows.map((row) => row[column]));
      return (await run(pool, 'insertMany', columns)).rows;
    },
  };
}
