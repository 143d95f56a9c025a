// Judges how many rows a write by key reached.
import { MultipleRowsError, StaleRecordError } from '../../errors.js';
import type { Table } from '../table/table.js';

export function stale(table: Table, action: string): StaleRecordError {
  const cause = table.version ? 'was changed or deleted' : 'was deleted, or its key was changed,';
  return new StaleRecordError(
    `${table.name} was not ${action}: its row ${cause} since it was loaded, or a policy or trigger kept the write ` +
      'from it. Load it again.',
  );
}

export function checkOneRow(table: Table, count: number | null): void {
  if (count !== null && count > 1) {
    throw new MultipleRowsError(`${table.name}: the write reached ${count} rows, so its declared key is not unique.`);
  }
}
