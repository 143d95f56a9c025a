// The place of `pgrecord/testing` in the core: while a test is open, its connection stands in for the whole pool.
import type pg from 'pg';
import type { Connection } from './connection.js';

export interface Sandbox {
  readonly connection: Connection;
  /** Whether the application is in a transaction, as it would see that. The connection always is. */
  isBusy: boolean;
  /** Runs a statement that has no transaction as if it were one. */
  runAlone<T>(statement: object, send: () => Promise<T>): Promise<T>;
  /** Does what COMMIT does beside storing. It throws what COMMIT would. */
  commit(statement?: object): Promise<void>;
  /** After a commit, when the transaction's settings have ended. */
  restore(): void;
  /** Throws if the test's transaction has ended, or if this hand-written SQL would end it. */
  check(text?: string): void;
  rollback(): Promise<void>;
}

export const sandboxes = new Map<pg.Pool, Sandbox>();
