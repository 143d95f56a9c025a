import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '@prisma/client';
import { poolConfig } from './pool.js';

const names = new Map();

function statementNameGenerator({ sql }) {
  if (!names.has(sql)) names.set(sql, `prisma_${names.size}`);
  return names.get(sql);
}

export function connectPrisma(url) {
  const adapter = new PrismaPg(poolConfig(url), { statementNameGenerator });
  return new PrismaClient({ adapter, transactionOptions: { timeout: 120_000 } });
}
