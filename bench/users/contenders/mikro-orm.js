import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { POOL_SIZE } from '../../harness/pool.js';
import { inBatches } from '../common/rows.js';

const User = new EntitySchema({
  name: 'User',
  tableName: 'users',
  properties: {
    id: { type: 'integer', primary: true },
    email: { type: 'text' },
    name: { type: 'text' },
    bio: { type: 'text', nullable: true },
    score: { type: 'integer' },
    rating: { type: 'double' },
    active: { type: 'boolean' },
    created_at: { type: 'datetime' },
    updated_at: { type: 'datetime' },
    posts: { kind: '1:m', entity: 'Post', mappedBy: 'user' },
  },
});

const Post = new EntitySchema({
  name: 'Post',
  tableName: 'posts',
  properties: {
    id: { type: 'integer', primary: true },
    user: { kind: 'm:1', entity: 'User' },
    user_id: { type: 'integer', persist: false },
    title: { type: 'text' },
    published_at: { type: 'datetime' },
  },
});

export async function open(url) {
  const orm = await MikroORM.init({
    clientUrl: url,
    entities: [User, Post],
    pool: { min: POOL_SIZE, max: POOL_SIZE },
    loadStrategy: 'select-in',
    implicitTransactions: false,
  });
  // One identity map per call, as per request in an application: a shared one would answer from memory.
  const fork = () => orm.em.fork();
  const findRange = (lastId, populate) => fork().find(User, { id: { $lte: lastId } }, { orderBy: { id: 1 }, populate });

  async function insert(em, values) {
    const user = em.create(User, values);
    await em.flush();
    return user;
  }

  return {
    findByPk: (id) => fork().findOne(User, id),
    findByEmail: (email) => fork().findOne(User, { email }),
    findRange,
    findFiltered: (score) => fork().find(User, { score, active: true }, { orderBy: { created_at: -1 }, limit: 20 }),
    findWithPosts: (lastId) => findRange(lastId, ['posts']),
    async findAndSave(id) {
      const em = fork();
      const user = await em.findOne(User, id);
      user.score++;
      await em.flush();
      return user;
    },
    insert: (values) => insert(fork(), values),
    transaction: (values, id, score) =>
      fork().transactional(async (em) => {
        const user = await insert(em, values);
        await em.nativeUpdate(User, id, { score });
        return user;
      }),
    insertMany: (rows) => fork().transactional((em) => rows.map((values) => em.create(User, values))),
    bulkLoad: (rows) => fork().transactional((em) => inBatches(rows, (batch) => em.insertMany(User, batch))),
  };
}
