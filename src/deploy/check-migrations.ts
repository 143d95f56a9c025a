// `migrate check`: replays the migrations of a commit on a scratch database, and watches those that are new.
import path from 'node:path';
import { PglitePool } from '../connection/pglite/pool.js';
import { oneRow } from '../connection/raw.js';
import { serverErrorIn } from '../connection/transaction/transact.js';
import { SqlFileError } from '../errors.js';
import { applyPending } from '../migrate/migrations/migrate.js';
import { ignoredWarning, type MigrateOptions, withSession } from '../migrate/migrations/session.js';
import { checkIsEmpty, listMigrations } from '../migrate/other-tools/layouts.js';
import { Commit } from './commit.js';
import { existingTables } from './locks.js';
import { classesAt, RunningCode } from './running-code.js';
import { withScratch } from './scratch.js';
import { type Finding, Watcher } from './watcher.js';

export interface CheckRequest extends Pick<MigrateOptions, 'historySchema' | 'direct' | 'signal' | 'onProgress'> {
  readonly dir: string;
  /** The commit that is deployed. */
  readonly against: string;
  /** The URL of a server for the scratch database. */
  readonly scratch: string | undefined;
  /** The schema that the project's URL names. */
  readonly schema: string | undefined;
  /** The folders of the generated classes and of the project file. */
  readonly classes: { readonly out: string; readonly project: string } | undefined;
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

/** Says that a failure is no verdict, and what may help. */
function failed(error: unknown, what: string, isPglite: boolean): never {
  if (error instanceof SqlFileError) {
    const mayLack = isPglite && serverErrorIn(error) !== undefined;
    const remedy = mayLack
      ? ' If it needs an extension, a role or a version that PGlite lacks, name a server with --scratch URL.'
      : '';
    error.message = `The check cannot be made, since ${what} fails. ${error.message.replace(/\.?$/, '.')}${remedy}`;
  }
  throw error;
}

export async function checkMigrations({
  against,
  scratch,
  schema,
  classes: folders,
  ...options
}: CheckRequest): Promise<Report> {
  const { files, ignored } = listMigrations(options.dir);
  const commit = await Commit.named(against, options.dir);
  const [committed, edited] = [await commit.filesIn(options.dir), await commit.editedIn(options.dir)];
  const isOld = (file: { path: string }): boolean => committed.has(path.resolve(file.path));
  const migrations = files.filter(({ isUndo, isIgnored }) => !isUndo && !isIgnored);
  if (migrations.length === 0)
    checkIsEmpty(options.dir, [...ignored, ...files.map((file) => path.basename(file.path))]);
  const notes = [
    ...ignored.filter((name) => !isOld({ path: path.join(options.dir, name) })).map(ignoredWarning),
    ...migrations.flatMap((file) =>
      edited.has(path.resolve(file.path))
        ? `${file.path} is in ${against} and has been edited since. It is not checked, and where it is applied, migrate up refuses an edit.`
        : [],
    ),
  ];
  if (migrations.every(isOld)) return { server: null, checked: [], findings: [], allowed: 0, notes };
  const classes = folders ? await classesAt(commit, folders.out, folders.project) : [];
  if (classes.length === 0) notes.push(`${against} has no generated classes, so the running code was not checked.`);

  return await withScratch(scratch, schema, async (pool) => {
    const [own, isPglite] = [
      { ...options, pool, onNote: (note: string) => void notes.push(note) },
      pool instanceof PglitePool,
    ];
    await withSession(own, (session) =>
      applyPending({ ...session, pending: session.pending.filter(isOld) }, { ...own, onNote() {} }),
    ).catch((error) => failed(error, 'a migration that is not new', isPglite));
    return await withSession(own, async (session) => {
      const { conn } = session;
      const text =
        "SELECT current_setting('search_path') AS path, current_setting('server_version_num')::int / 10000 AS version";
      const { path: searchPath, version } = await oneRow<{ path: string; version: number }>(text, [], { conn });
      const code = new RunningCode(classes, searchPath);
      const atStart = await code.misfits(conn);
      if (atStart.length > 0)
        notes.push(
          `The migrations of ${against} do not make all that its classes need, and that part was not checked. ${atStart[0].text}`,
        );
      const watcher = new Watcher(conn, await existingTables(conn), code, atStart);
      const checked = await applyPending(session, own, (work) => watcher.around(work)).catch((error) =>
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
