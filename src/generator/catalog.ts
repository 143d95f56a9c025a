// Reads the shape of a database from pg_catalog, in four queries whatever its size.
import type pg from 'pg';
import { schemaOfPool } from '../connection/driver/url.js';
import { rows } from '../connection/raw.js';
import { transaction } from '../connection/transaction/transact.js';

export interface CatalogType {
  oid: string;
  schema: string;
  name: string;
  /** As SQL spells it, such as `bigint` for `int8`. */
  sqlName: string;
  /** It is the type of the rows of a table or view. */
  isRowType: boolean;
  /** For a domain, the type under it. */
  base: string | null;
  /** For an array, its element's type. */
  element: string | null;
  delimiter: string;
  notNull: boolean;
  hasDefault: boolean;
  labels: string[] | null;
}

export interface CatalogColumn {
  name: string;
  typeOid: string;
  /** As SQL spells it. */
  typeName: string;
  notNull: boolean;
  hasDefault: boolean;
  serial: boolean;
  generated: boolean;
  /** Whether a BEFORE trigger of that event assigns it, as far as the trigger's text shows. */
  setByTrigger: { insert: boolean; update: boolean };
  comment: string | null;
}

export interface Table {
  oid: string;
  schema: string;
  name: string;
  isView: boolean;
  comment: string | null;
  columns: CatalogColumn[];
  /** The columns of each plain unique index, the primary key's first. */
  uniques: string[][];
  /** The primary key, else the narrowest unique index over NOT NULL columns, else nothing. */
  key: string[];
}

export interface ForeignKey {
  from: Table;
  columns: string[];
  to: Table;
  references: string[];
}

export interface Catalog {
  /** The schema that the URL names, else `public`. */
  home: string;
  schemas: string[];
  tables: Table[];
  foreignKeys: ForeignKey[];
  /** Foreign keys with a PERIOD, which match by containment and not by equality. */
  periodKeys: ForeignKey[];
  types: Map<string, CatalogType>;
}

const columnNames = (table: string, numbers: string): string => `ARRAY(
  SELECT a.attname::text FROM unnest(${numbers}) WITH ORDINALITY k (number, position)
  JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number ORDER BY k.position)`;

const SCHEMAS = `SELECT nspname AS name FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'`;

const TYPES = `
  SELECT t.oid, n.nspname AS schema, t.typname AS name, format_type(t.oid, NULL) AS sql_name,
    EXISTS (SELECT FROM pg_class WHERE oid = t.typrelid AND relkind <> 'c') AS is_row_type,
    nullif(t.typbasetype, 0) AS base, e.oid AS element, t.typdelim AS delimiter,
    t.typnotnull AS not_null, t.typdefault IS NOT NULL AS has_default,
    CASE WHEN t.typtype = 'e' THEN
      ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END AS labels
  FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace LEFT JOIN pg_type e ON e.typarray = t.oid`;

/** From PostgreSQL 18 on, a NOT NULL can leave out the rows that were there before it, or those of child tables. */
const LOOSE_NOT_NULL = `SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND conkey = ARRAY[a.attnum]
  AND (NOT convalidated OR connoinherit AND c.relhassubclass)`;

/** The bits of `tgtype` are 1 for each row, 2 before, 4 insert and 16 update. */
const BEFORE_TRIGGERS = `SELECT json_agg(json_build_object('insert', tgtype & 4 > 0, 'update', tgtype & 16 > 0,
    'source', prosrc, 'firstArgument', split_part(encode(tgargs, 'escape'), '\\000', 1)))
  FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE tgrelid = c.oid AND tgtype & 3 = 3 AND tgenabled IN ('O', 'A')`;

const tablesWhere = (test: string): string => `
  SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind IN ('v', 'm') AS is_view,
    obj_description(c.oid, 'pg_class') AS comment,
    (SELECT json_agg(json_build_object(
        'name', a.attname, 'typeOid', a.atttypid, 'typeName', format_type(a.atttypid, NULL),
        'notNull', a.attnotnull AND NOT EXISTS (${LOOSE_NOT_NULL}),
        'hasDefault', a.atthasdef OR a.attidentity <> '', 'generated', a.attgenerated <> '' OR a.attidentity = 'a',
        'serial', coalesce(pg_get_expr(d.adbin, d.adrelid) ~ '^nextval\\(', false),
        'comment', col_description(c.oid, a.attnum)) ORDER BY a.attnum)
      FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
      WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
    (SELECT json_agg(${columnNames('c.oid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')}
        ORDER BY NOT i.indisprimary, i.indnkeyatts, i.indkey::text)
      FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid
        AND i.indpred IS NULL AND i.indexprs IS NULL) AS uniques,
    (${BEFORE_TRIGGERS}) AS triggers
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${test} ORDER BY n.nspname, c.relname`;

// Partitions, and tables that belong to an extension, are left out.
const TABLES_OF_SCHEMAS = tablesWhere(`NOT c.relispartition AND n.nspname = ANY ($1) AND NOT EXISTS (
  SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`);
const TABLES_BY_OID = tablesWhere('c.oid = ANY ($1)');

const FOREIGN_KEYS = `
  SELECT DISTINCT conrelid AS from, ${columnNames('conrelid', 'conkey')} COLLATE "C" AS columns,
    confrelid AS to, ${columnNames('confrelid', 'confkey')} AS references, confrelid::regclass::text COLLATE "C" AS target,
    -- PostgreSQL 18 added this column.
    to_jsonb(k) @> '{"conperiod": true}' AS has_period
  FROM pg_constraint k WHERE contype = 'f' ORDER BY columns, target, 4`;

interface Trigger {
  insert: boolean;
  update: boolean;
  source: string;
  firstArgument: string;
}

type TableRow = Omit<Table, 'columns' | 'uniques' | 'key'> & {
  columns: Omit<CatalogColumn, 'setByTrigger'>[] | null;
  uniques: string[][] | null;
  triggers: Trigger[] | null;
};

const ASSIGNMENT = /\binto\s+new\.("[^"]+"|\w+)|\bnew\.("[^"]+"|\w+)\s*:?=/gi;

/** Functions such as `tsvector_update_trigger` and `moddatetime` take the column that they set as their first argument. */
function columnsSetBy({ source, firstArgument }: Trigger): string[] {
  const names = Array.from(source.matchAll(ASSIGNMENT), ([, into, assigned]) => into ?? assigned);
  return [firstArgument, ...names.map((name) => (name.startsWith('"') ? name.slice(1, -1) : name.toLowerCase()))];
}

function toTable({ triggers, ...row }: TableRow, types: Catalog['types']): Table {
  const inherits = (oid: string | null, trait: 'notNull' | 'hasDefault'): boolean =>
    oid !== null && (types.get(oid)![trait] || inherits(types.get(oid)!.base, trait));
  const [onInsert, onUpdate] = (['insert', 'update'] as const).map((event) =>
    (triggers ?? []).filter((trigger) => trigger[event]).flatMap(columnsSetBy),
  );
  // An outer join makes even a NOT NULL domain nullable in a view.
  const columns = (row.columns ?? []).map((column) => ({
    ...column,
    notNull: column.notNull || (!row.isView && inherits(column.typeOid, 'notNull')),
    hasDefault: column.hasDefault || (!row.isView && inherits(column.typeOid, 'hasDefault')),
    setByTrigger: { insert: onInsert.includes(column.name), update: onUpdate.includes(column.name) },
  }));
  const uniques = row.uniques ?? [];
  const key = uniques.find((names) => columns.every(({ name, notNull }) => notNull || !names.includes(name))) ?? [];
  return { ...row, columns, uniques, key };
}

async function readTypesAndTables(
  conn: pg.ClientBase,
  text: string,
  wanted: readonly string[],
): Promise<Pick<Catalog, 'types' | 'tables'>> {
  const types = new Map((await rows<CatalogType>(TYPES, [], { conn })).map((type) => [type.oid, type]));
  return { types, tables: (await rows<TableRow>(text, [wanted], { conn })).map((row) => toTable(row, types)) };
}

/** These tables as the connection sees them, in a transaction of the caller's. */
export function readTables(conn: pg.ClientBase, oids: readonly string[]): Promise<Pick<Catalog, 'types' | 'tables'>> {
  return readTypesAndTables(conn, TABLES_BY_OID, oids);
}

export function readCatalog(pool: pg.Pool, signal: AbortSignal | undefined): Promise<Catalog> {
  // Compiling these queries would take longer than running them.
  const settings = { search_path: 'pg_catalog', standard_conforming_strings: 'on', jit: 'off' };
  const read = async (conn: pg.ClientBase): Promise<Catalog> => {
    const schemas = (await rows<{ name: string }>(SCHEMAS, [], { conn })).map(({ name }) => name);
    const { types, tables: all } = await readTypesAndTables(conn, TABLES_OF_SCHEMAS, schemas);
    const tables = all.filter(({ columns }) => columns.length > 0);
    const byOid = new Map(tables.map((table) => [table.oid, table]));
    type KeyRow = Omit<ForeignKey, 'from' | 'to'> & { from: string; to: string; hasPeriod: boolean };
    const keys = (await rows<KeyRow>(FOREIGN_KEYS, [], { conn })).flatMap((row) => {
      const [from, to] = [byOid.get(row.from), byOid.get(row.to)];
      return from && to ? { ...row, from, to } : [];
    });
    const [foreignKeys, periodKeys] = [keys.filter((key) => !key.hasPeriod), keys.filter((key) => key.hasPeriod)];
    return { home: schemaOfPool(pool) ?? 'public', schemas, tables, foreignKeys, periodKeys, types };
  };
  return transaction(read, { pool, signal, settings, isolation: 'repeatable read', readOnly: true });
}
