// From a row of the replication stream to what a handler gets.
import type { Pgoutput } from 'pg-logical-replication';
import type { Origin } from '../connection/route/route.js';
import type { Instance, PrimaryKey } from '../record/field-types.js';
import { buildRecord } from '../record/row/build.js';
import type { Field } from '../record/table/field.js';
import type { RecordClass } from '../record/table/table.js';
import type { Followed } from './catalog.js';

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
type Tuple = { readonly [column: string]: string | Buffer | null | undefined };

export type RowMessage = Pgoutput.MessageInsert | Pgoutput.MessageUpdate | Pgoutput.MessageDelete;

/** @param onUnread Gets the error of each value that its field cannot hold, which is then unset. */
export function toChange(
  { table, descendants }: Followed,
  message: RowMessage,
  origin: Origin | undefined,
  onUnread: (error: unknown) => void,
): Change {
  const { tag: kind, relation } = message;
  const before: Tuple = (kind !== 'insert' && (message.key ?? message.old)) || {};
  const after: Tuple = kind === 'delete' ? {} : message.new;
  // In an old row of a partition, NULL also stands for what its replica identity leaves out.
  const oldOf = ({ columnName }: Field): Tuple[string] =>
    kind === 'delete' && !descendants ? before[columnName] : (before[columnName] ?? undefined);
  function build(textOf: (field: Field, sent: Tuple[string]) => string | null | undefined): Change {
    const row = table.fields.map((field) =>
      textOf(field, after[field.columnName] === undefined ? oldOf(field) : after[field.columnName]),
    );
    const parts = table.key.map((field) => {
      // The server sends the old values of the replica identity if they changed, and those of no other columns.
      const isSame = kind === 'insert' || relation.keyColumns.includes(field.columnName);
      const text = textOf(field, oldOf(field)) ?? (isSame ? row[field.index] : undefined);
      return [field.key, text === undefined ? undefined : field.decode(text)] as const;
    });
    const isKnown = parts.length > 0 && parts.every(([, value]) => value !== undefined);
    const key = !isKnown ? null : parts.length === 1 ? parts[0][1] : Object.fromEntries(parts);
    return { kind, record: buildRecord(table, row, origin), key, recordClass: table.recordClass } as Change;
  }
  const plain = (_: Field, sent: Tuple[string]): string | null | undefined => sent && sent.toString();
  try {
    return build(plain);
  } catch {
    return build((field, sent) => {
      try {
        if (sent !== undefined) field.decode(plain(field, sent)!);
        return plain(field, sent);
      } catch (error) {
        return void onUnread(error);
      }
    });
  }
}
