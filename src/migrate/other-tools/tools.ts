// What other tools do with a folder beyond the names of its files: their order, and which files they pass over.
import fs from 'node:fs';
import path from 'node:path';
import { compare } from '../sql-files/folder.js';
import type { MigrationFile } from './migration-file.js';

const MAX_GLANCE_BYTES = 1_000_000;

/** Whether a line in the first megabyte of the file matches, in any encoding that has ASCII in it. */
export function hasLine({ path: file, isSql }: MigrationFile, line: RegExp): boolean {
  const stats = isSql ? fs.statSync(file, { throwIfNoEntry: false }) : undefined;
  if (!stats?.isFile()) return false;
  const [start, descriptor] = [Buffer.alloc(Math.min(stats.size, MAX_GLANCE_BYTES)), fs.openSync(file, 'r')];
  fs.readSync(descriptor, start);
  fs.closeSync(descriptor);
  return line.test(start.toString('latin1').replace(/[^\t\n\r -~]/g, ''));
}

export const OUR_MARK = /^\s*--\s*pgrecord:(?!\s*allow\b)/im;

/** Sorts the files that have a key by it, among the places that those files have. */
export function reordered<Key>(
  files: readonly MigrationFile[],
  keyOf: (file: MigrationFile) => Key | undefined,
): MigrationFile[] {
  const keys = new Map(files.map((file) => [file, keyOf(file)]));
  const sorted = files
    .filter((file) => keys.get(file) !== undefined)
    .sort((a, b) => compare(keys.get(a), keys.get(b)))
    .reverse();
  return files.map((file) => (keys.get(file) === undefined ? file : sorted.pop()!));
}

/** The line with which sql-migrate, goose and dbmate start a migration. */
export const UP_MARK = /^--\s*(?:\+(?:migrate|goose)\s+|migrate:)up\b/im;
const SQL_MIGRATE_MARK = /^-- \+migrate Up/m;

export const ATLAS_CHECKPOINT = /^--\s*atlas:checkpoint\b/m;
const TERN_MARK = /^--[\s-]*create above \/ drop below/im;

export const leadingDigits = ({ name }: MigrationFile): string | undefined => /^\d+/.exec(name)?.[0];
export const dieselVersion = ({ name }: MigrationFile): string => name.split('_')[0].replaceAll('-', '');

/** A time that is written as its digits from the year on, in milliseconds since 1970. */
export function timeOfDigits(digits: string): number {
  const [year, month, ...rest] = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{0,3})/.exec(digits)!.slice(1).map(Number);
  return Date.UTC(year, month - 1, ...rest);
}

/** node-pg-migrate names a file by its milliseconds since 1970, or by its time in 17 digits. */
function nodePgMigrateTime({ name }: MigrationFile): number | undefined {
  const [digits] = /^(?:\d{13}|\d{17})(?=_)/.exec(name) ?? [];
  return digits === undefined ? undefined : digits.length === 13 ? Number(digits) : timeOfDigits(digits);
}

/** sql-migrate goes by the first number and then by the name, and runs the files without a number last. */
function sqlMigrateKey(file: MigrationFile): string | undefined {
  if (!hasLine(file, SQL_MIGRATE_MARK)) return undefined;
  return `${leadingDigits(file)?.padStart(30, '0') ?? '~'} ${path.basename(file.path)}`;
}

export const CANNOT_RUN =
  'a migration in a language that pgrecord cannot run. Apply it with its own tool, and then squash the migrations up to it.';

/** Atlas runs a checkpoint on an empty database, and the files before it on any other. We would run both. */
function refusingCheckpoints(files: MigrationFile[]): MigrationFile[] {
  const last = files.findLastIndex((file, at) => at > 0 && hasLine(file, ATLAS_CHECKPOINT));
  if (last < 0) return files;
  const { name } = files[last];
  const problem =
    `Atlas runs either its checkpoint ${name} or the files before it, and pgrecord does not follow that rule. Squash: ` +
    'with Atlas, bring each database up to the checkpoint. Then delete the files before it, and on those databases run ' +
    'pgrecord migrate baseline --to NAME with the last migration that each has.';
  return files.map((file, at) => (at <= last ? { ...file, problem } : file));
}

/** Takes files that are in the order of their numbers, and gives them as the tool that wrote them would run them. */
export function asTheirToolHasThem(folder: string, listed: readonly MigrationFile[]): MigrationFile[] {
  const isSupabase = path.basename(path.dirname(path.resolve(folder))) === 'supabase';
  const isAtlas = fs.existsSync(path.join(folder, 'atlas.sum'));
  const isTheirs = (file: MigrationFile): boolean => file.isSql && !hasLine(file, OUR_MARK);
  const needsNumbers = (file: MigrationFile): boolean =>
    file.isUpOnly === true || hasLine(file, /^--\s*(?:migrate:up|\+goose|-- create above)/im);
  const isTern = fs.existsSync(path.join(folder, 'tern.conf')) || listed.some((file) => hasLine(file, TERN_MARK));
  const ignoresStrays = listed.some(({ isStray }) => isStray) && listed.some(needsNumbers);

  function adapt(file: MigrationFile): MigrationFile {
    if (isSupabase && isTheirs(file) && !file.isUndo)
      return { ...file, wrapsInTransaction: true, yieldsTransaction: true, isIgnored: !/^\d+_/.test(file.name) };
    if (!file.isStray) return isTern && isTheirs(file) ? { ...file, isTemplate: true } : file;
    return hasLine(file, SQL_MIGRATE_MARK) ? { ...file, problem: undefined } : { ...file, isIgnored: ignoresStrays };
  }

  /** To these tools a number is text, so that `20240102_b` comes after `20240101120000_a`. */
  function textOf(file: MigrationFile): string | undefined {
    const entry = path.basename(file.path).toLowerCase();
    if (file.problem) return undefined;
    if (entry === 'up.sql') return dieselVersion(file);
    if (isSupabase && isTheirs(file)) return leadingDigits(file);
    if (isAtlas && isTheirs(file)) return path.basename(file.path);
    return entry === 'migration.sql' || hasLine(file, /^--\s*migrate:up/m) ? file.name : undefined;
  }

  return refusingCheckpoints(
    reordered(reordered(reordered(listed.map(adapt), nodePgMigrateTime), sqlMigrateKey), textOf),
  );
}
