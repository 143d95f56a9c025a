export { SqlFileError } from '../errors.js';
export { type JobOptions, runJob, type StatementResult } from './job.js';
export { migrateDown, type MigrateOptions, migrateUp, type MigrationStatus, migrationStatus } from './migrate.js';
export { createMigration } from './migration-files.js';
export { seed } from './seed.js';
