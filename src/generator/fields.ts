// What the field of a column declares.
import { UsageError } from '../errors.js';
import type { FieldOptions } from '../record/table/field.js';
import { snakeCase } from '../sql/names.js';
import type { ColumnOptions } from '../types/column.js';
import { builtInTypes, type ColumnType } from '../types/column-types.js';
import type { Catalog, CatalogColumn, Table } from './catalog.js';
import type { Choices } from './choices.js';
import { type Imported, parseImported } from './imported.js';
import { columnId } from './previous.js';
import { stamped } from './timestamps.js';

export interface NumberOptions {
  /** The JavaScript form of `bigint` columns; `'string'` by default. */
  bigint?: 'string' | 'number' | 'bigint' | undefined;
  /** The JavaScript form of `numeric` columns; `'string'` by default. */
  numeric?: 'string' | 'number' | undefined;
}

export interface FieldPlan {
  readonly key: string;
  readonly options: FieldOptions;
  readonly comment: string | null;
  readonly isPrivate: boolean;
  /** The entry of `types`. */
  readonly valueType: Imported | undefined;
  readonly codec: Imported | undefined;
}

/** What all the fields of one run are planned from. */
export interface FieldSources extends NumberOptions {
  readonly types: Catalog['types'];
  readonly choices: Choices;
  /** Where the path of an import may start; see `parseImported`. */
  readonly folders: readonly string[];
}

const BY_NAME = new Map<string, ColumnType>([
  ['citext', 'citext'],
  ['varbit', 'bit'],
  ['name', 'text'],
]);
const SERIALS = new Map<ColumnType, ColumnType>([
  ['smallint', 'smallserial'],
  ['integer', 'serial'],
  ['bigint', 'bigserial'],
]);

export function typeOf(oid: string, types: Catalog['types']): ColumnOptions {
  const { name, base, element, delimiter, labels } = types.get(oid)!;
  if (labels) return { type: 'enum', values: labels };
  if (base) {
    const under = typeOf(base, types);
    // A domain over an enum needs another comparison, which `other` with `values` gets.
    return under.type === 'enum' && !under.array ? { ...under, type: 'other' } : under;
  }
  if (!element) return { type: builtInTypes.get(Number(oid))?.type ?? BY_NAME.get(name) ?? 'other' };
  const inner = typeOf(element, types);
  // An array of arrays by way of a domain, and box[] with its semicolons, stay in text form.
  return inner.array || delimiter !== ',' ? { type: 'other' } : { ...inner, array: true };
}

/** The declaration of a column, with only the options that say something. */
function fieldOptions(table: Table, column: CatalogColumn, key: string, sources: FieldSources): FieldOptions {
  const { type, array, values } = typeOf(column.typeOid, sources.types);
  const serial = column.serial && column.notNull && !array ? SERIALS.get(type) : undefined;
  const isOnly = (names: string[]): boolean => names.length === 1 && names[0] === column.name;
  const as = type === 'bigint' ? sources.bigint : type === 'numeric' ? sources.numeric : undefined;
  const primaryKey = isOnly(table.key);
  return {
    type: serial ?? type,
    array,
    values,
    as: as === 'string' ? undefined : as,
    name: snakeCase(key) === column.name ? undefined : column.name,
    primaryKey: primaryKey || undefined,
    nullable: column.notNull && !primaryKey && !serial ? false : undefined,
    unique: (!primaryKey && table.uniques.some(isOnly)) || undefined,
    hasDefault: (column.hasDefault && !serial && !column.generated) || undefined,
    generated: column.generated || undefined,
  };
}

/** That of the type, else of the type under a domain, else of an array's elements. A codec converts each element. */
function codecOfType(oid: string, sources: FieldSources): string | undefined {
  const type = sources.types.get(oid)!;
  if (type.element && !typeOf(oid, sources.types).array) return undefined;
  const inner = type.base ?? type.element;
  return sources.choices.codecs.get(type) ?? (inner === null ? undefined : codecOfType(inner, sources));
}

export function planField(table: Table, column: CatalogColumn, key: string, sources: FieldSources): FieldPlan {
  const { choices, folders } = sources;
  const options = stamped(table, fieldOptions(table, column, key, sources), choices.stamps.get(column));
  const valueType = choices.types.get(column);
  const codec = choices.codecs.get(column) ?? codecOfType(column.typeOid, sources);
  if (valueType !== undefined && codec !== undefined)
    throw new UsageError(`types: ${table.name}.${column.name} has a codec, and gets its type from that.`);
  return {
    key,
    options: codec === undefined ? options : { ...options, as: undefined },
    comment: column.comment,
    isPrivate: choices.privateColumns.has(columnId(table.schema, table.name, column.name)),
    valueType: valueType === undefined ? undefined : parseImported('types', valueType, folders),
    codec: codec === undefined ? undefined : parseImported('codecs', codec, folders),
  };
}
