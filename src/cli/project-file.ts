// pgrecord.config.json, which every command reads. `schema.json` describes it, for editors and for the check here.
import fs from 'node:fs';
import path from 'node:path';
import schema from '../../schema.json' with { type: 'json' };
import type { ToolOptions } from '../connection/route/tool-pool.js';
import { UsageError } from '../errors.js';
import type { GenerateOptions } from '../generator/generate.js';
import type { MigrateOptions } from '../migrate/migrations/session.js';
import { readText } from '../migrate/sql-files/read-text.js';
import { parseChecked } from './checked-json.js';

export const PROJECT_FILE = 'pgrecord.config.json';

export interface Project {
  /** Where the file is; undefined if there is none. */
  readonly folder?: string;
  readonly envFile?: string;
  readonly generate?: Partial<Omit<GenerateOptions, keyof ToolOptions>>;
  readonly migrate?: Pick<MigrateOptions, 'dir' | 'historySchema' | 'direct' | 'lockTimeout' | 'retries'>;
  readonly seed?: { dir?: string };
}

/** The nearest file from the working directory up to the root of its package. */
function findFile(folder = '.'): string | undefined {
  const file = path.join(folder, PROJECT_FILE);
  if (fs.existsSync(file)) return file;
  const parent = path.join(folder, '..');
  const isTop = fs.existsSync(path.join(folder, 'package.json')) || path.resolve(parent) === path.resolve(folder);
  return isTop ? undefined : findFile(parent);
}

export async function readProject(): Promise<Project> {
  const file = findFile();
  return file === undefined ? {} : parseProject(await readText(file), file);
}

/** A path of the file, which may have been written on Windows, as one from the working directory. */
function pathFrom(file: string, written: string | undefined): string | undefined {
  if (written === undefined) return undefined;
  if (/[\b\f\n\r\t]/.test(written))
    throw new UsageError(`${file}: the path ${JSON.stringify(written)} has a single backslash. Write / in its place.`);
  const portable = written.replaceAll('\\', '/');
  return path.isAbsolute(portable) ? portable : path.join(path.dirname(file), portable);
}

export function parseProject(text: string, file: string): Project {
  const { envFile, generate, migrate, seed } = parseChecked(text, schema, file) as Project;
  return {
    folder: path.dirname(file),
    envFile: pathFrom(file, envFile),
    generate: overridden(generate, { out: pathFrom(file, generate?.out) }),
    migrate: overridden(migrate, { dir: pathFrom(file, migrate?.dir) }),
    seed: overridden(seed, { dir: pathFrom(file, seed?.dir) }),
  };
}

/** The options of the file, with each flag that was given in place of its own. */
export function overridden<T extends object>(options: T | undefined, flags: Partial<T>): T {
  return { ...options, ...Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined)) } as T;
}
