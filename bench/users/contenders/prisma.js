import { connectPrisma } from '../../harness/connect-prisma.js';
import { inBatches } from '../common/rows.js';

export function open(url) {
  const db = connectPrisma(url);
  const range = (lastId) => ({ where: { id: { lte: lastId } }, orderBy: { id: 'asc' } });

  return {
    findByPk: (id) => db.user.findUnique({ where: { id } }),
    findByEmail: (email) => db.user.findFirst({ where: { email } }),
    findRange: (lastId) => db.user.findMany(range(lastId)),
    findFiltered: (score) =>
      db.user.findMany({ where: { score, active: true }, orderBy: { created_at: 'desc' }, take: 20 }),
    findWithPosts: (lastId) => db.user.findMany({ ...range(lastId), include: { posts: true } }),
    async findAndSave(id) {
      const { score } = await db.user.findUnique({ where: { id } });
      return db.user.update({ where: { id }, data: { score: score + 1 } });
    },
    insert: (data) => db.user.create({ data }),
    transaction: (data, id, score) =>
      db.$transaction(async (tx) => {
        const user = await tx.user.create({ data });
        await tx.user.updateMany({ where: { id }, data: { score } });
        return user;
      }),
    insertMany: (data) => db.user.createManyAndReturn({ data }),
    bulkLoad: (rows) => db.$transaction((tx) => inBatches(rows, (data) => tx.user.createMany({ data }))),
  };
}
