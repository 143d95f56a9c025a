import { Column } from '../../types/column.js';
import { builtInTypes } from '../../types/column-types.js';
import type { Request, ColumnDescription } from '../driver/command.js';
import { fieldsOf, type ServerRow } from '../driver/rows.js';
import type { Connection } from '../session/connection.js';
import { send } from './execute.js';
import { outputOf } from './output.js';
import { checkOutput } from './session-check.js';

/** `"char"`, `name`, `oid`, `regclass`, `record` and `void`: common in results, and not arrays. */
const SCALARS = new Set([18, 19, 26, 2205, 2249, 2278]);

/** The first OID of a type that is not built in. */
const FIRST_USER_OID = 16_384;

/** Each type after the OID `$1`, its array type, and that array's element type with domains resolved. */
const ARRAY_TYPES = `WITH RECURSIVE bases (own, array_oid, oid, next) AS (
  SELECT oid, typarray, oid, typbasetype FROM pg_catalog.pg_type WHERE oid > $1 AND typarray <> 0 AND typdelim = ','
  UNION ALL
  SELECT own, array_oid, t.oid, t.typbasetype FROM bases JOIN pg_catalog.pg_type t ON t.oid = next
) SELECT own, array_oid, oid FROM bases WHERE next = 0`;

/** Reads the types after an OID into what the connection knows. */
function typesAfter({ session: { types } }: Connection, oid: number): Request<void> {
  function read(row: ServerRow): void {
    const [own, array, element] = fieldsOf(row).map(Number);
    if (!types.elements.has(own)) types.elements.set(own, null);
    types.elements.set(array, element);
    types.newest = Math.max(types.newest, own);
  }
  return { text: ARRAY_TYPES, values: [String(oid)], read };
}

/**
 * A request for the types that are newer than any the connection knows. It is sent ahead of a statement that shares its
 * batch with later calls, since the catalog cannot be read once one of those calls has aborted the transaction.
 */
export function newTypes(connection: Connection): Request<void> {
  return typesAfter(connection, connection.session.types.newest);
}

export async function loadArrayTypes(connection: Connection, signal?: AbortSignal, isFollowUp = false): Promise<void> {
  await send(connection, { ...typesAfter(connection, 0), prepare: false, unchecked: true, isFollowUp, signal });
}

/** Whether the catalog has to be read to tell which of these columns are arrays. */
export function hasUnknownTypes({ session: { types } }: Connection, columns: readonly ColumnDescription[]): boolean {
  const isKnown = (oid: number): boolean =>
    builtInTypes.has(oid) || SCALARS.has(oid) || types.elements.has(oid) || (oid < FIRST_USER_OID && types.newest > 0);
  return !columns.every(({ dataTypeID }) => isKnown(dataTypeID));
}

/** Types the columns of hand-written SQL. A column whose type has no JavaScript form is read as text. */
export function typeColumns(
  connection: Connection,
  columns: readonly ColumnDescription[],
  floatDigits?: number,
): Column[] {
  const known = connection.session.types.elements;
  const typed = columns.map(({ name, dataTypeID: oid }) => {
    const element = known.get(oid);
    if (element === undefined) known.set(oid, null);
    const base = builtInTypes.get(element ?? 0);
    const options = builtInTypes.get(oid) ?? {
      type: base && !base.array ? base.type : 'other',
      array: Boolean(element),
    };
    return new Column(`Column ${JSON.stringify(name)}`, options);
  });
  checkOutput(connection, outputOf(typed.map((column) => column.type)), floatDigits);
  return typed;
}
