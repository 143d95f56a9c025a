export { SqlFileError } from '../errors.js';
export { type BaselineOptions, migrateBaseline } from './adopt.js';
export { type JobOptions, runJob, type StatementResult } from './job.js';
export { migrateDown, migrateUp, type MigrationStatus, migrationStatus } from './migrate.js';
export { createMigration } from './migration-files.js';
export { seed } from './seed.js';
export type { MigrateOptions } from './session.js';
