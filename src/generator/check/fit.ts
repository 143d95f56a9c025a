// Whether what a class declares fits its table. `check` and `migrate check` both ask this.
import type pg from 'pg';
import { rows } from '../../connection/raw.js';
import type { FieldOptions } from '../../record/table/field.js';
import { abilitiesOf } from '../../types/abilities.js';
import type { ColumnOptions } from '../../types/column.js';
import { codecOf, type ColumnType } from '../../types/column-types.js';
import type { Catalog, CatalogColumn, Table } from '../catalog.js';
import { typeOf } from '../fields.js';
import { isNeededByInsert } from '../skip.js';

export interface DeclaredField extends Omit<FieldOptions, 'codec'> {
  readonly key: string;
  readonly column: string;
  readonly hasCodec: boolean;
  /** The class gives it a value in an insert that has none. */
  readonly isFilled: boolean;
}

export interface DeclaredClass {
  readonly name: string;
  /** The quoted table, with its schema if the class names one. */
  readonly sql: string;
  readonly isReadOnly: boolean;
  readonly fields: readonly DeclaredField[];
}

export interface Misfit {
  /** The class is in trouble only with values that the table may not hold yet, if it is `wider` or `null`. */
  readonly kind: 'table' | 'column' | 'type' | 'label' | 'wider' | 'null' | 'needed' | 'default';
  /** A sentence that starts with the class and the field. */
  readonly text: string;
}

/** For each class, the OID of the table that it means under the session's search path, or null. */
export async function oidsOf(conn: pg.ClientBase, classes: readonly DeclaredClass[]): Promise<(string | null)[]> {
  const text =
    'SELECT to_regclass(name)::oid AS oid FROM unnest($1::text[]) WITH ORDINALITY AS t (name, at) ORDER BY at';
  const found = await rows<{ oid: string | null }>(text, [classes.map(({ sql }) => sql)], { conn });
  return found.map(({ oid }) => oid);
}

/** Types that convert alike, as all that stay text do. */
const kindOfType = (type: ColumnType): object => codecOf(type === 'jsonb' ? 'json' : type);

function typeMisfit(field: DeclaredField, column: ColumnOptions): 'type' | 'wider' | undefined {
  const takesAnyText = field.type === 'other' || field.hasCodec;
  if (Boolean(field.array) !== Boolean(column.array)) return takesAnyText && !field.array ? undefined : 'type';
  if (takesAnyText || kindOfType(field.type) === kindOfType(column.type)) return undefined;
  const [own, stored] = [field.type, column.type].map((type) => abilitiesOf(type).bytes);
  if (own && stored) return own < stored ? 'wider' : undefined;
  if (!stored) return 'type';
  // A float has all the digits of an integer, and not all those of a bigint.
  if (field.type === 'double' || field.type === 'real') return stored > 4 ? 'wider' : undefined;
  return field.type === 'numeric' ? undefined : 'type';
}

function saysNotNull({ nullable, primaryKey, type }: DeclaredField): boolean {
  return nullable === false || primaryKey === true || type.endsWith('serial');
}

function* misfitsOfField(
  field: DeclaredField,
  column: CatalogColumn,
  table: Table,
  types: Catalog['types'],
): Generator<[Misfit['kind'], string]> {
  const name = `${table.name}.${column.name}`;
  const stored = typeOf(column.typeOid, types);
  const kind = typeMisfit(field, stored);
  if (kind)
    yield [
      kind,
      `the column ${name} is ${column.typeName}, which a field of type ${field.type}${field.array ? '[]' : ''} cannot carry`,
    ];
  const gone = stored.values ? (field.values ?? []).filter((label) => !stored.values!.includes(label)) : [];
  if (gone.length > 0)
    yield ['label', `the type of ${name} has no label ${gone.map((label) => `'${label}'`).join(', ')}`];
  if (field.isFilled && column.generated)
    yield ['type', `the database generates ${name}, and the class gives it a value`];
  // The catalog takes any column of a view for nullable.
  if (saysNotNull(field) && !column.notNull && !table.isView)
    yield ['null', `the column ${name} allows NULL, and the field does not`];
}

/** @param table Undefined if there is none of that name. */
export function misfitsOf(declared: DeclaredClass, table: Table | undefined, types: Catalog['types']): Misfit[] {
  const { name, sql, fields, isReadOnly } = declared;
  if (!table) return [{ kind: 'table', text: `${name}: there is no table ${sql.replaceAll('"', '')}.` }];
  const misfits: Misfit[] = [];
  for (const field of fields) {
    const add = (kind: Misfit['kind'], text: string): void =>
      void misfits.push({ kind, text: `${name}.${field.key}: ${text}.` });
    const column = table.columns.find((one) => one.name === field.column);
    if (!column) add('column', `there is no column ${table.name}.${field.column}`);
    else for (const [kind, text] of misfitsOfField(field, column, table, types)) add(kind, text);
    const countsOnDefault = (field.hasDefault || field.generated || field.type.endsWith('serial')) && !field.isFilled;
    if (column && countsOnDefault && !isReadOnly && isNeededByInsert(table, column))
      add(
        'default',
        `the column ${table.name}.${column.name} is NOT NULL and has no default, which the field counts on`,
      );
  }
  for (const column of isReadOnly ? [] : table.columns) {
    if (!isNeededByInsert(table, column) || fields.some((field) => field.column === column.name)) continue;
    misfits.push({
      kind: 'needed',
      text: `${name}: an insert needs the column ${table.name}.${column.name}, and the class has no field for it.`,
    });
  }
  return misfits;
}
