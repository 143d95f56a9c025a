// What a statement does to the tables that were there before the new migrations, as the server shows it. Empty tables
// show as much as full ones: the locks, which files were written anew, and how often a scan began.
import type pg from 'pg';
import { rows } from '../connection/raw.js';
import { HISTORY_TABLE } from '../sql/names.js';

export interface TableState {
  readonly oid: string;
  readonly name: string;
  /** Its `relkind`. A view or a sequence counts for its locks alone. */
  readonly kind: 'r' | 'p' | 'm' | 'v' | 'S';
  readonly isPartition: boolean;
  readonly file: string;
  /** The file of each index, by its OID. */
  readonly indexFiles: { readonly [oid: string]: string } | null;
  /** Scans that may read any number of rows. One of a unique index is taken for a lookup. */
  readonly scans: number;
  /** The modes of the locks that the session holds. */
  readonly locks: readonly string[];
}

/** From the strongest. Each keeps writes out. */
const BLOCKING = {
  AccessExclusiveLock: 'ACCESS EXCLUSIVE',
  ExclusiveLock: 'EXCLUSIVE',
  ShareRowExclusiveLock: 'SHARE ROW EXCLUSIVE',
  ShareLock: 'SHARE',
};

/** The other plans would read a whole table through one of its unique indexes, or count no scan of it. */
export const PLAIN_PLANS = 'SET enable_bitmapscan = off; SET enable_indexonlyscan = off; SET enable_mergejoin = off';

const STATES = `WITH held AS MATERIALIZED (
    SELECT relation, array_agg(mode) AS modes FROM pg_catalog.pg_locks
    WHERE locktype = 'relation' AND pid = pg_backend_pid() GROUP BY relation)
  SELECT c.oid, c.oid::regclass::text AS name, relkind::text AS kind, relispartition AS is_partition,
    relfilenode AS file, index_files,
    (pg_stat_get_xact_numscans(c.oid) + coalesce(index_scans, 0))::int AS scans, coalesce(modes, '{}') AS locks
  FROM pg_catalog.pg_class c LEFT JOIN held ON relation = c.oid, LATERAL (
    SELECT json_object_agg(indexrelid, pg_relation_filenode(indexrelid)) AS index_files,
      sum(pg_stat_get_xact_numscans(indexrelid)) FILTER (WHERE NOT indisunique) AS index_scans
    FROM pg_catalog.pg_index WHERE indrelid = c.oid) AS indexes
  WHERE c.oid = ANY ($1) ORDER BY 2`;

/** The OIDs of the application's tables, views and sequences. */
export async function existingTables(conn: pg.ClientBase): Promise<string[]> {
  const text = `SELECT oid FROM pg_catalog.pg_class WHERE relkind IN ('r', 'p', 'm', 'v', 'S') AND relpersistence <> 't'
    AND NOT starts_with(relname, $1) AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$)'`;
  return (await rows<{ oid: string }>(text, [HISTORY_TABLE], { conn })).map(({ oid }) => oid);
}

export function readStates(conn: pg.ClientBase, oids: readonly string[]): Promise<TableState[]> {
  return rows<TableState>(STATES, [oids], { conn });
}

/** The strongest of its locks that keeps others out. A materialized view has no writers. */
export function blockingLock({ locks, kind }: TableState): string | undefined {
  const modes = Object.entries(BLOCKING).slice(0, kind === 'm' ? 1 : undefined);
  return modes.find(([mode]) => locks.includes(mode))?.[1];
}

/** Work whose time grows with the table. */
export type Effect = 'rewrites' | 'indexes' | 'scans';

/** @param isSeenInFull Both states are from one transaction, outside which the count of scans means nothing. */
export function effectOn(before: TableState, after: TableState, isSeenInFull: boolean): Effect | undefined {
  if (after.kind === 'S') return undefined;
  if (after.file !== before.file) return 'rewrites';
  const [old, now] = [before.indexFiles ?? {}, after.indexFiles ?? {}];
  // A concurrent build makes another index, and never gives an old one a new file.
  if (!isSeenInFull) return Object.keys(old).some((oid) => oid in now && now[oid] !== old[oid]) ? 'indexes' : undefined;
  if (after.scans === before.scans) return undefined;
  return Object.values(now).some((file) => !Object.values(old).includes(file)) ? 'indexes' : 'scans';
}
