// Migration and seed files: SQL, or modules.
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type pg from 'pg';
import { LocalSettings, type SettingValues } from '../../connection/context/local-settings.js';
import { oneRow, query } from '../../connection/raw.js';
import { Connection } from '../../connection/session/connection.js';
import { SqlFileError } from '../../errors.js';
import { locate, runStatement } from './run-statement.js';
import type { ScriptStatement } from './statement.js';
import { mayCommit } from './transaction-control.js';

/**
 * A file's work, read and checked, and ready to run.
 * @param onCommit Hears when a part of a SQL file may have been committed.
 */
export type Step = (conn: pg.PoolClient, signal: AbortSignal | undefined, onCommit?: () => void) => Promise<void>;

export function sqlStep(file: string, statements: readonly ScriptStatement[]): Step {
  return async (conn, signal, onCommit) => {
    for (const statement of statements) {
      const { text, line, data, opening } = statement;
      if (onCommit && conn.getTransactionStatus() === 'I' && mayCommit(statement)) onCommit();
      await runStatement(conn, { text }, { file, line, data }, signal);
      const isOutside = conn.getTransactionStatus() === 'I' && !/^(?:ROLLBACK|ABORT) /.test(opening);
      if (isOutside || /^(?:COMMIT|END) /.test(opening)) onCommit?.();
    }
  };
}

/** The line of the module that the error's stack passes through. */
function lineIn(error: unknown, file: string): number | undefined {
  const frame = (error as Error | undefined)?.stack
    ?.split('\n')
    .find((line) => line.includes(`${path.basename(file)}:`));
  const line = /:(\d+)(?::\d+)?\)?$/.exec(frame ?? '')?.[1];
  return line ? Number(line) : undefined;
}

/** Undefined if the module does not export a function of that name. Its errors get their place in the file. */
export async function moduleFunction<T = pg.PoolClient>(
  file: string,
  name: string,
): Promise<((argument: T) => Promise<void>) | undefined> {
  type Exports = { [name: string]: unknown; default?: { [name: string]: unknown } };
  let exported: Exports;
  try {
    exported = (await import(pathToFileURL(path.resolve(file)).href)) as Exports;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_UNKNOWN_FILE_EXTENSION')
      throw locate(cause, file, lineIn(cause, file));
    const problem =
      'this Node cannot load TypeScript. Install tsx and set NODE_OPTIONS="--import tsx", or use Node 22.18 or later.';
    throw new SqlFileError(file, undefined, problem, { cause });
  }
  const work = exported[name] ?? exported.default?.[name];
  if (typeof work !== 'function') return undefined;
  return async (argument) => {
    try {
      await (work as (argument: T) => unknown)(argument);
    } catch (error) {
      throw locate(error, file, lineIn(error, file));
    }
  };
}

/** Keeps one file's SET, such as the empty `search_path` of a dump, from reaching the next. */
export async function resetSession(conn: pg.ClientBase): Promise<void> {
  await query('RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL', [], { conn });
}

/** As `resetSession` after `work`, in a transaction whose own settings have to stay. */
export async function keepingSettings<T>(conn: pg.ClientBase, work: () => Promise<T>): Promise<T> {
  const read = `SELECT json_object_agg(name, setting) AS settings FROM (SELECT 'role', current_setting('role') UNION ALL
    SELECT name, setting FROM pg_catalog.pg_settings WHERE context IN ('user', 'superuser')) AS each (name, setting)`;
  const current = async (): Promise<SettingValues> =>
    (await oneRow<{ settings: SettingValues }>(read, [], { conn })).settings;
  const before = await current();
  const result = await work();
  const after = await current();
  const changed = LocalSettings.of(
    Object.fromEntries(Object.entries(before).filter(([name, value]) => after[name] !== value)),
  );
  if (changed) await query(changed.request.text, changed.request.values, { conn });
  // What the file set for the session comes back when the transaction ends.
  if (changed) Connection.of(conn).discard = true;
  return result;
}
