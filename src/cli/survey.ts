// What `init` can tell from the files of the project in the working directory.
import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'jsonc-parser';
import { isGenerated } from '../generator/output.js';
import type { ImportExtension, Language } from '../generator/render.js';
import { holdsMigrations, subfoldersWithMigrations } from '../migrate/other-tools/layouts.js';
import { isFolder } from '../migrate/sql-files/folder.js';
import { type Project, PROJECT_FILE } from './project-file.js';

const ENV_FILES = ['.env.local', '.env', '.env.development.local', '.env.development'];
const MIGRATION_FOLDERS = [
  'migrations',
  'db/migrations',
  'database/migrations',
  'prisma/migrations',
  'drizzle',
  'supabase/migrations',
  'sql/migrations',
  'src/migrations',
];

function textOf(file: string): string {
  return fs.statSync(file, { throwIfNoEntry: false })?.isFile() ? fs.readFileSync(file, 'utf8') : '';
}

/** Whether the folder is another project's. A `package.json` with nothing but `type` only says how Node reads it. */
function isOtherProject(folder: string): boolean {
  const manifest = path.join(folder, 'package.json');
  const isPackage = fs.existsSync(manifest) && !/^\s*\{\s*"type"\s*:\s*"\w+"\s*\}\s*$/.test(textOf(manifest));
  return isPackage || fs.existsSync(path.join(folder, PROJECT_FILE));
}

/** Whether a path from the working directory leads into no other project. */
function isOwn(folder: string): boolean {
  return folder === '.' || (!isOtherProject(folder) && isOwn(path.dirname(folder)));
}

/** The project's own files, or those in any folder that `enters` takes, a few levels deep. */
function filesIn(folder: string, depth = 4, enters = (inner: string) => !isOtherProject(inner)): string[] {
  return fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (/^(?:\.|(?:node_modules|dist|build|out|coverage)$)/.test(entry.name)) return [];
    const file = path.posix.join(folder, entry.name);
    return !entry.isDirectory() ? file : depth > 0 && enters(file) ? filesIn(file, depth - 1, enters) : [];
  });
}

export function findEnvFile(): string | undefined {
  const setting = (names: string): string | undefined =>
    ENV_FILES.find((file) => new RegExp(`^\\s*(?:export\\s+)?${names}\\s*=`, 'm').test(textOf(file)));
  const named = setting('DATABASE_URL') ?? setting('PG[A-Z]+');
  return named ?? (fs.existsSync('.env') ? '.env' : undefined);
}

const OF_SOMETHING_ELSE = /mysql|maria|sqlite|mssql|oracle|clickhouse|archive|\bold\b|seed|fixture|test|\bdown\b/i;

/** The one subfolder with migrations. Of one for each kind of database, it is PostgreSQL's. */
function theOneInside(folder: string): string | undefined {
  const all = subfoldersWithMigrations(folder).filter(
    (one) => isOwn(one) && !OF_SOMETHING_ELSE.test(one.slice(folder.length)),
  );
  const inner = all.length > 1 ? all.filter((one) => /postgres|\bpg(?:sql|x)?\b/i.test(one.slice(folder.length))) : all;
  return inner.length === 1 ? inner[0] : undefined;
}

/** Drizzle's folder can be anywhere, and is known by its journal. A folder with migrations comes before any other. */
export function findMigrations(): string {
  const journals = filesIn('.', 6).filter((file) => file.endsWith('/meta/_journal.json'));
  const folders = [...journals.map((file) => path.posix.join(file, '../..')), ...MIGRATION_FOLDERS].filter(
    (folder) => isFolder(folder) && isOwn(folder),
  );
  return (
    folders.find(holdsMigrations) ??
    folders.map(theOneInside).find(Boolean) ??
    folders.find((folder) => filesIn(folder).some((file) => /\.sql$/i.test(file))) ??
    folders.find((folder) => folder !== 'drizzle') ??
    MIGRATION_FOLDERS.find(isOwn)!
  );
}

/** From the working directory up. */
function parentFolders(): string[] {
  return path
    .resolve('.')
    .split(path.sep)
    .map((_, depth) => '../'.repeat(depth) || './');
}

/** The path of a file of the installed package. In a workspace, `node_modules` may be further up. */
export function findInPackage(name: string): string {
  const file = `node_modules/pgrecord/${name}`;
  return (parentFolders().find((parent) => fs.existsSync(parent + file)) ?? './') + file;
}

/** The folders of classes that the project files above and below the working directory name, wherever those are. */
function outsOfOthers(): string[] {
  const below = filesIn('.', 4, () => true).filter((file) => path.basename(file) === PROJECT_FILE);
  return [...below, ...parentFolders().map((parent) => parent + PROJECT_FILE)].flatMap((file) => {
    const out = (parse(textOf(file).trim()) as Project | undefined)?.generate?.out;
    return typeof out === 'string' ? path.resolve(path.dirname(file), out.replaceAll('\\', '/')) : [];
  });
}

/** The folder that the generator has written for this project, else one that is free. */
export function findOut(): string {
  const taken = outsOfOthers();
  const isFree = (folder: string): boolean => !taken.includes(path.resolve(folder));
  const written = filesIn('.')
    .filter(
      (file) => /(?:^|\/)index\.[jt]s$/.test(file) && isGenerated(path.basename(file), textOf(file).split(/\r?\n/, 1)),
    )
    .map((index) => path.posix.dirname(index));
  const folders = ['models', 'records', 'db-models']
    .map((name) => (isFolder('src') && isOwn('src') ? `src/${name}` : name))
    .filter(isFree);
  return (
    written.find(isFree) ??
    folders.find((folder) => !fs.existsSync(folder) || fs.readdirSync(folder).length === 0) ??
    folders[0]
  );
}

/** Each tool has one way of naming a TypeScript file in an import that it can follow. */
export function findStyle(chosen?: Language): { lang: Language; importExtension: ImportExtension } {
  const manifest = textOf('package.json');
  const uses = (...names: string[]): boolean => names.some((name) => new RegExp(`"${name}"\\s*:`).test(manifest));
  const files = filesIn('.');
  const tsconfig = files
    .filter((file) => /^tsconfig[^/]*\.json$/.test(file))
    .map(textOf)
    .join('\n')
    .replace(/^\s*\/\/.*/gm, '');
  const isTyped = tsconfig !== '' || uses('typescript', 'tsx') || files.some((file) => /\.[cm]?tsx?$/.test(file));
  const lang = chosen ?? (isTyped || !files.some((file) => /\.[cm]?jsx?$/.test(file)) ? 'ts' : 'js');
  if (lang === 'js') return { lang, importExtension: 'js' };

  const needsExtension = /"type"\s*:\s*"module"/.test(manifest) && /"module"\s*:\s*"node(?:\d\d|next)"/i.test(tsconfig);
  if (uses('next', 'jest', 'ts-jest') && !needsExtension) return { lang, importExtension: 'none' };
  const allowsTs = /"(?:allowImportingTsExtensions|rewriteRelativeImportExtensions)"\s*:\s*true/.test(tsconfig);
  const strips = /\bnode (?![^"]*(?:tsx|ts-node))[^"]*\.ts\b/.test(manifest);
  return { lang, importExtension: allowsTs || strips || (tsconfig === '' && !uses('typescript')) ? 'ts' : 'js' };
}
