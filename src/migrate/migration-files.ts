import { createHash } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { checkArity, checkOptions } from '../checks.js';
import { SqlFileError, UsageError } from '../errors.js';
import { findDown, optsOutOfTransaction } from './directives.js';
import { lineAt, readText } from './read-text.js';
import { listScripts, moduleStep, type ScriptFile, sqlStep, type Step } from './script.js';

export const MIGRATIONS_FOLDER = 'migrations';

export interface Migration extends ScriptFile {
  readonly checksum: string;
  readonly inTransaction: boolean;
  /** Undefined for `down` if the migration provides no way. */
  load(direction: 'up' | 'down'): Promise<Step | undefined>;
}

export function checksumOf(up: string): string {
  return createHash('sha256').update(up.trim()).digest('hex');
}

async function readMigration(file: ScriptFile): Promise<Migration> {
  const text = await readText(file.path);
  const inTransaction = !optsOutOfTransaction(text);
  const down = file.isSql ? findDown(file.path, text) : text.length;
  const up = text.slice(0, down);
  async function load(direction: 'up' | 'down'): Promise<Step | undefined> {
    if (file.isSql && direction === 'down')
      return sqlStep(file.path, text.slice(down), lineAt(text, down), inTransaction);
    if (file.isSql) return sqlStep(file.path, up, 1, inTransaction);
    const step = await moduleStep(file.path, direction);
    if (!step && direction === 'up')
      throw new SqlFileError(file.path, undefined, 'the module does not export a function up.');
    return step;
  }
  return { ...file, inTransaction, load, checksum: checksumOf(up) };
}

/** A module without a number is taken for a helper. A SQL file without one is an error, lest it be forgotten. */
export async function readMigrations(folder: string): Promise<Migration[]> {
  const migrations: Migration[] = [];
  for (const file of await listScripts(folder)) {
    const refuse = (problem: string): never => {
      throw new SqlFileError(file.path, undefined, problem);
    };
    if (file.prefix === undefined && !file.isSql) continue;
    if (file.prefix === undefined) refuse('the name of a migration starts with a number.');
    if (/\.down$/i.test(file.name)) refuse('move this into its migration, after a line "-- pgrecord: down".');
    if (migrations.some(({ name }) => name === file.name)) refuse('another migration has the same name.');
    migrations.push(await readMigration(file));
  }
  return migrations;
}

/** Writes an empty SQL migration named for the time in UTC, and returns its path. */
export async function createMigration(name: string, options: { dir?: string } = {}): Promise<string> {
  checkArity(arguments, 2, 'createMigration');
  checkOptions(options, ['dir'], 'createMigration');
  const { dir = MIGRATIONS_FOLDER } = options;
  const words = typeof name === 'string' && name.replace(/\.sql$/i, '').match(/[\p{L}\p{M}\p{N}-]+/gu);
  if (!words) throw new UsageError('A migration needs a name with a letter or digit in it.');
  await fs.mkdir(dir, { recursive: true });
  const now = BigInt(new Date().toISOString().replace(/\D/g, '').slice(0, 14));
  // After every existing one, even one from the same second.
  const latest = (await listScripts(dir)).findLast(({ prefix }) => prefix !== undefined)?.prefix ?? 0n;
  const file = path.join(dir, `${latest < now ? now : latest + 1n}_${words.join('_')}.sql`);
  await fs.writeFile(file, '\n\n-- pgrecord: down\n', { flag: 'wx' });
  return file;
}
