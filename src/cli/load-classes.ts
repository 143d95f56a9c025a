import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { UsageError } from '../errors.js';

export type Exports = { [name: string]: unknown };

const importFile = (file: string): Promise<Exports> => import(pathToFileURL(file).href) as Promise<Exports>;

/** The project's tsx, if it has one. Unlike Node, it can follow any way of importing a TypeScript file. */
function findTsx(from: string): string | undefined {
  try {
    return createRequire(from).resolve('tsx');
  } catch {
    return undefined;
  }
}

/** The exports of the folder's index. Undefined if it has none. */
export async function loadClasses(folder: string): Promise<Exports | undefined> {
  const index = ['index.ts', 'index.js'].map((name) => path.resolve(folder, name)).find((file) => fs.existsSync(file));
  if (!index) return undefined;
  const tsx = index.endsWith('.ts') && findTsx(index);
  if (tsx) await importFile(tsx);
  try {
    // A CommonJS module has its exports under `default`.
    const { default: common, 'module.exports': same, ...named } = await importFile(index);
    return { ...(common as Exports), ...named };
  } catch (cause) {
    const remedy = index.endsWith('.ts') && !tsx ? ' For TypeScript, run npm install --save-dev tsx.' : '';
    throw new UsageError(`The classes in ${folder} could not be loaded.${remedy} ${String(cause)}`, { cause });
  }
}

export const noClassesIn = (folder: string): string =>
  `There are no classes in ${folder}. Run pgrecord generate to get them.`;
