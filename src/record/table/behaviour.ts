// Where a model takes part in the work of a record. A plain record has none of this, and pays for none.
import type { PlainObject } from '../../checks.js';
import type { UndoLog } from '../../connection/context/undo-log.js';

/** The static method under this key gives a class its behaviour. No class can have the key by accident. */
export const BEHAVIOUR = Symbol('behaviour');

/** `'upsert'` is the update of one, and `'copy'` an insert by COPY. */
export type WriteKind = 'insert' | 'update' | 'upsert' | 'copy';

export interface Behaviour {
  /**
   * Completes the values of one write, and judges them. It gives a promise only if a validator does.
   * @param encode Gets the values that were added. It runs at once, and what it throws comes after the validators' verdict.
   * @throws ValidationError
   */
  write<T>(kind: WriteKind, given: PlainObject, encode: (added: PlainObject) => T): T | Promise<T>;
  /** Refuses what a write of the record would lose, and tells what its assigned relations come to. */
  inspect(record: object): Assignments;
  /** The record has been given a relation, which `include` can load again. */
  included(record: object, include: object): void;
  /** The record has been given a relation from a cache. */
  restored(record: object, key: string): void;
  /** The record's values have been replaced by stored ones. */
  loaded(record: object, undoLog: UndoLog | undefined): void;
}

export interface Assignments {
  /** The foreign keys that differ from what the record holds. */
  readonly values: PlainObject;
  /** To be called when the record is saved. */
  settle(undoLog: UndoLog | undefined): void;
}
