export { SqlFileError } from '../errors.js';
export { type BaselineOptions, migrateBaseline } from './adopt.js';
export { createMigration } from './create.js';
export { type JobContext, type JobOptions, runJob } from './job.js';
export type { StatementResult } from './job-file.js';
export { migrateDown, migrateUp, type MigrationStatus, migrationStatus } from './migrate.js';
export { seed } from './seed.js';
export type { MigrateOptions } from './session.js';
