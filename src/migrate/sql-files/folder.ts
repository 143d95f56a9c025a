// The files of a folder of migrations or seeds, and their order.
import fs from 'node:fs';
import path from 'node:path';
import { SqlFileError } from '../../errors.js';

export interface ScriptFile {
  readonly path: string;
  /** The file name without its extension, or the name of a migration's own folder. */
  readonly name: string;
  /** The numbers that the name starts with; none if it starts with none. */
  readonly version: readonly bigint[];
  readonly isSql: boolean;
}

export function versionOf(name: string): bigint[] {
  const numbers = /^\d+(?:\.\d+|[_-]\d+(?![\p{L}\d]))*/u.exec(name)?.[0];
  return numbers?.split(/\D/).map(BigInt) ?? [];
}

/** Whether it is named as `migrate create` names a file. */
export function hasTimestamp({ name }: Pick<ScriptFile, 'name'>): boolean {
  return /^\d{14,}_/.test(name);
}

export function compare<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** `1` is the same as `1.0`. */
export function compareVersions(a: readonly bigint[], b: readonly bigint[]): number {
  const parts = Array.from({ length: Math.max(a.length, b.length) }, (_, i) => compare(a[i] ?? 0n, b[i] ?? 0n));
  return parts.find(Boolean) ?? 0;
}

/** In `2_01_a`, unlike `2.1_a` and `2_1__a`, the 01 is a part of the title, and sorts among the other titles. */
function rankOf({ name, version }: ScriptFile): readonly bigint[] {
  const dotted = /^[\d._]*\d__/.test(name) ? undefined : /^\d+(?:\.\d+)*/.exec(name)?.[0];
  return version.slice(0, dotted?.split('.').length);
}

/** The numbered ones by their numbers, then the rest by name. */
export function inOrder(a: ScriptFile, b: ScriptFile): number {
  if (a.version.length === 0 || b.version.length === 0)
    return b.version.length - a.version.length || compare(a.path, b.path);
  const padded = (file: ScriptFile): string => file.path.replace(/\d+/g, (digits) => digits.padStart(30, '0'));
  return compareVersions(rankOf(a), rankOf(b)) || compare(padded(a), padded(b)) || compare(a.path, b.path);
}

/** The names in a folder, but for hidden ones. */
export function entriesOf(folder: string): string[] {
  try {
    return fs
      .readdirSync(folder)
      .filter((name) => !name.startsWith('.') && name !== 'node_modules')
      .sort();
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const problem = code === 'ENOENT' ? 'there is no such folder.' : `the folder cannot be read (${code}).`;
    throw new SqlFileError(folder, undefined, problem, { cause });
  }
}

export function isFolder(entry: string): boolean {
  return fs.statSync(entry, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** Undefined unless it is a SQL file or a module. @throws SqlFileError for what was surely meant to be one */
export function toScript(folder: string, entry: string): ScriptFile | undefined {
  const file = path.join(folder, entry);
  const [, name, extension] = /^(.+)(?<!\.d)\.(sql|[cm]?[jt]s)$/i.exec(entry) ?? [];
  if (name) return { path: file, name, version: versionOf(name), isSql: /sql/i.test(extension) };
  if (/^\d[^.]*$|\.(?:sql\.txt|psql|pgsql)$/i.test(entry))
    throw new SqlFileError(file, undefined, 'this would never run. Make it a .sql file, or move it.');
  return undefined;
}
