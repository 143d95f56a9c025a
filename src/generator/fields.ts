import type { FieldOptions } from '../record/table/field.js';
import { snakeCase } from '../sql/names.js';
import type { ColumnOptions } from '../types/column.js';
import { builtInTypes, type ColumnType } from '../types/column-types.js';
import type { Catalog, CatalogColumn, Table } from './catalog.js';

export interface NumberOptions {
  /** The JavaScript form of `bigint` columns; `'string'` by default. */
  bigint?: 'string' | 'number' | 'bigint';
  /** The JavaScript form of `numeric` columns; `'string'` by default. */
  numeric?: 'string' | 'number';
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

function typeOf(oid: string, types: Catalog['types']): ColumnOptions {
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
export function fieldOptions(
  table: Table,
  column: CatalogColumn,
  key: string,
  types: Catalog['types'],
  numbers: NumberOptions,
): FieldOptions {
  const { type, array, values } = typeOf(column.typeOid, types);
  const serial = column.serial && column.notNull && !array ? SERIALS.get(type) : undefined;
  const isOnly = (names: string[]): boolean => names.length === 1 && names[0] === column.name;
  const as = type === 'bigint' ? numbers.bigint : type === 'numeric' ? numbers.numeric : undefined;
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
