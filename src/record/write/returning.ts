// The `returns` option of the bulk writes.
import { toList } from '../../checks.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import type { Column } from '../../types/column.js';
import { planFind } from '../read/find.js';
import type { FindPlan } from '../read/select.js';
import type { Table } from '../table/table.js';

export interface AnyWriteOptions extends CallOptions {
  returns?: unknown;
}

export const WRITE_OPTIONS = ['returns', ...CALL_OPTIONS];

/** What to read back, as a find would; undefined for nothing. */
export function planReturning(table: Table, returns: unknown): FindPlan | undefined {
  return returns !== undefined && toList(returns).length === 0 ? undefined : planFind(table, {}, { returns });
}

/** ` RETURNING ...`, or nothing. */
export function returningClause(fields: readonly Column[]): string {
  return fields.length > 0 ? ` RETURNING ${fields.map(({ sql }) => sql).join(', ')}` : '';
}
