import { Column } from '../../types/column.js';
import { builtInTypes } from '../../types/column-types.js';
import { fieldsOf, type ServerRow } from '../driver/rows.js';
import type { ResultColumn } from '../driver/step.js';
import type { Connection } from '../session/connection.js';
import { send } from './execute.js';
import { checkOutput, outputOf } from './session-check.js';

/** `"char"`, `name`, `oid`, `regclass`, `record` and `void`: common in results, and not arrays. */
const SCALARS = new Set([18, 19, 26, 2205, 2249, 2278]);

/** Each array type, with the type of its elements after looking through domains. */
const ARRAY_TYPES = `WITH RECURSIVE bases (array_oid, oid, next) AS (
  SELECT typarray, oid, typbasetype FROM pg_catalog.pg_type WHERE typarray <> 0 AND typdelim = ','
  UNION ALL
  SELECT array_oid, t.oid, t.typbasetype FROM bases JOIN pg_catalog.pg_type t ON t.oid = next
) SELECT array_oid, oid FROM bases WHERE next = 0`;

/** Per connection, the element OID of each array type; null for an OID that is known not to be one. */
const catalogs = new WeakMap<Connection, Map<number, number | null>>();

export async function loadArrayTypes(connection: Connection, signal: AbortSignal | undefined): Promise<void> {
  const read = (row: ServerRow): [number, number] => fieldsOf(row).map(Number) as [number, number];
  const { rows } = await send(connection, { text: ARRAY_TYPES, read, signal });
  catalogs.set(connection, new Map([...(catalogs.get(connection) ?? []), ...rows]));
}

/** Whether the catalog has to be read to tell which of these columns are arrays. */
export function hasUnknownTypes(connection: Connection, columns: readonly ResultColumn[]): boolean {
  const known = catalogs.get(connection);
  return columns.some(({ dataTypeID: oid }) => !builtInTypes.has(oid) && !SCALARS.has(oid) && !known?.has(oid));
}

/** Types the columns of hand-written SQL. One without a JavaScript form is read as text. */
export function typeColumns(connection: Connection, columns: readonly ResultColumn[]): Column[] {
  const known = catalogs.get(connection);
  const typed = columns.map(({ name, dataTypeID: oid }) => {
    const element = known?.get(oid);
    if (element === undefined) known?.set(oid, null);
    const base = builtInTypes.get(element ?? 0);
    const options = builtInTypes.get(oid) ?? {
      type: base && !base.array ? base.type : 'other',
      array: Boolean(element),
    };
    return new Column(`Column ${JSON.stringify(name)}`, options);
  });
  checkOutput(connection, outputOf(typed.map((column) => column.type)));
  return typed;
}
