// `migrate check`: replays the migrations of a commit on a scratch database, and watches those that are new.
import fs from 'node:fs';
import path from 'node:path';
import { PglitePool } from '../connection/pglite/pool.js';
import { oneRow } from '../connection/raw.js';
import { serverErrorIn } from '../connection/transaction/transact.js';
import { SqlFileError, UsageError } from '../errors.js';
import { applyPending } from '../migrate/migrations/migrate.js';
import type { Work } from '../migrate/migrations/migration-files.js';
import { ignoredWarning, type MigrateOptions, withSession } from '../migrate/migrations/session.js';
import { checkIsEmpty, isMigration, listMigrations } from '../migrate/other-tools/layouts.js';
import { sqlStep } from '../migrate/sql-files/script.js';
import { type Commit, nameIn } from './commit.js';
import { existingTables } from './locks.js';
import { classesAt, RunningCode } from './running-code.js';
import { withScratch } from './scratch.js';
import { type Finding, Watcher } from './watcher.js';

export interface CheckRequest extends Pick<MigrateOptions, 'historySchema' | 'direct' | 'signal' | 'onProgress'> {
  readonly dir: string;
  /** The commit that is deployed. */
  readonly commit: Commit;
  /** Where that commit may have its migrations, if not in `dir`, and where it has its generated classes. */
  readonly deployed: { readonly dir: string | undefined; readonly out: string | undefined };
  /** The URL of a server for the scratch database. */
  readonly scratch: string | undefined;
  /** The schema that the project's URL names. */
  readonly schema: string | undefined;
}

export interface Report {
  /** What they were checked on. Null if there was nothing to check. */
  readonly server: string | null;
  /** The names of the new migrations. */
  readonly checked: readonly string[];
  readonly findings: readonly Finding[];
  readonly allowed: number;
  readonly notes: readonly string[];
}

/** The SQLSTATEs of a missing or repeated table or column, which no other server would take either. */
const OWN_MISTAKES = ['42P01', '42P07', '42701', '42703'];

/** Says that a failure is no verdict, and what may help. */
function failed(error: unknown, what: string, isPglite: boolean): never {
  if (error instanceof SqlFileError) {
    const code = serverErrorIn(error)?.code;
    const mayLack = isPglite && code !== undefined && !OWN_MISTAKES.includes(code);
    const remedy = mayLack
      ? ' If it needs an extension, a role or a version that PGlite lacks, name a server with --scratch URL.'
      : '';
    error.message = `The check cannot be made, since ${what} fails. ${error.message.replace(/\.?$/, '.')}${remedy}`;
  }
  throw error;
}

/** Leaves out the statements that would reach the server's other databases, the project's among them. */
function withinScratch(work: Work): Work {
  const statements = work.statements.filter(
    ({ opening }) => !/^(?:CREATE|ALTER|DROP) (?:DATABASE|SYSTEM|SUBSCRIPTION) /.test(opening),
  );
  return statements.length < work.statements.length
    ? { ...work, statements, step: sqlStep(work.path, statements) }
    : work;
}

export async function checkMigrations({
  commit,
  deployed,
  scratch,
  schema,
  ...options
}: CheckRequest): Promise<Report> {
  const [{ dir }, { ref }] = [options, commit];
  const { files, ignored } = listMigrations(dir);
  const migrations = files.filter(({ isUndo, isIgnored }) => !isUndo && !isIgnored);
  if (migrations.length === 0) checkIsEmpty(dir, [...ignored, ...files.map((file) => nameIn(dir, file.path))]);
  const here = await commit.filesIn(dir);
  const committed = here.size === 0 && deployed.dir ? await commit.filesIn(deployed.dir) : here;
  const edited = await commit.editedIn(dir);
  const isOld = (file: { path: string }): boolean => committed.has(nameIn(dir, file.path));
  const notes = [
    ...ignored.filter((name) => !committed.has(name)).map(ignoredWarning),
    ...migrations.flatMap((file) =>
      edited.has(path.resolve(file.path))
        ? `${file.path} is in ${ref} and has been edited since. It is not checked, and where it is applied, migrate up refuses an edit.`
        : [],
    ),
  ];
  if (migrations.every(isOld)) return { server: null, checked: [], findings: [], allowed: 0, notes };
  const lost = [...committed.keys()].find((name) => isMigration(name) && !fs.existsSync(path.join(dir, name)));
  if (lost)
    throw new UsageError(
      `The check cannot be made, since ${ref} has the migration ${lost}, and ${dir} lacks it. Merge ${ref}, or give the file its name back. After a squash, name a commit that has the squash with --against.`,
    );
  const classes = deployed.out === undefined ? [] : await classesAt(commit, deployed.out);
  if (classes.length === 0) {
    const reason =
      deployed.out === undefined
        ? 'No project file names a folder of classes'
        : `${ref} has no generated classes in ${deployed.out}`;
    notes.push(`${reason}, so the running code was not checked.`);
  }

  return await withScratch(scratch, schema, async (pool) => {
    const [own, isPglite] = [
      { ...options, pool, onNote: (note: string) => void notes.push(note) },
      pool instanceof PglitePool,
    ];
    await withSession(own, (session) =>
      applyPending({ ...session, pending: session.pending.filter(isOld) }, { ...own, onNote() {} }, withinScratch),
    ).catch((error) => failed(error, 'a migration that is not new', isPglite));
    return await withSession(own, async (session) => {
      const { conn } = session;
      const text =
        "SELECT current_setting('search_path') AS path, current_setting('server_version_num')::int / 10000 AS version";
      const { path: searchPath, version } = await oneRow<{ path: string; version: number }>(text, [], { conn });
      const code = new RunningCode(classes, searchPath);
      const atStart = await code.misfits(conn);
      if (classes.length > 0 && atStart.filter(({ kind }) => kind === 'table').length === classes.length)
        throw new UsageError(
          `The check cannot be made, since the migrations of ${ref} make none of the tables of its classes. ${atStart[0].text} If your URL names a schema, give that schema here too, as with --url pglite:?schema=app.`,
        );
      if (atStart.length > 0)
        notes.push(
          `The migrations of ${ref} do not make all that its classes need, and that part was not checked. ${atStart[0].text}`,
        );
      const watcher = new Watcher(conn, await existingTables(conn), code, atStart);
      const checked = await applyPending(session, own, (work) => watcher.around(withinScratch(work))).catch((error) =>
        failed(error, 'a new migration', isPglite),
      );
      const { findings, allowed } = watcher;
      return {
        server: `PostgreSQL ${version}${isPglite ? ' in PGlite' : ''}`,
        checked,
        findings,
        allowed,
        notes: [...notes, ...watcher.notes],
      };
    });
  });
}
