import type { Request } from '../driver/command.js';
import type { Access } from '../route/replicas.js';
import type { Guard } from '../session/prepared.js';
import type { DeclaredTable } from './declared.js';
import type { Output } from './output.js';

export interface CallOptions {
  /** Aborting cancels the statement on the server and rejects with `AbortError`. */
  signal?: AbortSignal | undefined;
  /** Overrides whether the statement is prepared. */
  prepare?: boolean | undefined;
}

export interface ReadOptions extends CallOptions {
  /** True reads from a replica, and false from the primary even inside `SQL.preferReplica`. */
  replica?: boolean | undefined;
}

/** What decides whether a statement is prepared, and how. */
export interface Preparing extends Pick<CallOptions, 'prepare'>, Pick<Request<never>, 'values'> {
  /** The statement's plan cannot depend on its values, so it is prepared by default. */
  readonly stablePlan?: boolean;
  /**
   * A prepared statement keeps its parameter types when a column's type changes, and the server notices only if the
   * result changes too. A guard is a query that selects the other columns that the statement binds values for, so that
   * describing the guard reveals the change. Undefined where those columns are not known, as for hand-written SQL.
   */
  readonly guards?: readonly Guard[];
}

/** Where a statement can stand among the others of its connection. */
interface Placing {
  /** The statement takes row locks, which mean nothing outside a transaction. */
  readonly locks?: boolean;
  /** Outside a transaction, the statement gets one of its own. */
  readonly needsTransaction?: boolean;
  /**
   * Present for a read that pgrecord wrote in full and that takes no lock, which can share a batch outside a transaction.
   * It reads just one `row` by a unique key, or is a `lookup` of such a row with includes or the like, or is `other`.
   */
  readonly sharing?: 'row' | 'lookup' | 'other';
  /** The SQL is not just one query or write, so the call shares no turn, and its batch has no session check before it. */
  readonly alone?: boolean;
  /** A request to send before the statement if other calls follow it in the batch. It is sent once per batch. */
  readonly ahead?: Request<unknown>;
  /** The statement completes one that has just been answered, and so goes ahead of later calls. */
  readonly isFollowUp?: boolean;
}

/** What a statement has to do with the settings by which the session prints and reads values. */
export interface SessionUse extends Pick<Request<never>, 'values'> {
  /** Present if the result may hold dates or floats. */
  readonly output?: Output;
  /** The first row ends with `FLOAT_SAMPLE`, which the caller does not get. `read` must give a `ServerRow`. */
  readonly hasFloatSample?: boolean;
  /** Skips the check of the settings, for a result that `pg` parses or that does not depend on them. */
  readonly unchecked?: boolean;
  /** The statement changes one of the settings. */
  readonly changesSession?: boolean;
}

/** Whose statement it is, for errors, the query log and tracing. */
interface Authorship {
  readonly table?: DeclaredTable;
  /** The positions of the values that the query log must not show. */
  readonly masked?: readonly number[];
  /** The application wrote the SQL, so it may call a procedure that commits. */
  readonly handWritten?: boolean;
  /** The statement is internal to pgrecord, and hidden from `onQuery` and tracing. */
  readonly quiet?: boolean;
}

/** SQL with its values and its reader, and what else has to be known to run it. */
export interface Statement<T = never>
  extends Request<T>, CallOptions, Access, Preparing, Placing, SessionUse, Authorship {}

export const CALL_OPTIONS = ['signal', 'prepare'];
export const READ_OPTIONS = ['replica', 'prepare', 'signal'];
