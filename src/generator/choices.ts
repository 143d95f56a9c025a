// The options that name tables and columns, matched against the database. A name that matches nothing is an error.
import { checkOptions } from '../checks.js';
import { UsageError } from '../errors.js';
import type { Catalog, CatalogColumn, ForeignKey, Table } from './catalog.js';
import { wordsOf } from './naming.js';
import { columnId, type Previous } from './previous.js';
import { qualifiedName } from './selection.js';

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
  private?: readonly string[];
  /** Columns to make public again. One that is private in the folder stays so unless it is named here. */
  public?: readonly string[];
  /** For a table, its class. For `table.column`, its `belongsTo` if it is a foreign key, and else its field. */
  names?: { readonly [name: string]: string | KeyNames };
  /** For a JSON column, its type: `'Settings from ../settings.js'`, or one that needs no import. */
  types?: { readonly [column: string]: string };
}

export interface Choices {
  readonly classes: ReadonlyMap<Table, string>;
  readonly fields: ReadonlyMap<CatalogColumn, string>;
  readonly relations: ReadonlyMap<ForeignKey, KeyNames>;
  readonly types: ReadonlyMap<CatalogColumn, string>;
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

/** @param catalog The whole database, so that the same options serve a run for fewer tables. */
export function readChoices(options: ChoiceOptions, catalog: Catalog, previous: Previous): Choices {
  const types = Object.entries(options.types ?? {}).flatMap(([name, type]) =>
    required(columnsNamed(name, catalog.tables), name, 'give a type').map(({ column }) => [column, type] as const),
  );
  return {
    ...chooseNames(options, catalog),
    ...choosePrivate(options, catalog.tables, previous),
    types: new Map(types),
  };
}

const SECRET =
  /(?:^| )(?:pass(?:word|wd|phrase|code)\w*|pwd?|secret|token|salt|otp|totp|ssn|(?:api|private|secret|access|signing|encryption) ?key|(?:recovery|backup) codes?)(?: (?:hash(?:ed)?|digest|salt|secret|encrypted|enc|key|new|current))*$/;

/** Whether the column's name and type suggest that it should be private. */
export function looksSecret({ name, typeName }: CatalogColumn): boolean {
  return (
    SECRET.test(wordsOf(name).join(' ')) && !/^(?:boolean|smallint|integer|bigint|numeric|date|time)/.test(typeName)
  );
}
