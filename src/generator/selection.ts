import { TOOL_OPTIONS, type ToolOptions, withToolPool } from '../connection/route/tool-pool.js';
import { UsageError } from '../errors.js';
import { HISTORY_TABLE } from '../sql/names.js';
import { type Catalog, type ForeignKey, readCatalog, type Table } from './catalog.js';

export interface SelectionOptions extends ToolOptions {
  /** By default the one that the URL names, else `public`. */
  schemas?: readonly string[] | undefined;
  allSchemas?: boolean | undefined;
  /** Only these tables and views, each as `name` or `schema.name`. */
  tables?: readonly string[] | undefined;
  exclude?: readonly string[] | undefined;
}

export const SELECTION_OPTIONS = [...TOOL_OPTIONS, 'schemas', 'allSchemas', 'tables', 'exclude'];

export function qualifiedName({ schema, name }: Table): string {
  return `${schema}.${name}`;
}

export function readDatabase(options: ToolOptions): Promise<Catalog> {
  return withToolPool(options, (pool) => readCatalog(pool, options.signal));
}

/**
 * The part of the database that the options choose. A name that matches nothing is an error.
 * @param isLeftOut Says which tables are chosen only if `tables` names them.
 */
export function select(catalog: Catalog, options: SelectionOptions, isLeftOut?: (table: Table) => boolean): Catalog {
  const schemas = options.allSchemas ? catalog.schemas : (options.schemas ?? [catalog.home]);
  const unknown = options.schemas?.find((schema) => !catalog.schemas.includes(schema));
  if (unknown !== undefined) throw new UsageError(`There is no schema "${unknown}".`);
  const place = options.allSchemas ? 'any schema' : `schema ${schemas.join(', ')}`;

  const inSchemas = catalog.tables.filter(({ schema }) => schemas.includes(schema));
  const named = (name: string): Table[] => {
    const found = [
      ...inSchemas.filter((table) => table.name === name),
      ...catalog.tables.filter((table) => qualifiedName(table) === name),
    ];
    if (found.length === 0) throw new UsageError(`There is no table or view "${name}" in ${place}.`);
    return found;
  };
  const byDefault = inSchemas.filter((table) => table.name !== HISTORY_TABLE && !isLeftOut?.(table));
  const chosen = new Set(options.tables?.flatMap(named) ?? byDefault);
  for (const table of options.exclude?.flatMap(named) ?? []) chosen.delete(table);
  if (chosen.size === 0) throw new UsageError(`There are no tables or views to read in ${place}.`);
  const isChosen = ({ from, to }: ForeignKey): boolean => chosen.has(from) && chosen.has(to);
  return {
    ...catalog,
    tables: catalog.tables.filter((table) => chosen.has(table)),
    foreignKeys: catalog.foreignKeys.filter(isChosen),
    periodKeys: catalog.periodKeys.filter(isChosen),
  };
}
