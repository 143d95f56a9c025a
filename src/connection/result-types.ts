import { Column } from '../types/column.js';
import { builtInTypes } from '../types/column-types.js';
import type { RawRow, ResultColumn } from './driver.js';
import { send } from './execute.js';
import type { Link } from './link.js';
import { checkSession, outputOf } from './session.js';

/** `"char"`, `name`, `oid`, `regclass`, `record` and `void`: common in results, and not arrays. */
const SCALARS = new Set([18, 19, 26, 2205, 2249, 2278]);

/** Each array type, with the type of its elements after looking through domains. */
const ARRAY_TYPES = `WITH RECURSIVE bases (array_oid, oid, next) AS (
  SELECT typarray, oid, typbasetype FROM pg_catalog.pg_type WHERE typarray <> 0 AND typdelim = ','
  UNION ALL
  SELECT array_oid, t.oid, t.typbasetype FROM bases JOIN pg_catalog.pg_type t ON t.oid = next
) SELECT array_oid, oid FROM bases WHERE next = 0`;

/** Per connection, the element OID of each array type; null for an OID that is known not to be one. */
const catalogs = new WeakMap<Link, Map<number, number | null>>();

export async function loadArrayTypes(link: Link, signal: AbortSignal | undefined): Promise<void> {
  const read = ([array, element]: RawRow): [number, number] => [Number(array), Number(element)];
  const { rows } = await send(link, { text: ARRAY_TYPES, read }, { signal });
  catalogs.set(link, new Map([...(catalogs.get(link) ?? []), ...rows]));
}

/** Whether the catalog has to be read to tell which of these columns are arrays. */
export function hasUnknownTypes(link: Link, columns: readonly ResultColumn[]): boolean {
  const known = catalogs.get(link);
  return columns.some(({ dataTypeID: oid }) => !builtInTypes.has(oid) && !SCALARS.has(oid) && !known?.has(oid));
}

/** Types the columns of hand-written SQL. One without a JavaScript form is read as text. */
export function typeColumns(link: Link, columns: readonly ResultColumn[]): Column[] {
  const known = catalogs.get(link);
  const typed = columns.map(({ name, dataTypeID: oid }) => {
    const element = known?.get(oid);
    if (element === undefined) known?.set(oid, null);
    const base = builtInTypes.get(element ?? 0);
    const options = builtInTypes.get(oid) ?? {
      type: base && !base.array ? base.type : 'other',
      array: Boolean(element),
    };
    return new Column(`Column ${JSON.stringify(name)}`, '', options);
  });
  checkSession(link, outputOf(typed.map((column) => column.type)));
  return typed;
}
