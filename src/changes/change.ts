// From a row of the replication stream to what a handler gets.
import type { Origin } from '../connection/session/route.js';
import type { Instance, PrimaryKey } from '../record/field-types.js';
import { buildRecord } from '../record/row/build.js';
import type { RecordClass, Table } from '../record/table/table.js';

export type Change<C extends RecordClass = RecordClass> = C extends unknown
  ? { readonly recordClass: C } & (
      | {
          readonly kind: 'insert' | 'update' | 'delete';
          /** A field that the server did not send is unset. */
          readonly record: Instance<C>;
          /** The primary key from before the change, as `findByPk` takes it; `null` if there is none. */
          readonly key: PrimaryKey<C> | null;
        }
      | {
          readonly kind: 'truncate';
          readonly record: null;
          readonly key: null;
          /** If the class's rows are in other tables too: those that were emptied, as `schema.table`. */
          readonly partitions?: readonly string[];
        }
    )
  : never;

/** By column name, in text form. A column that was not sent is undefined. */
export type Tuple = { readonly [column: string]: string | null | undefined };

export function toChange(
  table: Table,
  kind: 'insert' | 'update' | 'delete',
  before: Tuple | null | undefined,
  after: Tuple | undefined,
  origin: Origin | undefined,
): Change {
  const sent = (tuple: Tuple | null | undefined, column: string): Tuple[string] => tuple?.[column];
  // What an update sends only as part of the old key is a large value that it did not change.
  const row = table.fields.map(({ columnName }) => {
    const text = sent(after, columnName);
    return text === undefined ? sent(before, columnName) : text;
  });
  const parts = table.key.map((field) => {
    const text = sent(before, field.columnName) ?? row[field.index];
    return [field.key, text === undefined ? undefined : field.decode(text)] as const;
  });
  const isKnown = parts.length > 0 && parts.every(([, value]) => value !== undefined);
  const key = !isKnown ? null : parts.length === 1 ? parts[0][1] : Object.fromEntries(parts);
  return { kind, record: buildRecord(table, row, origin), key, recordClass: table.recordClass } as Change;
}
