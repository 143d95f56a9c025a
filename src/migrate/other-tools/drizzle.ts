// Drizzle goes by `meta/_journal.json`: it runs the files that are listed there, in that order. Its history has the
// SHA-256 of each file and its time in the journal.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { SqlFileError } from '../../errors.js';
import { hasTimestamp } from '../sql-files/folder.js';
import type { HistoryRow, MigrationFile, State } from './migration-file.js';
import { hasLine, OUR_MARK, reordered, timeOfDigits } from './tools.js';

/** The time of each migration by its name, in the order in which they run. */
type Journal = ReadonlyMap<string, number>;

function entriesIn(file: string): { tag: string; when: number }[] {
  try {
    const { entries } = JSON.parse(fs.readFileSync(file, 'utf8').trimStart()) as { entries: never[] };
    if (entries.every(({ tag, when }) => typeof tag === 'string' && Number.isFinite(when))) return entries;
    throw new TypeError('An entry lacks its tag or its time.');
  } catch (cause) {
    const problem = "Drizzle's journal cannot be read, so the migrations are unknown. Mend it, as after a merge.";
    throw new SqlFileError(file, undefined, problem, { cause });
  }
}

export function readJournal(folder: string): Journal | undefined {
  const file = path.join(folder, 'meta', '_journal.json');
  if (!fs.existsSync(file)) return undefined;
  return new Map(entriesIn(file).map(({ tag, when }) => [tag, when]));
}

/** A file that the journal does not list is ignored, unless it was written for pgrecord. */
export function withJournal(folder: string, files: readonly MigrationFile[], journal: Journal): MigrationFile[] {
  const namesByTime = [...journal.keys()].some((name) => hasTimestamp({ name }));
  const isOurs = (file: MigrationFile): boolean => (hasTimestamp(file) && !namesByTime) || hasLine(file, OUR_MARK);
  const problem =
    "Drizzle's journal lists it, and there is no such file. Restore it, or remove it from meta/_journal.json.";
  const missing = [...journal.keys()]
    .filter((name) => !files.some((file) => file.isSql && file.name === name))
    .map((name) => ({
      path: path.join(folder, `${name}.sql`),
      name,
      version: [],
      isSql: true,
      isMissing: true,
      problem,
    }));
  const present = files.map((file): MigrationFile => {
    const { name, version, isSql } = file;
    if (!isSql) return file;
    if (!journal.has(name)) return { ...file, isIgnored: !isOurs(file) };
    const layout = { isUpOnly: true, wrapsInTransaction: true, yieldsTransaction: true };
    return {
      path: file.path,
      name,
      isSql,
      version: version.length > 0 ? version : [0n],
      journalTime: journal.get(name),
      ...layout,
    };
  });
  return [...present, ...missing];
}

export function inJournalOrder(files: readonly MigrationFile[], journal: Journal): MigrationFile[] {
  const places = new Map([...journal.keys()].map((name, i) => [name, i]));
  return reordered(files, ({ name, isSql }) => (isSql ? places.get(name) : undefined));
}

/** From version 1 on there is no journal, and each migration has a folder that is named for its time. */
function timeOf(file: MigrationFile): number | undefined {
  const isInFolder = path.basename(file.path) === 'migration.sql' && hasTimestamp(file);
  return file.journalTime ?? (isInFolder ? timeOfDigits(file.name) : undefined);
}

/**
 * Gives each row to one file. A file may have been edited since, or its time changed, and two files may be alike, so
 * the surest matches come first.
 */
export function drizzleStates(files: readonly MigrationFile[], rows: readonly HistoryRow[]): State[] {
  const hashes = files.map(({ path }) => createHash('sha256').update(fs.readFileSync(path, 'utf8')).digest('hex'));
  const byName = (row: HistoryRow, i: number): boolean => row.name === files[i].name;
  const byHash = (row: HistoryRow, i: number): boolean => row.hash === hashes[i];
  const byTime = (row: HistoryRow, i: number): boolean => Number(row.created_at) === timeOf(files[i]);
  const states = files.map((): State => undefined);
  let left = rows;
  for (const matches of [byName, (row: HistoryRow, i: number) => byHash(row, i) && byTime(row, i), byHash, byTime]) {
    left = left.filter((row) => {
      const at = states.findIndex((state, i) => !state && matches(row, i));
      if (at >= 0) states[at] = 'applied';
      return at < 0;
    });
  }
  // Drizzle would never run an older file, and a row that matches none may stand for it.
  const latest = Math.max(...rows.map((row) => Number(row.created_at)));
  const isDoubtful = (file: MigrationFile): boolean => left.length > 0 && (timeOf(file) ?? Infinity) <= latest;
  return states.map((state, i) => state ?? (isDoubtful(files[i]) ? 'doubtful' : undefined));
}
