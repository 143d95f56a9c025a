// The `base`, or an entry of `types` or `codecs`, such as `Settings from ../settings.js`.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../errors.js';

export interface Imported {
  /** A type or an expression. */
  readonly code: string;
  /** The module that exports the name which `code` starts with, as the generated files refer to it. */
  readonly from: string | undefined;
}

/** For each option, an example and what its code has to match. Only a type can do without a module. */
const FORMS = {
  types: ['Settings from ../settings.js', /./],
  codecs: ['decimal from ../codecs.js', /^[\p{ID_Start}$_]/u],
  base: ['AppModel from ../base.js', /^(?!default$)[\p{ID_Start}$_][\p{ID_Continue}$]*$/u],
} as const;

function exists(file: string): boolean {
  const stem = file.replace(/\.[cm]?[jt]sx?$/, '');
  const endings = ['.ts', '.tsx', '.mts', '.cts', '.d.ts', '.js', '.mjs', '.cjs', '/index.ts', '/index.js'];
  return endings.some((ending) => fs.existsSync(stem + ending));
}

/** @param folders That of the generated files, then others from which a relative path may have been meant. */
export function parseImported(option: keyof typeof FORMS, text: string, folders: readonly string[]): Imported {
  const [, code, written] = /^\s*([^]*?)(?:\s+from\s+['"]?([^\s'"]+)['"]?)?\s*$/.exec(text)! as (string | undefined)[];
  const [example, form] = FORMS[option];
  if (!code || !form.test(code) || (option !== 'types' && written === undefined))
    throw new UsageError(`${option}: expected an entry such as "${example}", got ${JSON.stringify(text)}.`);
  const from = written?.replaceAll('\\', '/');
  const base = from?.startsWith('.') ? folders.find((folder) => exists(path.resolve(folder, from))) : undefined;
  if (base === undefined && option !== 'types' && from!.startsWith('.'))
    throw new UsageError(`${option}: there is no module ${from}, from ${folders.join(' or from ')}.`);
  if (base === undefined) return { code, from };
  const relative = path.relative(folders[0], path.resolve(base, from!)).replaceAll(path.sep, '/');
  return { code, from: relative.startsWith('.') ? relative : `./${relative}` };
}
