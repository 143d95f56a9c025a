// `up`, `down` and `status`.
import { checkArity, checkOptions } from '../../checks.js';
import { serverErrorIn, transaction } from '../../connection/transaction/transact.js';
import { SqlFileError } from '../../errors.js';
import { namesIn } from '../../sql/statements.js';
import { checkNotMigrated, checkNotSquashed, checkOwnHistory } from '../other-tools/adopt.js';
import { remedyForOtherHistory } from '../other-tools/histories.js';
import { locate } from '../sql-files/run-statement.js';
import { resetSession } from '../sql-files/script.js';
import { type Applied, ensureSchema } from './history.js';
import { LockWaits } from './lock-waits.js';
import { isEmpty, type Migration, type Work } from './migration-files.js';
import {
  MIGRATE_OPTIONS,
  type MigrateOptions,
  noteTo,
  type Session,
  STATUS_OPTIONS,
  type StatusOptions,
  warnOfIgnored,
  withSession,
} from './session.js';

export interface MigrationStatus {
  name: string;
  /** `changed` was edited after it was applied; `missing` was applied and has no file. */
  state: 'applied' | 'pending' | 'changed' | 'missing';
  appliedAt: Date | null;
}

function statusOf({ files, applied, missing }: Session): MigrationStatus[] {
  const present = files.map((file): MigrationStatus => {
    const entry = applied.get(file.name);
    const state = !entry ? 'pending' : file.matches(entry.checksum) ? 'applied' : 'changed';
    return { name: file.name, state, appliedAt: entry?.appliedAt ?? null };
  });
  return [
    ...present,
    ...missing.map(({ name, appliedAt }): MigrationStatus => ({ name, state: 'missing', appliedAt })),
  ];
}

function checkUnedited(migration: Migration, applied: Applied | undefined): void {
  if (!applied || migration.matches(applied.checksum)) return;
  const problem = isEmpty(applied.checksum)
    ? 'it was applied while it was still empty. Undo that with migrate down, then apply it again.'
    : 'it was edited after it was applied. Restore it, and put the change in a new migration.';
  throw new SqlFileError(migration.path, undefined, problem);
}

async function loadDown({ history }: Session, migration: Migration, applied: Applied): Promise<Work> {
  // A file that was applied before anything had been written in it has nothing to undo.
  if (isEmpty(applied.checksum)) return { path: migration.path, step: undefined, inTransaction: true, statements: [] };
  checkUnedited(migration, applied);
  const work = await migration.load('down', history.schema);
  if (work.step) return work;
  const way = migration.isSql
    ? 'no statement in an undo script or after a line "-- pgrecord: down". If there is nothing to undo, put SELECT; there'
    : 'no exported function down. If there is nothing to undo, delete its row from the history table';
  throw new SqlFileError(work.path, undefined, `the migration cannot be undone, as there is ${way}.`);
}

/** The SQLSTATEs of a statement that cannot be in a transaction, and of a routine that commits in one. */
export const REFUSED_IN_TRANSACTION: readonly unknown[] = ['25001', '2D000'];
/** That of an enum's label which is used before the transaction that added it has committed. */
const NEW_LABEL_USED = '55P04';

async function apply(
  { conn, pool }: Session,
  name: string,
  work: Work,
  record: () => Promise<void>,
  options: MigrateOptions,
): Promise<void> {
  const { signal, onProgress } = options;
  const { path } = work;
  const isModule = work.statements.length === 0;
  let committedPart = isModule && !work.inTransaction;
  async function attempt({ step, inTransaction, mayLeaveTransaction }: Work): Promise<void> {
    const run = async (): Promise<void> => {
      try {
        await step?.(conn, signal, () => (committedPart = true));
      } finally {
        committedPart ||= isModule && conn.getTransactionStatus() === 'I';
      }
      await resetSession(conn);
      if (!inTransaction && conn.getTransactionStatus() !== 'I') throw new Error('it leaves a transaction open.');
      await record();
    };
    await (inTransaction ? transaction(run, { conn, signal }) : run()).catch((error: unknown) => {
      if (!mayLeaveTransaction || !REFUSED_IN_TRANSACTION.includes(serverErrorIn(error)?.code)) throw error;
      return run();
    });
  }
  onProgress?.({ state: 'started', name });
  try {
    if (options.lockTimeout === undefined) await attempt(work);
    else await new LockWaits(conn, pool, options, noteTo(options)).apply(work, attempt, () => !committedPart);
  } catch (cause) {
    const error = locate(cause, path);
    if (committedPart)
      error.message += ' (Its earlier statements were not in an open transaction, and may stay applied.)';
    else if (work.inTransaction && [...REFUSED_IN_TRANSACTION, NEW_LABEL_USED].includes(serverErrorIn(error)?.code))
      error.message += ' (Make "-- pgrecord: no-transaction" the first line.)';
    error.message += remedyForOtherHistory(serverErrorIn(error));
    throw error;
  }
  onProgress?.({ state: 'finished', name });
}

/** Each migration file in order, then the applied ones that have no file. It changes nothing. */
export async function migrationStatus(options: StatusOptions = {}): Promise<MigrationStatus[]> {
  checkArity(arguments, 1, 'migrationStatus');
  checkOptions(options, STATUS_OPTIONS, 'migrationStatus');
  return await withSession({ ...options, dryRun: true }, (session) => {
    for (const file of session.ignored) options.onIgnored?.(file);
    return statusOf(session);
  });
}

/** Reads all that is pending, so that a mistake in the last file does not leave the run half done. */
async function plan(session: Session): Promise<Map<Migration, Work>> {
  const { files, applied, pending, missing, history } = session;
  for (const file of files) checkUnedited(file, applied.get(file.name));
  for (const { name, checksum } of missing) {
    const renamed = pending.find((file) => file.matches(checksum));
    if (renamed) throw new SqlFileError(renamed.path, undefined, `it was applied as ${name}. Give it that name back.`);
  }
  const works = new Map<Migration, Work>();
  for (const migration of pending) works.set(migration, await migration.load('up', history.schema));
  for (const [migration, work] of works) checkNotSquashed(session, migration, work);
  return works;
}

/** The schema that the URL names is made for the migrations, as Prisma and Flyway do, unless they make it. */
async function prepare({ conn, history, schema }: Session, works: Iterable<Work>): Promise<void> {
  const made = [...works].flatMap(({ statements }) =>
    statements.filter(({ opening }) => opening.startsWith('CREATE SCHEMA ')),
  );
  if (schema && !made.some(({ text }) => namesIn(text).includes(schema))) await ensureSchema(conn, schema);
  await history.create();
}

function warnOfEmpty(files: readonly Migration[], options: MigrateOptions): void {
  const names = new Intl.ListFormat('en').format(files.map(({ path }) => path));
  const subject = files.length === 1 ? `${names} is empty, and counts` : `${names} are empty, and count`;
  if (files.length > 0)
    noteTo(options)(`${subject} as applied all the same. What is written there later will not run.`);
}

/**
 * Applies the session's pending migrations, and returns their names.
 * @param adapt Gives the work to do in place of a migration's own.
 */
export async function applyPending(
  session: Session,
  options: MigrateOptions,
  adapt = (work: Work) => work,
): Promise<string[]> {
  const { history, pending } = session;
  const works = await plan(session);
  // What a dump lists as applied is in it, and is recorded with it.
  const within = (dump: Migration): Migration[] =>
    pending.filter((file) => file !== dump && works.get(dump)!.dump?.lists.includes(file.name));
  const dumped = new Set(pending.filter(({ isDump }) => isDump).flatMap(within));
  const due = pending.filter((file) => !dumped.has(file));
  warnOfEmpty(
    due.filter((file) => (file.isSql ? works.get(file)!.statements.length === 0 : isEmpty(file.checksum))),
    options,
  );
  if (!options.dryRun && due.length > 0) {
    await prepare(session, works.values());
    for (const migration of due) {
      const files = [...within(migration).filter((file) => dumped.delete(file)), migration];
      const record = async (): Promise<void> => {
        for (const file of files) await history.add(file);
      };
      await apply(session, migration.name, adapt(works.get(migration)!), record, options);
    }
  }
  return due.map(({ name }) => name);
}

/** Applies every pending migration, each in a transaction with its history row, and returns their names. */
export async function migrateUp(options: MigrateOptions = {}): Promise<string[]> {
  checkArity(arguments, 1, 'migrateUp');
  checkOptions(options, MIGRATE_OPTIONS, 'migrateUp');
  return await withSession(options, async (session) => {
    warnOfIgnored(session, options);
    if (options.historySchema === undefined) await checkOwnHistory(session);
    await checkNotMigrated(session);
    return await applyPending(session, options);
  });
}

/** Undoes the migration that was applied last, and returns its name; `null` if none is applied. */
export async function migrateDown(options: MigrateOptions = {}): Promise<string | null> {
  checkArity(arguments, 1, 'migrateDown');
  checkOptions(options, MIGRATE_OPTIONS, 'migrateDown');
  return await withSession(options, async (session) => {
    const latest = [...session.applied.values()].at(-1);
    if (!latest) return null;
    if (options.historySchema === undefined) await checkOwnHistory(session);
    const migration = session.files.find(({ name }) => name === latest.name);
    if (!migration) throw new SqlFileError(latest.name, undefined, 'it was applied last, but its file is missing.');
    const work = await loadDown(session, migration, latest);
    if (!options.dryRun) await apply(session, latest.name, work, () => session.history.remove(latest.name), options);
    return latest.name;
  });
}
