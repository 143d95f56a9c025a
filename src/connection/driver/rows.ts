// How a row is held between the socket and its reader.
import { isRowText, parseRowBytes, parseRowText } from '../../types/row-text.js';

/** The fields of a row in PostgreSQL's text form. */
export type RawRow = (string | null)[];

/**
 * A row as it arrived: its fields, or one string, which is packed or is the text of a `ROW(...)` value. Read it with
 * `fieldsOf`.
 */
export type ServerRow = string | RawRow;

export type RowReader<T> = (row: ServerRow) => T;

/**
 * Decodes a DataRow with one call in place of one per field. Each field's length is overwritten with a NUL, which text
 * never holds, and three bytes that say whether it is NULL.
 */
export function pack(buffer: Buffer, start: number, end: number): string {
  for (let at = start; at < end;) {
    const isNull = buffer[at] !== 0;
    const length = isNull ? 0 : (buffer[at + 2] << 8) | buffer[at + 3];
    buffer[at] = 0;
    buffer[at + 1] = buffer[at + 2] = buffer[at + 3] = isNull ? 78 : 32;
    at += 4 + length;
  }
  return buffer.toString(undefined, start, end);
}

/** The text of a field starts this far after the end of the one before. */
export const FIELD_HEADER = 4;

export function fieldEnd(packed: string, start: number): number {
  const next = packed.indexOf('\0', start);
  return next < 0 ? packed.length : next;
}

export function isNullField(packed: string, start: number): boolean {
  return packed.charCodeAt(start - 1) === 78;
}

/** One field of a row as the server sent it, without the work of cutting out the others. */
export function fieldAt(row: ServerRow, index: number): string | null {
  if (typeof row !== 'string') return row[index];
  let start = FIELD_HEADER;
  for (let i = 0; i < index; i++) start = fieldEnd(row, start) + FIELD_HEADER;
  return isNullField(row, start) ? null : row.slice(start, fieldEnd(row, start));
}

/** Splits a row as the server sent it into all but its last field, and that field, which is not NULL. */
export function splitLast(row: ServerRow): [ServerRow, string] {
  if (typeof row !== 'string') return [row.slice(0, -1), row[row.length - 1]!];
  let end = row.length - 1;
  while (row.charCodeAt(end) !== 0) end--;
  return [row.slice(0, end), row.slice(end + FIELD_HEADER)];
}

/** The fields of a row. A row that is already an array is returned without a copy. */
export function fieldsOf(row: ServerRow): RawRow {
  if (typeof row !== 'string') return row;
  if (isRowText(row)) return parseRowText(row);
  const fields: RawRow = [];
  for (let start = FIELD_HEADER, end; start <= row.length; start = end + FIELD_HEADER) {
    end = fieldEnd(row, start);
    fields.push(isNullField(row, start) ? null : row.slice(start, end));
  }
  return fields;
}

/**
 * The fields of a DataRow that is too long for a string, and whose last column is a ROW value. That column is NULL
 * among them, and its own fields follow.
 */
export function unpackLong(message: Buffer): RawRow {
  const fields: RawRow = [];
  let at = 7;
  for (let left = message.readInt16BE(5); left > 1; left--) {
    const length = message.readInt32BE(at);
    fields.push(length < 0 ? null : message.toString(undefined, at + 4, at + 4 + length));
    at += 4 + Math.max(length, 0);
  }
  return [...fields, null, ...parseRowBytes(message.subarray(at + 4))];
}

/** The ROW value in the last column, which has this index, of a request that `endsWithRow`. */
export function lastAsRow(row: ServerRow, index: number): ServerRow {
  return fieldAt(row, index) ?? row.slice(index + 1);
}

export const keepRow: RowReader<ServerRow> = (row) => row;
