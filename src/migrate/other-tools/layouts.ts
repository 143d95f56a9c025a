// Which files of a folder are migrations, and which undo them, by the names that we and other tools give them.
import fs from 'node:fs';
import path from 'node:path';
import { SqlFileError } from '../../errors.js';
import { entriesOf, inOrder, isFolder, type ScriptFile, toScript, versionOf } from '../sql-files/folder.js';
import { inJournalOrder, readJournal, withJournal } from './drizzle.js';
import type { Layout, MigrationFile } from './migration-file.js';
import { asTheirToolHasThem } from './tools.js';
import { FLYWAY_UNDO, isUndoName, pairUndoScripts } from './undo-names.js';

const LAYOUTS: readonly Layout[] = [
  // Prisma
  { up: /^\d[^/]*\/migration\.sql$/i, isUpOnly: true, yieldsTransaction: true },
  // Diesel
  { up: /^(\d[^/]*)\/up\.sql$/i, isUpOnly: true, settings: '$1/metadata.toml', wrapsInTransaction: true },
  // Flyway
  {
    up: /^V\d+(?:[._]\d+)*(?:__[^/]*)?\.sql$/i,
    isUpOnly: true,
    settings: '$&.conf',
    yieldsTransaction: true,
    hasPlaceholders: true,
  },
  // golang-migrate, sqlx
  { up: /^\d[^/]*\.up\.sql$/i, isUpOnly: true, yieldsTransaction: true },
  // Postgrator
  { up: /^\d+\.do\.[^/]*sql$/i, yieldsTransaction: true },
  // Ours, dbmate, goose, node-pg-migrate, sql-migrate, tern
  { up: /^\d[^/]*$/ },
];

/** The first whose pattern matches says what to do with SQL that is in no layout. */
const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [
    /^R__/i,
    'repeatable migrations are not supported. Move it out of this folder, and run it with pgrecord run after migrate up.',
  ],
  [
    /^B\d.*__/i,
    'baseline migrations are not supported. Move it out of this folder, or rename it to V... in place of those that it sums up.',
  ],
  [/^(?:before|after)[A-Z]/, 'callbacks are not supported. Move it out of this folder, and run it with pgrecord run.'],
];
const NEEDS_NUMBER =
  'the name of a migration starts with a number, or is like V1__name.sql. Rename it, or move it out of this folder.';

function toMigration(folder: string, entry: string, script: ScriptFile): MigrationFile {
  const layout = LAYOUTS.find(({ up }) => up.test(entry));
  const isFlyway = layout?.hasPlaceholders || FLYWAY_UNDO.test(script.name);
  const version = isFlyway ? versionOf(script.name.slice(1).split('__')[0]) : script.version;
  if (FLYWAY_UNDO.test(script.name)) return { ...script, version };
  if (!layout) {
    const remedy = REMEDIES.find(([pattern]) => pattern.test(entry))?.[1];
    return { ...script, version, problem: remedy ?? NEEDS_NUMBER, isStray: !remedy && !/^[VU]\d/i.test(entry) };
  }
  const settings = layout.settings && path.join(folder, entry.replace(layout.up, layout.settings));
  return { ...script, ...layout, version, settings: settings && fs.existsSync(settings) ? settings : undefined };
}

function sqlFilesIn(folder: string, entry: string): string[] {
  const at = path.join(folder, entry);
  if (!isFolder(at)) return /\.sql$/i.test(entry) ? [entry] : [];
  // A link may lead in a circle.
  if (entry.includes('/') && fs.lstatSync(at).isSymbolicLink()) return [];
  return entriesOf(at).flatMap((inner) => sqlFilesIn(folder, `${entry}/${inner}`));
}

/** The migration of a subfolder, if it is one, and the SQL files that are no part of it. */
function readSubfolder(folder: string, name: string): [MigrationFile | undefined, string[]] {
  const inside = sqlFilesIn(folder, name);
  const up = inside.find((entry) => LAYOUTS.some((layout) => layout.up.test(entry)));
  if (!up) return [undefined, inside.length === 0 && /^\d/.test(name) ? [`${name}/`] : inside];
  const undo = inside.find((entry) => entry.toLowerCase() === `${name.toLowerCase()}/down.sql`);
  // Diesel writes a time with or without dashes.
  const version = versionOf(name.replace(/^(\d{4})-(\d\d)-(\d\d)-(?=\d{6})/, '$1$2$3'));
  const migration = toMigration(folder, up, { path: path.join(folder, up), name, version, isSql: true });
  return [
    { ...migration, undo: undo && path.join(folder, undo) },
    inside.filter((entry) => entry !== up && entry !== undo),
  ];
}

/** A module without a number is taken for a helper. A SQL file without one has a `problem`, lest it be forgotten. */
export function listMigrations(folder: string): { files: MigrationFile[]; ignored: string[] } {
  const [plain, inFolders, ignored]: [MigrationFile[], MigrationFile[], string[]] = [[], [], []];
  for (const entry of entriesOf(folder)) {
    if (isFolder(path.join(folder, entry))) {
      const [migration, others] = readSubfolder(folder, entry);
      if (migration) inFolders.push(migration);
      ignored.push(...others);
      continue;
    }
    const script = toScript(folder, entry);
    if (script && (script.isSql || script.version.length > 0)) plain.push(toMigration(folder, entry, script));
    else if (/^V?\d/i.test(entry) && !/\.(?:sql\.conf|d\.[cm]?ts|[cm]?[jt]s\.map)$/i.test(entry)) ignored.push(entry);
  }
  const journal = readJournal(folder);
  const loose = journal ? withJournal(folder, plain, journal) : plain;
  pairUndoScripts(
    loose,
    ignored.filter((name) => !name.includes('/')),
  );
  for (const file of loose) file.isIgnored &&= !file.isUndo;
  const files = [...loose, ...inFolders].sort(inOrder);
  return { files: journal ? inJournalOrder(files, journal) : asTheirToolHasThem(folder, files), ignored };
}

/** For a folder without a migration, where SQL or code shows that it is the wrong folder or an unknown layout. */
export function checkIsEmpty(folder: string, ignored: readonly string[]): void {
  const script = ignored.find((name) => /\.(?:sql|go|java)$/i.test(name));
  const inner = subfoldersWithMigrations(folder);
  if (inner.length > 0)
    throw new SqlFileError(
      folder,
      undefined,
      `the folder itself has no migration. Name ${inner.join(' or ')} with --dir, or as migrate.dir in the project file.`,
    );
  if (script)
    throw new SqlFileError(
      folder,
      undefined,
      `the folder has ${script}, but no migration. That is a numbered SQL file or module, or NAME/migration.sql or NAME/up.sql with a numbered NAME.`,
    );
}

/** By its path within the folder alone. */
export function isMigration(entry: string): boolean {
  const name = /^(.*)\.(?:sql|[cm]?[jt]s)$/i.exec(entry)?.[1];
  return name !== undefined && !isUndoName(name) && LAYOUTS.some(({ up }) => up.test(entry));
}

export function holdsMigrations(folder: string): boolean {
  const entries = entriesOf(folder).flatMap((entry) =>
    isFolder(path.join(folder, entry)) ? sqlFilesIn(folder, entry) : entry,
  );
  return entries.some(isMigration);
}

/** The outermost ones, a few levels deep. */
export function subfoldersWithMigrations(folder: string, depth = 4): string[] {
  const inner = entriesOf(folder)
    .map((entry) => path.posix.join(folder, entry))
    .filter(isFolder);
  return inner.flatMap((one) =>
    holdsMigrations(one) ? one : depth > 1 ? subfoldersWithMigrations(one, depth - 1) : [],
  );
}
