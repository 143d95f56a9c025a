// A shop's read traffic. A contender has a function for each request of workloads.js, which gives the reply.
import { generatePrismaClient } from '../harness/generate-prisma-client.js';

export { SCHEMA as schema } from './tables.js';
export { repeats, workloads } from './workloads.js';

export const name = 'shop';
export const baseline = 'postgres-js';

export const contenders = [
  { name: 'postgres-js', label: 'postgres.js', package: 'postgres', canGoUnprepared: true },
  { name: 'pg', label: 'pg', package: 'pg', canGoUnprepared: true },
  { name: 'pg-named', label: 'pg, named statements' },
  { name: 'drizzle-prepared', label: 'Drizzle, prepared' },
  { name: 'kysely', label: 'Kysely', package: 'kysely', canGoUnprepared: true },
  { name: 'prisma', label: 'Prisma', package: '@prisma/client', build: generatePrismaClient },
  { name: 'pgrecord', label: 'pgrecord', canGoUnprepared: true },
];
