import { DataSource, EntitySchema, LessThanOrEqual } from 'typeorm';
import { poolOptions } from '../../harness/pool.js';
import { inBatches, INSERTED_COLUMNS } from '../common/rows.js';

const id = { type: 'int', primary: true, generated: true };

const User = new EntitySchema({
  name: 'users',
  columns: {
    id,
    email: { type: 'text' },
    name: { type: 'text' },
    bio: { type: 'text', nullable: true },
    score: { type: 'int' },
    rating: { type: 'float8' },
    active: { type: 'boolean' },
    created_at: { type: 'timestamptz' },
    updated_at: { type: 'timestamptz' },
  },
  relations: { posts: { type: 'one-to-many', target: 'posts', inverseSide: 'user' } },
});

const Post = new EntitySchema({
  name: 'posts',
  columns: { id, user_id: { type: 'int' }, title: { type: 'text' }, published_at: { type: 'timestamptz' } },
  relations: { user: { type: 'many-to-one', target: 'users', joinColumn: { name: 'user_id' } } },
});

export async function open(url) {
  const db = await new DataSource({ type: 'postgres', url, entities: [User, Post], extra: poolOptions }).initialize();
  const users = db.getRepository(User);
  const range = (lastId) => ({ where: { id: LessThanOrEqual(lastId) }, order: { id: 'ASC' } });
  const insertQuery = (on, rows) =>
    on.createQueryBuilder().insert().into(User, INSERTED_COLUMNS).values(rows).updateEntity(false);
  const insert = async (on, rows) => (await insertQuery(on, rows).returning('*').execute()).raw;

  return {
    findByPk: (id) => users.findOneBy({ id }),
    findByEmail: (email) => users.findOneBy({ email }),
    findRange: (lastId) => users.find(range(lastId)),
    findFiltered: (score) => users.find({ where: { score, active: true }, order: { created_at: 'DESC' }, take: 20 }),
    findWithPosts: (lastId) => users.find({ ...range(lastId), relations: { posts: true } }),
    async findAndSave(id) {
      const user = await users.findOneBy({ id });
      user.score++;
      return users.save(user, { transaction: false });
    },
    insert: async (values) => (await insert(db, values))[0],
    transaction: (values, id, score) =>
      db.transaction(async (tx) => {
        const [user] = await insert(tx, values);
        await tx.update(User, id, { score });
        return user;
      }),
    insertMany: (rows) => db.transaction((tx) => inBatches(rows, (batch) => insert(tx, batch))),
    bulkLoad: (rows) => db.transaction((tx) => inBatches(rows, (batch) => insertQuery(tx, batch).execute())),
    // TypeORM streams plain rows, not entities.
    async stream(lastId, visit) {
      const query = users.createQueryBuilder().select('*').where('id <= :lastId', { lastId }).orderBy('id');
      for await (const user of await query.stream()) visit(user);
    },
  };
}
