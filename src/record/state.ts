import type { Link } from '../connection/link.js';
import type { Origin } from '../connection/route.js';
import { unpack } from '../connection/wire.js';

/** The row as last read or written, in text form, by field index. A field that was not read is undefined. */
export type Snapshot = readonly (string | null | undefined)[];

/** State that most records never need. */
interface Extras {
  /** The values of private fields. */
  hidden?: Map<string, unknown>;
  /** Present while a save, load or delete runs: the calls that wait for it. */
  waiting?: (() => void)[];
  /** The connection of its latest write, unless that ran on a pool. */
  writtenOn?: Link;
  /** A snapshot that was made from JavaScript values, not from the server's text. */
  adopted?: Snapshot;
  /** The snapshot at the time of `delete`. */
  deleted?: Snapshot;
}

/** A record seen as a bag of field values. */
export type Values = Stateful & { [key: string]: unknown };

export let snapshotOf: (record: Stateful) => Snapshot | undefined;
export let originOfRecord: (record: Stateful) => Origin | undefined;
export let setState: (record: Stateful, snapshot: Snapshot | string | undefined, origin: Origin | undefined) => void;
export let extrasOf: (record: Stateful) => Extras;

/** Holds a record's bookkeeping in private fields, so that its own properties are its columns and nothing else. */
export class Stateful {
  /** A packed row stays packed until it is needed, which for most records is never. */
  #snapshot: Snapshot | string | undefined;
  #origin: Origin | undefined;
  #extras: Extras | undefined;

  static {
    snapshotOf = (record) => {
      const snapshot = record.#snapshot;
      return typeof snapshot === 'string' ? (record.#snapshot = unpack(snapshot)) : snapshot;
    };
    originOfRecord = (record) => record.#origin;
    extrasOf = (record) => (record.#extras ??= {});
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
