// A prepared query is tied to the pool and to one number of rows, so there is no transaction or bulk write here.
import { sql } from 'drizzle-orm';
import { connect, queries } from '../common/drizzle-schema.js';
import { INSERTED_COLUMNS } from '../common/rows.js';

export function open(url) {
  const db = connect(url);
  const prepare = (name, ...keys) => queries[name](db, ...keys.map((key) => sql.placeholder(key))).prepare(name);
  const findByPk = prepare('findByPk', 'id');
  const findByEmail = prepare('findByEmail', 'email');
  const findRange = prepare('findRange', 'lastId');
  const findFiltered = prepare('findFiltered', 'score');
  const findWithPosts = prepare('findWithPosts', 'lastId');
  const setScore = prepare('setScore', 'id', 'score');
  const placeholders = Object.fromEntries(INSERTED_COLUMNS.map((column) => [column, sql.placeholder(column)]));
  const insert = queries.insert(db, placeholders).prepare('insert');

  return {
    findByPk: async (id) => (await findByPk.execute({ id }))[0],
    findByEmail: async (email) => (await findByEmail.execute({ email }))[0],
    findRange: (lastId) => findRange.execute({ lastId }),
    findFiltered: (score) => findFiltered.execute({ score }),
    findWithPosts: (lastId) => findWithPosts.execute({ lastId }),
    async findAndSave(id) {
      const [user] = await findByPk.execute({ id });
      await setScore.execute({ id, score: ++user.score });
      return user;
    },
    insert: async (values) => (await insert.execute(values))[0],
  };
}
