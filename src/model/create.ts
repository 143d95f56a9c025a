import type { Db } from '../connection/session/pool.js';
import type { CallOptions } from '../connection/statement/statement.js';
import type { Record } from '../record/record.js';
import type { Values } from '../record/row/state.js';
import type { Table } from '../record/table/table.js';

export async function createRecord(
  { recordClass }: Table,
  db: Db | undefined,
  values: unknown,
  options?: CallOptions,
): Promise<Values> {
  const Class = recordClass as unknown as new (...args: unknown[]) => Record & Values;
  const record = db ? new Class(db, values) : new Class(values);
  await (options === undefined ? record.save() : record.save(options));
  return record;
}
