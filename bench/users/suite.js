// Single operations on a table of users. A contender sits out the workloads whose operation it lacks. Rows are keyed
// by column name, so that nobody pays for renaming.
import { generatePrismaClient } from '../harness/generate-prisma-client.js';

export { SCHEMA as schema } from './tables.js';
export { repeats, warmUp, workloads } from './workloads.js';

export const name = 'users';
export const baseline = 'pg';

/** `imports` is what the import workload loads, and `copy` says that bulk loads use COPY. */
export const contenders = [
  { name: 'pg', label: 'pg', package: 'pg', imports: ['pg'], copy: true },
  { name: 'pg-named', label: 'pg, named statements' },
  { name: 'postgres-js', label: 'postgres.js', package: 'postgres', imports: ['postgres'], copy: true },
  {
    name: 'drizzle',
    label: 'Drizzle',
    package: 'drizzle-orm',
    imports: ['drizzle-orm', 'drizzle-orm/pg-core', 'drizzle-orm/node-postgres'],
  },
  { name: 'drizzle-prepared', label: 'Drizzle, prepared' },
  { name: 'kysely', label: 'Kysely', package: 'kysely', imports: ['kysely', 'pg'] },
  { name: 'orchid', label: 'Orchid ORM', package: 'orchid-orm', imports: ['orchid-orm', 'orchid-orm/node-postgres'] },
  { name: 'sequelize', label: 'Sequelize', package: 'sequelize', imports: ['sequelize', 'pg'] },
  { name: 'typeorm', label: 'TypeORM', package: 'typeorm', imports: ['typeorm', 'pg'] },
  { name: 'mikro-orm', label: 'MikroORM', package: '@mikro-orm/postgresql', imports: ['@mikro-orm/postgresql'] },
  {
    name: 'prisma',
    label: 'Prisma',
    package: '@prisma/client',
    imports: ['@prisma/client', '@prisma/adapter-pg'],
    build: generatePrismaClient,
  },
  { name: 'pgrecord', label: 'pgrecord', imports: [import.meta.resolve('../../dist/index.cjs')], copy: true },
];
