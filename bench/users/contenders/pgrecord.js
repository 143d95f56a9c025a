import SQL from '../../../dist/index.cjs';
import { poolConfig } from '../../harness/pool.js';

export { SQL };

class Post extends SQL.Model {
  static table = 'posts';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    user_id: { type: SQL.type.integer, nullable: false },
    title: { type: SQL.type.text, nullable: false },
    published_at: { type: SQL.type.timestamptz, nullable: false },
  };
}

export class User extends SQL.Model {
  static table = 'users';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    email: { type: SQL.type.text, nullable: false, unique: true },
    name: { type: SQL.type.text, nullable: false },
    bio: { type: SQL.type.text },
    score: { type: SQL.type.integer, nullable: false },
    rating: { type: SQL.type.double, nullable: false },
    active: { type: SQL.type.boolean, nullable: false },
    created_at: { type: SQL.type.timestamptz, nullable: false },
    updated_at: { type: SQL.type.timestamptz, nullable: false },
  };
  static relations = { posts: SQL.hasMany(() => Post, 'user_id') };
}

export function open(url) {
  SQL.connect(poolConfig(url));
  const findRange = (lastId, options) => User.find({ id: SQL.lessEqual(lastId) }, options);

  async function insert(values) {
    const user = new User(values);
    await user.save();
    return user;
  }

  return {
    findByPk: (id) => User.findByPk(id),
    findByEmail: (email) => User.findOne({ email }),
    findRange,
    findFiltered: (score) => User.find({ score, active: true }, { orderBy: ['created_at', SQL.sort.desc], limit: 20 }),
    findWithPosts: (lastId) => findRange(lastId, { include: { posts: true } }),
    async findAndSave(id) {
      const user = await User.findByPk(id);
      user.score++;
      await user.save();
      return user;
    },
    insert,
    transaction: (values, id, score) =>
      SQL.transaction(async () => {
        const user = await insert(values);
        await User.updateWhere({ id }, { score });
        return user;
      }),
    insertMany: (rows) => User.insertMany(rows),
    bulkLoad: (rows) => User.copyFrom(rows),
    async stream(lastId, visit) {
      for await (const user of await findRange(lastId, { stream: true })) visit(user);
    },
  };
}
