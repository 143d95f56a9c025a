import fs from 'node:fs';
import { AbortError, UsageError } from '../errors.js';
import type { Catalog, Table } from '../generator/catalog.js';
import { isHistoryTable } from '../generator/history-tables.js';
import { readFolder } from '../generator/output.js';
import { columnId, type Previous, type PreviousClass, readPrevious } from '../generator/previous.js';
import type { Language } from '../generator/render.js';
import { looksSecret } from '../generator/secrets.js';
import { qualifiedName, readDatabase, select } from '../generator/selection.js';
import { proposeTimestamps } from '../generator/timestamps.js';
import { inert } from '../inert.js';
import { holdsMigrations, subfoldersWithMigrations } from '../migrate/other-tools/layouts.js';
import { command } from './command.js';
import { keepOutOfGit, planForUrl, saveUrl } from './keep-url.js';
import { parseProject, PROJECT_FILE } from './project-file.js';
import { SELECTION_FLAGS, SELECTION_HELP, selectionOf } from './selection-flags.js';
import { findEnvFile, findInPackage, findMigrations, findOut, findStyle } from './survey.js';
import { print } from './terminal.js';

/** Those of an earlier run, else the default one, unless only others have tables. */
function chooseSchemas({ tables, home }: Catalog, earlier: readonly PreviousClass[]): string[] | undefined {
  const inUse = earlier.length > 0 ? earlier : tables.filter((table) => !isHistoryTable(table));
  const schemas = [...new Set(inUse.map(({ schema }) => schema))];
  const isHome = schemas.every((schema) => schema === home) || (earlier.length === 0 && schemas.includes(home));
  return isHome ? undefined : schemas;
}

/** The columns that are private in the folder, and those that look as if they should be. */
function proposePrivate(tables: readonly Table[], previous: Previous): string[] {
  return tables.flatMap((table) =>
    table.columns
      .filter(
        (column) =>
          previous.privateColumns.has(columnId(table.schema, table.name, column.name)) || looksSecret(table, column),
      )
      .map(({ name }) => `${table.schema === 'public' ? table.name : qualifiedName(table)}.${name}`),
  );
}

const isDatabaseNamed = (): boolean =>
  ['DATABASE_URL', 'PGHOST', 'PGPORT', 'PGDATABASE', 'PGUSER'].some((name) => process.env[name]);

function offerPglite(cause: Error): never {
  if (cause instanceof AbortError) throw cause;
  throw new UsageError(
    `No database is named, and the default one cannot be used (${cause.message}). Put DATABASE_URL in .env, or to ` +
      'start with no server, on PGlite: npm install --save-dev @electric-sql/pglite && npx pgrecord init --url pglite:.data',
    { cause },
  );
}

export const initCommand = command({
  summary: `Write ${PROJECT_FILE} for this project and its database`,
  help: `Usage: pgrecord init [options]

  Each of these replaces what it would find out:
  --out DIR           The folder for the classes
  --lang ts|js        TypeScript or ES modules
  --import-extension E
                      js, ts or none: how the generated files import each other${SELECTION_HELP}`,
  flags: {
    ...SELECTION_FLAGS,
    out: { type: 'string' },
    lang: { type: 'string' },
    'import-extension': { type: 'string' },
  },
  arguments: [0, 0],
  project() {
    if (fs.existsSync(PROJECT_FILE))
      throw new UsageError(`${PROJECT_FILE} is there already. Edit it, or remove it first.`);
    return Promise.resolve({ envFile: findEnvFile() });
  },
  async run(flags, _, connection, found) {
    const reading = readDatabase(connection);
    const catalog = await (flags.url !== undefined || isDatabaseNamed() ? reading : reading.catch(offerPglite));
    const url = flags.url ?? process.env.DATABASE_URL;
    const { saves: savesUrl, warning } = flags.url
      ? await planForUrl(flags.url, found.envFile ?? '.env')
      : { saves: false };
    const envFile = found.envFile ?? (savesUrl ? '.env' : undefined);
    const out = flags.out?.replaceAll('\\', '/') ?? findOut();
    const files = await readFolder(out);
    const previous = readPrevious(out, files);
    const earlier = [...previous.classes.values()];
    const selection = selectionOf(flags, { generate: { schemas: chooseSchemas(catalog, earlier) } });
    const isEmpty = catalog.tables.every(isHistoryTable);
    const tables = isEmpty ? [] : select(catalog, selection).tables;
    const formOf = (type: string): string | undefined =>
      earlier.flatMap(({ fields }) => fields).find((field) => field.as && field.type.startsWith(type))?.as;
    const style = findStyle(
      (flags.lang ?? (earlier.length > 0 ? (files.has('index.js') ? 'js' : 'ts') : undefined)) as Language,
    );
    const hidden = proposePrivate(tables, previous);
    const importExtension = flags['import-extension'] ?? style.importExtension;
    const generate = {
      out,
      lang: style.lang,
      importExtension,
      ...selection,
      bigint: formOf('big'),
      numeric: formOf('numeric'),
      private: hidden,
      timestamps: proposeTimestamps(tables),
    };
    const dir = findMigrations();
    const project = {
      $schema: findInPackage('schema.json'),
      envFile,
      generate,
      migrate: { dir, lockTimeout: '2s', retries: 5 },
    };
    const text = JSON.stringify(project, null, 2);
    parseProject(text, PROJECT_FILE);
    fs.writeFileSync(PROJECT_FILE, `${text}\n`, { flag: 'wx' });
    if (savesUrl) await saveUrl(url!, envFile!);
    const ignored = await keepOutOfGit(envFile, url);
    fs.mkdirSync(dir, { recursive: true });
    const hasMigrations = holdsMigrations(dir);
    const inner = hasMigrations ? [] : subfoldersWithMigrations(dir);

    const others = new Set(
      catalog.tables
        .filter((table) => !isHistoryTable(table))
        .flatMap(({ schema }) => (tables.some((table) => table.schema === schema) ? [] : schema)),
    );
    const lines = [
      `Wrote ${PROJECT_FILE}:`,
      ...text.split('\n'),
      savesUrl && `Put the URL in ${envFile}, as DATABASE_URL. To move to another database, change that line.`,
      warning,
      ignored.length > 0 && `Added to .gitignore: ${ignored.join(', ')}.`,
      inner.length > 0 &&
        `The folder ${dir} has no migration itself. Set "dir" to the one that has yours: ${inner.join(', ')}.`,
      hidden.length > 0 && 'Check the list of private columns, which goes by their names.',
      generate.timestamps && 'Check the timestamps, which go by their names. Writes will set those columns to now.',
      !isEmpty && others.size > 0 && `To read other schemas too, list them in "schemas": ${[...others].join(', ')}.`,
      earlier.length > 0 &&
        !previous.ownClasses &&
        `The next generate turns the classes in ${out} into models of your own, with the same names.`,
      `The library on one page, for you or a coding assistant: ${findInPackage('docs/overview.md')}`,
      `Next: npx pgrecord ${!isEmpty ? 'generate' : hasMigrations ? 'migrate up' : 'migrate create NAME'}`,
    ];
    await print(lines.map((line) => (line ? `${inert(line)}\n` : '')).join(''));
  },
});
