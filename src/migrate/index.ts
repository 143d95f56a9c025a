export { SqlFileError } from '../errors.js';
export { type BaselineOptions, migrateBaseline } from './other-tools/adopt.js';
export { createMigration } from './migrations/create.js';
export { type JobContext, type JobOptions, runJob } from './sql-files/job.js';
export type { StatementResult } from './sql-files/job-file.js';
export { migrateDown, migrateUp, type MigrationStatus, migrationStatus } from './migrations/migrate.js';
export { seed } from './sql-files/seed.js';
export type { MigrateOptions } from './migrations/session.js';
