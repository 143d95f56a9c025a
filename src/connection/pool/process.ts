// What belongs to the whole process.
import type pg from 'pg';
import { UsageError } from '../../errors.js';

export interface Settings {
  /** `'auto'` prepares statements whose plan cannot depend on values, on direct connections; a boolean, all or none. */
  prepare: boolean | 'auto';
  /** Whether concurrent quick reads share a round trip. `'auto'` does that on the pools of `SQL.connect`. */
  batchLookups: boolean | 'auto';
}

export interface QueryEvent {
  /** The statement, without its bound values. */
  readonly text: string;
  /** With `values: true`: the bound values as they were sent, with `'[private]'` for those of private fields. */
  readonly values?: readonly (string | Buffer | null)[];
  /** In milliseconds. */
  readonly duration: number;
  readonly rowCount: number | null;
  readonly error: Error | undefined;
}

interface ProcessState {
  /** What `SQL.configure` sets. */
  readonly config: Settings;
  defaultPool: pg.Pool | undefined;
  /** The pools that `SQL.connect` has made, each with the config and environment variables that it was made from. */
  readonly madePools: Map<pg.Pool, unknown>;
  /** The pools that a call of `SQL.end` is still waiting for, so that a later call can cut that short. */
  readonly endingPools: Set<pg.Pool>;
  /** The default pool's read replicas, and how many reads have been sent to them. */
  replicas: readonly pg.Pool[];
  replicaReads: number;
  /** While migrations are replayed for a check: the URL of the one database that pgrecord may reach. */
  confinedTo: string | undefined;
  /** Each ends one LISTEN connection or one change feed. */
  readonly closers: Set<() => Promise<void>>;
  readonly queryListeners: Set<{ readonly listener: (event: QueryEvent) => void; readonly wantsValues: boolean }>;
}

export const processState: ProcessState = {
  config: { prepare: 'auto', batchLookups: 'auto' },
  defaultPool: undefined,
  madePools: new Map(),
  endingPools: new Set(),
  replicas: [],
  replicaReads: 0,
  confinedTo: undefined,
  closers: new Set(),
  queryListeners: new Set(),
};

export function checkNotConfined(): void {
  if (processState.confinedTo === undefined) return;
  throw new UsageError(
    'A check replays this on a scratch database, so it cannot use a pool or client of its own. Leave that out, or use conn.',
  );
}
