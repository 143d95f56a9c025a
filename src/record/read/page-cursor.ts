// Page cursors are a stored format; docs/reference.md describes it.
import { createHash } from 'node:crypto';
import { isList } from '../../checks.js';
import type { RawRow } from '../../connection/driver/rows.js';
import { InvalidCursorError } from '../../errors.js';

const VERSION = 1;

/** Ties the values to their ordering, and shows damage. It is not a signature. */
function checksum(ordering: unknown, values: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify([ordering, values]))
    .digest('base64url')
    .slice(0, 11);
}

export function encodeCursor(ordering: unknown, values: RawRow): string {
  return Buffer.from(JSON.stringify([VERSION, checksum(ordering, values), ...values])).toString('base64url');
}

function parse(cursor: unknown): readonly unknown[] {
  try {
    const parsed: unknown = JSON.parse(Buffer.from(typeof cursor === 'string' ? cursor : '', 'base64url').toString());
    return isList(parsed) ? parsed : [];
  } catch {
    return [];
  }
}

export function invalidCursor(call: string, cause?: unknown): InvalidCursorError {
  const message = `${call}: that is not a cursor for this ordering. Pass the next or previous of another page, or start over.`;
  return new InvalidCursorError(message, cause ? { cause } : {});
}

/** Undefined if it is no cursor for this ordering. */
export function decodeCursor(ordering: readonly unknown[], cursor: unknown): RawRow | undefined {
  const [version, sum, ...values] = parse(cursor);
  const isRow =
    values.length === ordering.length && values.every((value) => value === null || typeof value === 'string');
  return version === VERSION && isRow && sum === checksum(ordering, values) ? values : undefined;
}
