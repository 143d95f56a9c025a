// What every migration command starts from: a connection, the history and the files.
import path from 'node:path';
import type pg from 'pg';
import { schemaOfPool } from '../../connection/driver/url.js';
import { TOOL_OPTIONS, type ToolOptions, withToolPool } from '../../connection/route/tool-pool.js';
import { connected } from '../../connection/transaction/blocks.js';
import { inert } from '../../inert.js';
import { checkIsEmpty, listMigrations } from '../other-tools/layouts.js';
import { CANNOT_RUN } from '../other-tools/tools.js';
import { MIGRATIONS_FOLDER } from './create.js';
import { type Applied, History } from './history.js';
import { checkLockOptions, LOCK_OPTIONS, type LockOptions } from './lock-waits.js';
import { type Migration, readMigrations } from './migration-files.js';

export interface StatusOptions extends ToolOptions {
  /** `migrations` by default. */
  dir?: string | undefined;
  /** The schema of the history table; `public` by default. */
  historySchema?: string | undefined;
  /** Called for each file that looks like a migration and is none. Without it, `up` and `baseline` emit a warning. */
  onIgnored?: ((file: string) => void) | undefined;
}

export interface MigrateOptions extends StatusOptions, LockOptions {
  /** Runs nothing, and returns what would run. */
  dryRun?: boolean | undefined;
  /** Vouches that the proxy in front of the server gives each client a session of its own. */
  direct?: boolean | undefined;
  /** Called before and after each migration, and once if another runner has to be waited for. */
  onProgress?: ((event: { state: 'waiting' } | { state: 'started' | 'finished'; name: string }) => void) | undefined;
  /** Hears of an empty migration, and who is in the way of each try. Without it, those are process warnings. */
  onNote?: ((note: string) => void) | undefined;
}

export const STATUS_OPTIONS = [...TOOL_OPTIONS, 'dir', 'historySchema', 'onIgnored'];
export const HISTORY_OPTIONS = [...STATUS_OPTIONS, 'dryRun', 'direct', 'onProgress', 'onNote'];
export const MIGRATE_OPTIONS = [...HISTORY_OPTIONS, ...LOCK_OPTIONS];

export interface Session {
  readonly conn: pg.PoolClient;
  readonly pool: pg.Pool;
  /** The schema that the URL names, unless that is `public`. */
  readonly schema: string | undefined;
  readonly history: History;
  /** By name, in the order in which they were applied. */
  readonly applied: ReadonlyMap<string, Applied>;
  readonly files: readonly Migration[];
  readonly pending: readonly Migration[];
  /** Those that were applied and have no file. */
  readonly missing: readonly Applied[];
  readonly ignored: readonly string[];
}

/** Closing the connection afterwards is what releases the lock, whatever happened. */
export async function withSession<T>(options: MigrateOptions, work: (session: Session) => T | Promise<T>): Promise<T> {
  checkLockOptions(options);
  const dir = options.dir ?? MIGRATIONS_FOLDER;
  const { files: listed, ignored: others } = listMigrations(dir);
  async function inSession(conn: pg.PoolClient, pool: pg.Pool): Promise<T> {
    const history = new History(conn, options.historySchema ?? 'public');
    if (!options.dryRun)
      await history.lock(options.direct, options.signal, () => options.onProgress?.({ state: 'waiting' }));
    const entries = await history.read();
    const applied = new Map(entries.map((entry) => [entry.name, entry]));
    const files = await readMigrations(listed, entries);
    const pending = files.filter(({ name }) => !applied.has(name));
    const missing = entries.filter(({ name }) => !files.some((file) => file.name === name));
    const passedOver = listed.filter(({ name, isIgnored }) => isIgnored && !applied.has(name));
    const ignored = [...others, ...passedOver.map((file) => path.basename(file.path))].sort();
    if (files.length === 0) checkIsEmpty(dir, ignored);
    return await work({ conn, pool, schema: schemaOfPool(pool), history, applied, files, pending, missing, ignored });
  }
  return await withToolPool(options, (pool) =>
    connected((conn) => inSession(conn, pool), { pool, autoDestroyConn: !options.dryRun }),
  );
}

export function noteTo({ onNote }: MigrateOptions): (note: string) => void {
  return onNote ?? ((note) => process.emitWarning(inert(note)));
}

export function warnOfIgnored({ ignored }: Session, { onIgnored }: MigrateOptions): void {
  for (const file of ignored) {
    if (onIgnored) onIgnored(file);
    else process.emitWarning(inert(ignoredWarning(file)));
  }
}

export function ignoredWarning(file: string): string {
  if (/^V?\d[^/]*(?<!_test)\.(?:go|java)$/.test(file)) return `${file} is ignored: it is ${CANNOT_RUN}`;
  // Such a file would run, but for the tool of its folder.
  if (/^\d[^/]*\.sql$/i.test(file))
    return `${file} is ignored: Drizzle's journal does not list it, or Supabase skips such a name. To have it run, end it with the line "-- pgrecord: down".`;
  return `${file} is ignored: a migration is a numbered SQL file or module in the folder itself, or NAME/migration.sql or NAME/up.sql.`;
}
