import { checkArity, checkOptions } from '../checks.js';
import { UsageError } from '../errors.js';
import type { CatalogColumn, Table } from './catalog.js';
import { fieldOptions, type NumberOptions } from './fields.js';
import { fileNamer, nameClasses, nameFields } from './naming.js';
import { type FileChange, synchronize } from './output.js';
import { type NamedTable, planRelations } from './relations.js';
import { type Language, renderClass, renderIndex } from './render.js';
import { qualifiedName, readSelection, SELECTION_OPTIONS, type SelectionOptions } from './selection.js';

export interface GenerateOptions extends SelectionOptions, NumberOptions {
  /** The folder for the classes. */
  out: string;
  /** `'ts'` by default; `'js'` writes ES modules. */
  lang?: Language;
  /** Columns to make private fields, each as `column`, `table.column` or `schema.table.column`. */
  private?: readonly string[];
  /** Writes nothing, and only reports the changes. */
  check?: boolean;
}

export interface GenerateResult {
  classes: string[];
  /** Empty if the folder was up to date. */
  changes: FileChange[];
}

const CHOICES = { lang: ['ts', 'js'], bigint: ['string', 'number', 'bigint'], numeric: ['string', 'number'] };

function validate(options: GenerateOptions): void {
  checkOptions(options, ['out', 'private', 'check', ...Object.keys(CHOICES), ...SELECTION_OPTIONS], 'generate');
  if (typeof options.out !== 'string' || options.out === '')
    throw new UsageError('generate needs out, the folder to write to.');
  for (const [name, choices] of Object.entries(CHOICES)) {
    const choice = options[name as keyof typeof CHOICES];
    if (choice !== undefined && !choices.includes(choice))
      throw new UsageError(`${name} must be one of: ${choices.join(', ')}.`);
  }
}

function privateColumns(tables: readonly Table[], names: readonly string[]): Set<CatalogColumn> {
  const matching = names.flatMap((name) => {
    const found = tables.flatMap((table) =>
      table.columns.filter((column) =>
        ['', `${table.name}.`, `${qualifiedName(table)}.`].some((prefix) => prefix + column.name === name),
      ),
    );
    if (found.length === 0) throw new UsageError(`There is no column "${name}" to make private.`);
    return found;
  });
  return new Set(matching);
}

/** Writes a record class for each table and view, and an index that exports them all. */
export async function generate(options: GenerateOptions): Promise<GenerateResult> {
  checkArity(arguments, 1, 'generate');
  validate(options);
  const { lang = 'ts' } = options;
  const { tables, foreignKeys, types } = await readSelection(options);
  const hidden = privateColumns(tables, options.private ?? []);
  const classNames = nameClasses(tables);
  const fileOf = fileNamer();
  const classes = tables.map((table): NamedTable => {
    const className = classNames.get(table)!;
    return { table, className, file: fileOf(className), ...nameFields(table), relations: [] };
  });
  planRelations(new Map(classes.map((named) => [named.table, named])), foreignKeys);

  const sources = new Map<string, string[]>();
  for (const named of classes) {
    const { table } = named;
    const keyOf = (column: CatalogColumn): string => named.keys.get(column.name)!;
    const fields = table.columns.map((column) => ({
      key: keyOf(column),
      options: fieldOptions(table, column, keyOf(column), types, options),
      comment: column.comment,
    }));
    const privateKeys = table.columns.filter((column) => hidden.has(column)).map(keyOf);
    sources.set(`${named.file}.${lang}`, renderClass({ ...named, fields, privateKeys }, lang));
  }
  sources.set(`index.${lang}`, renderIndex(classes));
  return {
    classes: classes.map(({ className }) => className),
    changes: await synchronize(options.out, sources, options.check === true),
  };
}
