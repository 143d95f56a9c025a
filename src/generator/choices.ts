// The options that name tables and columns, matched against the database. A name that matches nothing is an error.
import { checkOptions } from '../checks.js';
import { UsageError } from '../errors.js';
import type { Catalog, CatalogColumn, CatalogType, ForeignKey, Table } from './catalog.js';
import { columnId, type Previous } from './previous.js';
import { qualifiedName } from './selection.js';
import { type Stamp, stampNames, type Timestamps } from './timestamps.js';

/** The names for one column or foreign key. */
export interface KeyNames {
  field?: string;
  /** The relation from the table that has the key. */
  belongsTo?: string;
  /** The relation back, from the table that the key refers to. */
  has?: string;
  /** In a link table, the relation that leads to the table that this key refers to. */
  manyToMany?: string;
}

export interface ChoiceOptions {
  /** Columns to make private fields, each as `column`, `table.column` or `schema.table.column`. */
  private?: readonly string[] | undefined;
  /** Columns to make public again. One that is private in the folder stays so unless it is named here. */
  public?: readonly string[] | undefined;
  /** For a table, its class. For `table.column`, its `belongsTo` if it is a foreign key, and else its field. */
  names?: { readonly [name: string]: string | KeyNames } | undefined;
  /** For a column, the type of its document or a narrower one for its values: `'Settings from ../settings.js'`. */
  types?: { readonly [column: string]: string } | undefined;
  /** For a column, or for all columns of a type, a codec: `'decimal from ../codecs.js'`. */
  codecs?: { readonly [columnOrType: string]: string } | undefined;
  /** Columns that get no field. */
  skip?: readonly string[] | undefined;
  /** Columns that an insert sets to now, each a name or a list. An update sets those of `updated` too. */
  timestamps?: Timestamps | undefined;
}

export interface Choices {
  readonly classes: ReadonlyMap<Table, string>;
  readonly fields: ReadonlyMap<CatalogColumn, string>;
  readonly relations: ReadonlyMap<ForeignKey, KeyNames>;
  readonly types: ReadonlyMap<CatalogColumn, string>;
  readonly codecs: ReadonlyMap<CatalogColumn | CatalogType, string>;
  readonly skipped: ReadonlySet<CatalogColumn>;
  /** The names in `skip` that match nothing, which is no error: the column may just have been dropped. */
  readonly notSkipped: readonly string[];
  readonly stamps: ReadonlyMap<CatalogColumn, Stamp>;
  /** By `columnId`. It also has columns that are not generated now. */
  readonly privateColumns: ReadonlySet<string>;
  /** Those that the options name as public. */
  readonly publicColumns: ReadonlySet<string>;
}

function isNamed(name: string, schema: string, table: string, column: string): boolean {
  return ['', `${table}.`, `${schema}.${table}.`].some((prefix) => prefix + column === name);
}

function columnsNamed(name: string, tables: readonly Table[]): { id: string; column: CatalogColumn }[] {
  return tables.flatMap(({ schema, name: table, columns }) =>
    columns.flatMap((column) =>
      isNamed(name, schema, table, column.name) ? { id: columnId(schema, table, column.name), column } : [],
    ),
  );
}

function required<T>(found: T[], name: string, purpose: string): T[] {
  if (found.length === 0) throw new UsageError(`There is no column "${name}" to ${purpose}.`);
  return found;
}

function choosePrivate(
  options: ChoiceOptions,
  tables: readonly Table[],
  previous: Previous,
): Pick<Choices, 'privateColumns' | 'publicColumns'> {
  const idsOf = (name: string): string[] => columnsNamed(name, tables).map(({ id }) => id);
  const remembered = (name: string): string[] =>
    [...previous.privateColumns].filter((id) => isNamed(name, ...(JSON.parse(id) as [string, string, string])));
  const hidden = (options.private ?? []).flatMap((name) => required(idsOf(name), name, 'make private'));
  const shown = new Set(
    options.public?.flatMap((name) => required([...idsOf(name), ...remembered(name)], name, 'make public')),
  );
  const privateColumns = new Set([...previous.privateColumns, ...hidden].filter((id) => !shown.has(id)));
  return { privateColumns, publicColumns: shown };
}

function chooseNames(
  { names = {} }: ChoiceOptions,
  { tables, foreignKeys }: Catalog,
): Pick<Choices, 'classes' | 'fields' | 'relations'> {
  const [classes, fields, relations] = [
    new Map<Table, string>(),
    new Map<CatalogColumn, string>(),
    new Map<ForeignKey, KeyNames>(),
  ];
  for (const [name, choice] of Object.entries(names)) {
    const exact = tables.filter((table) => qualifiedName(table) === name);
    const bare = tables.filter((table) => table.name === name);
    const matching =
      exact.length > 0 ? exact : bare.length > 1 ? bare.filter(({ schema }) => schema === 'public') : bare;
    if (typeof choice === 'string' && matching.length > 0) {
      if (!/^\P{Ll}/u.test(choice)) throw new UsageError(`names: the class of ${name} has to start with a capital.`);
      classes.set(matching[0], choice);
      continue;
    }
    const keys = foreignKeys.filter(({ from, columns }) => isNamed(name, from.schema, from.name, columns.join(',')));
    const wanted = typeof choice !== 'string' ? choice : keys.length > 0 ? { belongsTo: choice } : { field: choice };
    checkOptions(wanted, ['field', 'belongsTo', 'has', 'manyToMany'], `names: ${name}`);
    const { field, ...ofRelations } = wanted;
    const columns = columnsNamed(name, tables);
    if (Object.values(wanted).some((value) => typeof value !== 'string'))
      throw new UsageError(`names: each name of ${name} must be a string.`);
    if (Object.keys(ofRelations).length > 0 && keys.length === 0)
      throw new UsageError(`names: there is no foreign key "${name}".`);
    if (field !== undefined && columns.length === 0)
      throw new UsageError(
        `names: there is no table or column "${name}"${bare.length > 0 ? ' in public; put its schema in front' : ''}.`,
      );
    if (field !== undefined) for (const { column } of columns) fields.set(column, field);
    for (const key of keys) relations.set(key, ofRelations);
  }
  return { classes, fields, relations };
}

/** The most exact name of a column comes last, and so wins over `column` alone. */
function byExactness(entries: { readonly [name: string]: string } = {}): [name: string, entry: string][] {
  return Object.entries(entries).sort(([a], [b]) => a.split('.').length - b.split('.').length);
}

/** A name that is both a type's and a column's, such as `date`, means the type. */
function typesOrColumnsNamed(name: string, { tables, types }: Catalog): (CatalogColumn | CatalogType)[] {
  const found = [...types.values()].filter(
    (type) => !type.isRowType && [type.name, type.sqlName, `${type.schema}.${type.name}`].includes(name),
  );
  const named = found.length > 0 ? found : columnsNamed(name, tables).map(({ column }) => column);
  if (named.length === 0) throw new UsageError(`There is no column or type "${name}" to give a codec.`);
  return named;
}

/** @param catalog The whole database, so that the same options serve a run for fewer tables. */
export function readChoices(options: ChoiceOptions, catalog: Catalog, previous: Previous): Choices {
  const columnsTo = (purpose: string, name: string): CatalogColumn[] =>
    required(columnsNamed(name, catalog.tables), name, purpose).map(({ column }) => column);
  const types = byExactness(options.types).flatMap(([name, type]) =>
    columnsTo('give a type', name).map((column) => [column, type] as const),
  );
  const codecs = byExactness(options.codecs).flatMap(([name, codec]) =>
    typesOrColumnsNamed(name, catalog).map((named) => [named, codec] as const),
  );
  const stamps = stampNames(options.timestamps).flatMap(([name, stamp]) =>
    columnsTo('keep as a timestamp', name).map((column) => [column, stamp] as const),
  );
  const { skip = [] } = options;
  const skipped = skip.map((name) => columnsNamed(name, catalog.tables));
  return {
    ...chooseNames(options, catalog),
    ...choosePrivate(options, catalog.tables, previous),
    types: new Map(types),
    codecs: new Map(codecs),
    skipped: new Set(skipped.flat().map(({ column }) => column)),
    notSkipped: skip.filter((_, i) => skipped[i].length === 0),
    stamps: new Map(stamps),
  };
}
