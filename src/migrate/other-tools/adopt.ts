// Databases that already hold what pending files would do: `baseline`, and the checks that lead `up` to it.
import path from 'node:path';
import { checkArity, checkOptions } from '../../checks.js';
import { rows } from '../../connection/raw.js';
import { transaction } from '../../connection/transaction/transact.js';
import { SqlFileError, UsageError } from '../../errors.js';
import { sql } from '../../sql/tag.js';
import type { LockOptions } from '../migrations/lock-waits.js';
import type { Migration, Work } from '../migrations/migration-files.js';
import {
  HISTORY_OPTIONS,
  type MigrateOptions,
  type Session,
  warnOfIgnored,
  withSession,
} from '../migrations/session.js';
import { compareVersions, versionOf } from '../sql-files/folder.js';
import { type OtherHistory, readOtherHistory } from './histories.js';

export interface BaselineOptions extends Omit<MigrateOptions, keyof LockOptions> {
  /** The last migration to record, by its name or its number. */
  to?: string | undefined;
}

/** Reads the history of another tool. @throws UsageError where it takes a person to say what has been applied */
async function readCertainHistory({ conn, files }: Session): Promise<OtherHistory<Migration> | undefined> {
  const other = await readOtherHistory(conn, files);
  if (!other?.failed && !other?.doubtful) return other;
  const problem = other.failed
    ? `shows that ${other.failed.name} failed, perhaps halfway. Finish or undo it by hand`
    : `has no row that is surely that of ${other.doubtful!.name}. See whether the database has that migration`;
  throw new UsageError(
    `The table ${other.tables.join(' and ')} ${problem}, then run pgrecord migrate baseline --to NAME with the last ` +
      'migration that is whole.',
  );
}

/** Stops a first `up` on a database that another tool has migrated. */
export async function checkNotMigrated(session: Session): Promise<void> {
  const { applied, files } = session;
  const other = applied.size === 0 ? await readCertainHistory(session) : undefined;
  if (!other?.applied.length) return;
  const to = other.applied.every((file, i) => file === files[i]) ? ` --to ${other.applied.at(-1)!.name}` : '';
  throw new UsageError(
    `The table ${other.tables.join(' and ')} shows that another tool applied ${other.applied.length} of these migrations. ` +
      `Unless that table is out of date and can be dropped, record them with: pgrecord migrate baseline${to}`,
  );
}

/** Stops a run for a schema that is still empty, when the history in `public` must be that of another. */
export async function checkOwnHistory({ conn, schema, applied }: Session): Promise<void> {
  if (schema === undefined || applied.size === 0) return;
  const contents = sql`SELECT FROM pg_catalog.pg_depend JOIN pg_catalog.pg_namespace n ON n.oid = refobjid
    WHERE refclassid = 'pg_catalog.pg_namespace'::regclass AND nspname = ${schema} LIMIT 1`;
  if ((await rows(contents, { conn })).length > 0) return;
  throw new UsageError(
    `The history in public lists migrations, but the schema ${schema}, which the URL names, holds nothing. Give it a ` +
      `history of its own with --history-schema ${schema}, or pass --history-schema public if that one is meant.`,
  );
}

/** Stops `up` before a dump that sums up migrations which this database has had. */
export function checkNotSquashed({ applied, files, missing }: Session, migration: Migration, { dump }: Work): void {
  if (!dump) return;
  const replaces = missing.length > 0 && (dump.hasHistory || migration === files[0]);
  if (!replaces && !dump.lists.some((name) => applied.has(name))) return;
  const problem =
    'it is a dump that seems to replace migrations which this database has had. If it has had them all, run:';
  throw new SqlFileError(migration.path, undefined, `${problem} pgrecord migrate baseline --to ${migration.name}`);
}

function findTarget(files: readonly Migration[], to: string): Migration {
  const named = files.filter(({ name, path: file }) =>
    [name, name.replace(/\.up$/i, ''), path.basename(file)].includes(to),
  );
  const number = /^V?(\d+(?:[._]\d+)*)$/i.exec(to)?.[1];
  const found =
    named.length > 0 || !number
      ? named
      : files.filter(({ version }) => compareVersions(version, versionOf(number)) === 0);
  if (found.length === 1) return found[0];
  throw new UsageError(
    `${found.length > 0 ? 'Several migrations are' : 'No migration is'} called "${to}". Use a name that migrate status lists.`,
  );
}

async function choose(session: Session, to: string | undefined): Promise<readonly Migration[]> {
  const { files } = session;
  if (to !== undefined) return files.slice(0, files.indexOf(findTarget(files, to)) + 1);
  const other = await readCertainHistory(session);
  if (other?.applied.length === 0)
    throw new UsageError(
      `The table ${other.tables.join(' and ')} lists none of these migrations, or may not be read. If some are applied all the same, name the last with --to.`,
    );
  return other?.applied ?? files;
}

/** A database that is behind the dump would lose the migrations in between. */
async function checkNotBehind({ applied, history, files }: Session, migration: Migration): Promise<void> {
  if (!migration.isDump || applied.size === 0) return;
  const { lists } = (await migration.load('up', history.schema)).dump!;
  // What comes before this database's first migration is what that one squashed.
  const [first] = applied.keys();
  const lacking = lists.slice(lists.indexOf(first) + 1).filter((name) => name !== migration.name && !applied.has(name));
  if (lacking.length === 0) return;
  const source = files.some(({ name }) => name === lacking[0])
    ? 'with the dump out of the folder'
    : 'from the folder as it was before';
  throw new SqlFileError(
    migration.path,
    undefined,
    `it holds ${lacking.join(', ')}, which this database lacks. Run migrate up ${source} first.`,
  );
}

/**
 * Records migrations as applied without running them, and returns their names: those up to `to`, else those that
 * another tool's history table lists, else all.
 */
export async function migrateBaseline(options: BaselineOptions = {}): Promise<string[]> {
  checkArity(arguments, 1, 'migrateBaseline');
  checkOptions(options, [...HISTORY_OPTIONS, 'to'], 'migrateBaseline');
  if (options.to !== undefined && typeof options.to !== 'string')
    throw new UsageError('migrateBaseline: to must be a string.');
  return await withSession(options, async (session) => {
    const { conn, history, applied } = session;
    warnOfIgnored(session, options);
    const chosen = (await choose(session, options.to)).filter(({ name }) => !applied.has(name));
    for (const migration of chosen) await checkNotBehind(session, migration);
    const record = async (): Promise<void> => {
      await history.create();
      for (const migration of chosen) await history.add(migration);
    };
    if (!options.dryRun && chosen.length > 0) await transaction(record, { conn, signal: options.signal });
    return chosen.map(({ name }) => name);
  });
}
