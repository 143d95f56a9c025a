import { fieldsOf, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import type { Connection } from '../../connection/session/connection.js';
import type { Column } from '../../types/column.js';
import type { Parameter } from '../../types/untyped.js';
import { PRIVATE_VALUES } from '../table/members.js';

/** The row as last read or written, in text form or as bytes, by field index. A field that was not read is undefined. */
export type Snapshot = readonly (Parameter | undefined)[];

export type ComputedColumn = Column & { readonly key: string; readonly isPrivate: boolean };

/** State that most records never need. */
interface Extras {
  /** The values of private fields. */
  hidden?: Map<string, unknown>;
  /** How many of its saves, loads and deletes have been called and have not ended. */
  calls?: number;
  /** Present while a save, load or delete runs: the calls that wait for it. */
  waiting?: (() => void)[];
  /** The connection of its latest write, unless that ran on a pool. */
  writtenOn?: Connection;
  /** A snapshot that was made from JavaScript values, not from the server's text. */
  adopted?: Snapshot;
  /** The snapshot at the time of `delete`. */
  deleted?: Snapshot;
  /** A save is to update its row even if no field has changed. */
  isTouched?: boolean;
  /** The computed values that it was found with. */
  computed?: readonly ComputedColumn[];
  /** What a model knows of its included relations. */
  included?: Map<string, object>;
}

/** A record seen as a bag of field values. */
export type Values = Stateful & { [key: string]: unknown };

const NONE: readonly ComputedColumn[] = [];

export let snapshotOf: (record: Stateful) => Snapshot | undefined;
/** As `snapshotOf`, but the row may still be packed, which is cheaper to keep. Read it with `fieldsOf`. */
export let rowOf: (record: Stateful) => Snapshot | ServerRow | undefined;
export let originOfRecord: (record: Stateful) => Origin | undefined;
export let setState: (record: Stateful, snapshot: Snapshot | ServerRow | undefined, origin: Origin | undefined) => void;
export let extrasOf: (record: Stateful) => Extras;
export let computedOf: (record: Stateful) => readonly ComputedColumn[];

/** Holds a record's bookkeeping in private fields, so that its own properties are its columns and nothing else. */
export class Stateful {
  /** A row stays as it arrived until it is needed, which for most records is never. */
  #snapshot: Snapshot | ServerRow | undefined;
  #origin: Origin | undefined;
  #extras: Extras | undefined;

  /** @internal */
  get [PRIVATE_VALUES](): Map<string, unknown> {
    return (extrasOf(this).hidden ??= new Map<string, unknown>());
  }

  static {
    snapshotOf = (record) =>
      record.#snapshot === undefined ? undefined : (record.#snapshot = fieldsOf(record.#snapshot as ServerRow));
    rowOf = (record) => record.#snapshot;
    originOfRecord = (record) => record.#origin;
    extrasOf = (record) => (record.#extras ??= {});
    computedOf = (record) => record.#extras?.computed ?? NONE;
    setState = (record, snapshot, origin) => {
      record.#snapshot = snapshot;
      record.#origin = origin;
    };
  }
}

/** Sets a field, or with `undefined` makes it unset. */
export function assign(record: Values, key: string, value: unknown): void {
  record[key] = value;
  if (value === undefined) delete record[key];
}
