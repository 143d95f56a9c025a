import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { poolConfig } from './shared/pool.js';
import { inBatches } from './shared/rows.js';

const names = new Map();

function statementNameGenerator({ sql }) {
  if (!names.has(sql)) names.set(sql, `prisma_${names.size}`);
  return names.get(sql);
}

export function open(url) {
  const adapter = new PrismaPg(poolConfig(url), { statementNameGenerator });
  const db = new PrismaClient({ adapter, transactionOptions: { timeout: 120_000 } });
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
