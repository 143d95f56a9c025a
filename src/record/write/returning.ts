// The `returns` option of the bulk writes.
import { toList } from '../../checks.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { checkFind, type Find } from '../query/options.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

export interface AnyWriteOptions extends CallOptions {
  returns?: unknown;
  unscoped?: unknown;
}

export const WRITE_OPTIONS = ['returns', 'unscoped', ...CALL_OPTIONS];

/** A write has no computed values, so it selects fields alone. */
type Returning = Omit<Find, 'selected'> & { readonly selected: readonly Field[] };

/** What to read back, as a find would; undefined for nothing. */
export function planReturning(table: Table, returns: unknown): Returning | undefined {
  return returns !== undefined && toList(returns).length === 0
    ? undefined
    : (checkFind(table, { returns }) as Returning);
}

/** ` RETURNING ...`, or nothing. */
export function returningClause(fields: readonly Field[]): string {
  return fields.length > 0 ? ` RETURNING ${fields.map(({ sql }) => sql).join(', ')}` : '';
}
