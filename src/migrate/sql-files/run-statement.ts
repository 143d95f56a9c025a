import type pg from 'pg';
import type { Request, Result } from '../../connection/driver/command.js';
import { resolve } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { copyFrom } from '../../connection/stream/copy.js';
import { AbortError, isServerError, SqlFileError } from '../../errors.js';
import { countLines } from './read-text.js';
import type { ScriptStatement } from './statement.js';

/** Puts a place in a file on an error. An abort stays what it is. */
export function locate(error: unknown, file: string, line?: number): Error {
  if (error instanceof AbortError || error instanceof SqlFileError) return error;
  const more = isServerError(error) ? [error.detail, error.hint].filter(Boolean).join(' ') : '';
  const detail = more && ` (${more})`;
  return new SqlFileError(file, line, `${error instanceof Error ? error.message : String(error)}${detail}`, {
    cause: error,
  });
}

/** Runs a statement that starts on `line` of `file`. A failure names the line that the server points at. */
export async function runStatement<T>(
  conn: pg.ClientBase,
  request: Request<T>,
  { file, line, data }: { file: string } & Pick<ScriptStatement, 'line' | 'data'>,
  signal: AbortSignal | undefined,
): Promise<Result<T>> {
  try {
    if (data) {
      const rowCount = await copyFrom(request.text, data.read(), { conn, signal });
      return { rows: [], columns: [], tag: `COPY ${rowCount}`, rowCount };
    }
    return await execute(resolve(conn), {
      ...request,
      writes: true,
      handWritten: true,
      alone: true,
      signal,
      prepare: false,
    });
  } catch (error) {
    const row = data && isServerError(error) && /^COPY .*?, line (\d+)/m.exec(error.where ?? '')?.[1];
    if (row) throw locate(error, file, line + countLines(request.text) + Number(row));
    // The server counts code points, from 1.
    const before = [...request.text].slice(0, Number((isServerError(error) && error.position) || 1) - 1).join('');
    throw locate(error, file, line + countLines(before));
  }
}
