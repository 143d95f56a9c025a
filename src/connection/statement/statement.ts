import type { Request } from '../driver/exchange.js';
import type { Access } from '../session/replicas.js';
import type { WrittenTable } from './failures.js';
import type { Output } from './session-check.js';

export interface CallOptions {
  /** Aborting cancels the statement on the server and rejects with `AbortError`. */
  signal?: AbortSignal;
  /** Overrides whether the statement is prepared. */
  prepare?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** True reads from a replica, and false from the primary even inside `SQL.preferReplica`. */
  replica?: boolean;
}

/** SQL with its values, and all that is needed to run it. */
export interface Statement<T = never> extends Request<T>, CallOptions, Access {
  /** Its plan cannot depend on its values, so it is prepared by default. */
  readonly stablePlan?: boolean;
  /** It takes row locks, which mean nothing outside a transaction. */
  readonly locks?: boolean;
  /** Present if its result may hold dates or floats. */
  readonly output?: Output;
  readonly table?: WrittenTable;
}

export const CALL_OPTIONS = ['signal', 'prepare'];
export const READ_OPTIONS = ['replica', 'prepare', 'signal'];
