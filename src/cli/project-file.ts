// pgrecord.config.json, which every command reads.
import fs from 'node:fs';
import path from 'node:path';
import { isList, isPlainObject } from '../checks.js';
import type { ToolOptions } from '../connection/session/tool-pool.js';
import { UsageError } from '../errors.js';
import { GENERATE_CHOICES, type GenerateOptions } from '../generator/generate.js';
import { readText } from '../migrate/sql-files/read-text.js';
import type { MigrateOptions } from '../migrate/migrations/session.js';

export const PROJECT_FILE = 'pgrecord.config.json';

export interface Project {
  /** Where the file is; undefined if there is none. */
  readonly folder?: string;
  readonly envFile?: string;
  readonly generate?: Partial<Omit<GenerateOptions, keyof ToolOptions>>;
  readonly migrate?: Pick<MigrateOptions, 'dir' | 'historySchema' | 'direct'>;
  readonly seed?: { dir?: string };
}

type Shape = keyof typeof KINDS | readonly string[] | { readonly [key: string]: Shape };

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const KINDS = {
  'a path': isText,
  'a string': isText,
  'true or false': (value: unknown) => typeof value === 'boolean',
  'a list of strings': (value: unknown) => isList(value) && value.every(isText),
  'an object': isPlainObject,
  'an object of strings': (value: unknown) => isPlainObject(value) && Object.values(value).every(isText),
};

const SHAPE: Shape = {
  envFile: 'a path',
  generate: {
    out: 'a path',
    ...GENERATE_CHOICES,
    schemas: 'a list of strings',
    allSchemas: 'true or false',
    tables: 'a list of strings',
    exclude: 'a list of strings',
    private: 'a list of strings',
    public: 'a list of strings',
    names: 'an object',
    types: 'an object of strings',
  },
  migrate: { dir: 'a path', historySchema: 'a string', direct: 'true or false' },
  seed: { dir: 'a path' },
};

/** Checks a value, and makes its paths relative to the working directory. */
function conform(value: unknown, shape: Shape, place: string, file: string): unknown {
  function refuse(problem: string): never {
    throw new UsageError(`${file}: ${problem}.`);
  }
  if (isList(shape))
    return shape.includes(value as string) ? value : refuse(`${place} must be one of: ${shape.join(', ')}`);
  if (typeof shape === 'string') {
    if (!KINDS[shape](value)) refuse(`${place} must be ${shape}`);
    return shape === 'a path' && !path.isAbsolute(value as string)
      ? path.join(path.dirname(file), value as string)
      : value;
  }
  if (!isPlainObject(value)) refuse(`${place || 'the file'} must be an object`);
  const entries = Object.entries(value).map(([key, inner]) => {
    const at = place ? `${place}.${key}` : key;
    if (!Object.hasOwn(shape, key))
      refuse(`there is no key ${JSON.stringify(at)}. The keys there are ${Object.keys(shape).join(', ')}`);
    return [key, conform(inner, shape[key], at, file)];
  });
  return Object.fromEntries(entries);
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

export function parseProject(text: string, file: string): Project {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new UsageError(`${file} is not JSON: ${(error as Error).message}`);
  }
  return { ...(conform(value, SHAPE, '', file) as Project), folder: path.dirname(file) };
}

/** The options of the file, with each flag that was given in place of its own. */
export function overridden<T extends object>(options: T | undefined, flags: Partial<T>): T {
  return { ...options, ...Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined)) } as T;
}
