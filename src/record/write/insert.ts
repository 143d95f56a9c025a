import type { CallOptions } from '../../connection/statement/statement.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import type { Conflict } from './upsert.js';

/** Everything about an INSERT except its rows. */
export interface Insert {
  readonly table: Table;
  /** The columns that the INSERT names. */
  readonly fields: readonly Field[];
  readonly conflict: Conflict;
  /** The fields to read back. */
  readonly selected: readonly Field[];
  readonly run: CallOptions;
}
