import type pg from 'pg';
import { checkArity, checkOptions } from '../checks.js';
import { TOOL_OPTIONS, type ToolOptions, withToolPool } from '../connection/session/tool-pool.js';
import { connected } from '../connection/transaction/blocks.js';
import { transaction } from '../connection/transaction/transaction.js';
import { isServerError, SqlFileError } from '../errors.js';
import { type Applied, History } from './history.js';
import { checksumOf, type Migration, MIGRATIONS_FOLDER, readMigrations } from './migration-files.js';
import { locate } from './run-statement.js';
import { resetSession, type Step } from './script.js';

export interface StatusOptions extends ToolOptions {
  /** `migrations` by default. */
  dir?: string;
  /** The schema of the history table; `public` by default. */
  historySchema?: string;
}

export interface MigrateOptions extends StatusOptions {
  /** Runs nothing, and returns what would run. */
  dryRun?: boolean;
  /** Vouches that the proxy in front of the server gives each client a session of its own. */
  direct?: boolean;
  /** Called before and after each migration, and once if another runner has to be waited for. */
  onProgress?: (event: { state: 'waiting' } | { state: 'started' | 'finished'; name: string }) => void;
}

export interface MigrationStatus {
  name: string;
  /** `changed` was edited after it was applied; `missing` was applied and has no file. */
  state: 'applied' | 'pending' | 'changed' | 'missing';
  appliedAt: Date | null;
}

interface Session {
  conn: pg.PoolClient;
  history: History;
  files: Migration[];
  applied: Applied[];
}

const STATUS_OPTIONS = [...TOOL_OPTIONS, 'dir', 'historySchema'];
const MIGRATE_OPTIONS = [...STATUS_OPTIONS, 'dryRun', 'direct', 'onProgress'];

/** Closing the connection afterwards is what releases the lock, whatever happened. */
async function withSession<T>(options: MigrateOptions, work: (session: Session) => T | Promise<T>): Promise<T> {
  const files = await readMigrations(options.dir ?? MIGRATIONS_FOLDER);
  const inSession = async (conn: pg.PoolClient): Promise<T> => {
    const history = new History(conn, options.historySchema ?? 'public');
    if (!options.dryRun)
      await history.lock(options.direct, options.signal, () => options.onProgress?.({ state: 'waiting' }));
    return await work({ conn, history, files, applied: await history.read() });
  };
  return await withToolPool(options, (pool) => connected(inSession, { pool, autoDestroyConn: !options.dryRun }));
}

function statusOf({ files, applied }: Session): MigrationStatus[] {
  const byName = new Map(applied.map((entry) => [entry.name, entry]));
  const present = files.map(({ name, checksum }): MigrationStatus => {
    const entry = byName.get(name);
    byName.delete(name);
    return {
      name,
      state: !entry ? 'pending' : entry.checksum === checksum ? 'applied' : 'changed',
      appliedAt: entry?.appliedAt ?? null,
    };
  });
  return [
    ...present,
    ...Array.from(byName.values(), ({ name, appliedAt }): MigrationStatus => ({ name, state: 'missing', appliedAt })),
  ];
}

/** A file that was applied before anything had been written in it has nothing to undo. */
function wasEmpty({ checksum }: Applied): boolean {
  return checksum === checksumOf('');
}

function edited({ path }: Migration, applied: Applied): SqlFileError {
  const problem = wasEmpty(applied)
    ? 'it was applied while it was still empty. Undo that with migrate down, then apply it again.'
    : 'it was edited after it was applied. Restore it, and put the change in a new migration.';
  return new SqlFileError(path, undefined, problem);
}

async function loadDown(migration: Migration, applied: Applied): Promise<Step> {
  if (migration.checksum !== applied.checksum) throw edited(migration, applied);
  const step = await migration.load('down');
  if (step) return step;
  const way = migration.isSql ? 'no statement after a line "-- pgrecord: down"' : 'no exported function down';
  throw new SqlFileError(migration.path, undefined, `it cannot be undone, as it has ${way}.`);
}

async function apply(
  { conn }: Session,
  migration: Migration,
  step: Step | undefined,
  record: () => Promise<void>,
  options: MigrateOptions,
): Promise<void> {
  const { name, path, inTransaction } = migration;
  const { signal, onProgress } = options;
  let committedPart = !inTransaction;
  const work = async (): Promise<void> => {
    try {
      await step?.(conn, signal);
    } finally {
      committedPart ||= conn.getTransactionStatus() === 'I';
    }
    await resetSession(conn);
    if (!inTransaction && conn.getTransactionStatus() !== 'I') throw new Error('it leaves a transaction open.');
    await record();
  };
  onProgress?.({ state: 'started', name });
  try {
    await (inTransaction ? transaction(work, { conn, signal }) : work());
  } catch (cause) {
    const error = locate(cause, path);
    if (committedPart)
      error.message += ' (Its earlier statements were not in an open transaction, and may stay applied.)';
    else if (isServerError(error.cause) && error.cause.code === '25001')
      error.message += ' (Make "-- pgrecord: no-transaction" the first line.)';
    throw error;
  }
  onProgress?.({ state: 'finished', name });
}

/** Each migration file in order, then the applied ones that have no file. It changes nothing. */
export async function migrationStatus(options: StatusOptions = {}): Promise<MigrationStatus[]> {
  checkArity(arguments, 1, 'migrationStatus');
  checkOptions(options, STATUS_OPTIONS, 'migrationStatus');
  return await withSession({ ...options, dryRun: true }, statusOf);
}

/** Applies every pending migration, each in a transaction with its history row, and returns their names. */
export async function migrateUp(options: MigrateOptions = {}): Promise<string[]> {
  checkArity(arguments, 1, 'migrateUp');
  checkOptions(options, MIGRATE_OPTIONS, 'migrateUp');
  return await withSession(options, async (session) => {
    const status = statusOf(session);
    const entryFor = (name: string): Applied => session.applied.find((entry) => entry.name === name)!;
    const changed = session.files.find((_, i) => status[i].state === 'changed');
    if (changed) throw edited(changed, entryFor(changed.name));
    const pending = session.files.filter((_, i) => status[i].state === 'pending');
    for (const { name } of status.filter(({ state }) => state === 'missing')) {
      const { checksum } = entryFor(name);
      const renamed = pending.find((file) => file.checksum === checksum);
      if (renamed)
        throw new SqlFileError(renamed.path, undefined, `it was applied as ${name}. Give it that name back.`);
    }

    // All are read first, so that a mistake in the last does not leave the run half done.
    const steps = [];
    for (const migration of pending) steps.push(await migration.load('up'));
    if (!options.dryRun && pending.length > 0) {
      await session.history.create();
      for (const [i, migration] of pending.entries())
        await apply(session, migration, steps[i], () => session.history.add(migration), options);
    }
    return pending.map(({ name }) => name);
  });
}

/** Undoes the migration that was applied last, and returns its name; `null` if none is applied. */
export async function migrateDown(options: MigrateOptions = {}): Promise<string | null> {
  checkArity(arguments, 1, 'migrateDown');
  checkOptions(options, MIGRATE_OPTIONS, 'migrateDown');
  return await withSession(options, async (session) => {
    const latest = session.applied.at(-1);
    if (!latest) return null;
    const migration = session.files.find(({ name }) => name === latest.name);
    if (!migration) throw new SqlFileError(latest.name, undefined, 'it was applied last, but its file is missing.');
    const step = wasEmpty(latest) ? undefined : await loadDown(migration, latest);
    if (!options.dryRun) await apply(session, migration, step, () => session.history.remove(latest.name), options);
    return latest.name;
  });
}
