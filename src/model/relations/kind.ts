// What each kind of relation has to say about its writes.
import type { Db } from '../../connection/session/pool.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import type { Record } from '../../record/record.js';
import type { Values } from '../../record/row/state.js';
import type { Join, Table } from '../../record/table/table.js';

/** One relation of one record. */
export interface Owner {
  readonly table: Table;
  readonly record: Record & Values;
  readonly key: string;
  readonly join: Join;
  /** The pool or client to write on; undefined for the default. */
  readonly db: Db | undefined;
}

export type LinkChange = 'add' | 'remove' | 'set';

export interface RelationKind {
  /** Creates a row that is related to the owner, and gives its record. `related().create` calls it. */
  create(owner: Owner, values: unknown, options: CallOptions | undefined): Promise<Values>;
  /** Links or unlinks the targets, which are records and keys. Only a kind with a link table has it. */
  changeLinks?(owner: Owner, change: LinkChange, targets: readonly unknown[], options: CallOptions): Promise<void>;
}
