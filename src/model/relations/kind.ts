// The interface through which each kind of relation does its writes.
import type { Db } from '../../connection/pool/pool.js';
import type { CallOptions } from '../../connection/statement/statement.js';
import type { Record } from '../../record/record.js';
import type { Values } from '../../record/row/state.js';
import type { FieldText, Join, Table } from '../../record/table/table.js';

/** One relation of one record. */
export interface Owner {
  readonly table: Table;
  readonly record: Record & Values;
  readonly key: string;
  readonly join: Join;
  /** The pool or client to write on; undefined for the default. */
  readonly db: Db | undefined;
}

/**
 * Creates rows of the relation's target from the values that the application gave, and gives their records.
 * @param filled The values that each row gets from its owner.
 */
export type CreateRows = (filled: readonly FieldText[]) => Promise<Values[]>;

export interface LinkOptions extends CallOptions {
  /** Values for the other fields of the link table. */
  readonly link?: unknown;
}

export type LinkChange = 'add' | 'remove' | 'set';

/** One relation among the values of `create`. */
export interface Nesting {
  readonly table: Table;
  readonly join: Join;
  readonly db: Db | undefined;
  /** What the application gave for the relation. */
  readonly given: unknown;
  /** Treats `given` as the values of new rows of the target, and gives the function that creates them. */
  readonly planRows: () => CreateRows;
  /** Gives the function that creates the row of a link table for one position in `given`. */
  readonly planLinks: (link: Table) => (keys: readonly FieldText[], position: number) => Promise<void>;
}

/** The steps of a relation in `create`. Each is taken for all rows of one level at once, and so in one round trip. */
export interface NestedSteps {
  /** The owner's parent, if that is stored already or there is to be none. */
  readonly parent?: Values | null;
  /** Runs before the owner is made, and creates its parent. */
  before?(): Promise<Values>;
  /** Runs while the owner is saved. */
  beside?(): Promise<void>;
  /** Runs when the owner is saved, and gives what the owner is to have included. */
  after?(owner: Values): unknown;
}

export interface RelationKind {
  /** Creates rows that are related to the owner, and gives their records. `related().create` calls it. */
  create(owner: Owner, createRows: CreateRows, options: LinkOptions, isSingleRow: boolean): Promise<Values[]>;
  /** Checks what `create` was given for the relation, and says how to write it. It sends nothing itself. */
  nest(nesting: Nesting): NestedSteps;
  /** Links or unlinks the targets, which are records and keys. Only a kind with a link table has it. */
  changeLinks?(owner: Owner, change: LinkChange, targets: readonly unknown[], options: LinkOptions): Promise<void>;
}
