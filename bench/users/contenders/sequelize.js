import { DataTypes, Op, Sequelize } from 'sequelize';
import { POOL_SIZE } from '../../harness/pool.js';
import { inBatches } from '../common/rows.js';

const { BOOLEAN, DATE, DOUBLE, INTEGER, TEXT } = DataTypes;

export function open(url) {
  const pool = { min: POOL_SIZE, max: POOL_SIZE };
  const db = new Sequelize(url, { logging: false, pool, define: { timestamps: false } });
  const User = db.define('user', {
    email: TEXT,
    name: TEXT,
    bio: TEXT,
    score: INTEGER,
    rating: DOUBLE,
    active: BOOLEAN,
    created_at: DATE,
    updated_at: DATE,
  });
  const Post = db.define('post', { user_id: INTEGER, title: TEXT, published_at: DATE });
  User.hasMany(Post, { foreignKey: 'user_id' });

  const range = (lastId) => ({ where: { id: { [Op.lte]: lastId } }, order: ['id'] });
  const bulkCreate = (rows, returning) =>
    db.transaction((transaction) => inBatches(rows, (batch) => User.bulkCreate(batch, { transaction, returning })));

  return {
    findByPk: (id) => User.findByPk(id),
    findByEmail: (email) => User.findOne({ where: { email } }),
    findRange: (lastId) => User.findAll(range(lastId)),
    findFiltered: (score) =>
      User.findAll({ where: { score, active: true }, order: [['created_at', 'DESC']], limit: 20 }),
    findWithPosts: (lastId) => User.findAll({ ...range(lastId), include: { model: Post, separate: true } }),
    async findAndSave(id) {
      const user = await User.findByPk(id);
      user.score++;
      return user.save();
    },
    insert: (values) => User.create(values),
    transaction: (values, id, score) =>
      db.transaction(async (transaction) => {
        const user = await User.create(values, { transaction });
        await User.update({ score }, { where: { id }, transaction });
        return user;
      }),
    insertMany: (rows) => bulkCreate(rows, true),
    bulkLoad: (rows) => bulkCreate(rows, false),
  };
}
