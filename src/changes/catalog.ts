// What a feed has to know about the server, the publication and the tables.
import { oneRow, rows } from '../connection/raw.js';
import { UsageError } from '../errors.js';
import type { Table } from '../record/table/table.js';
import type { Fragment } from '../sql/fragment.js';
import { quoteName } from '../sql/names.js';
import { sql } from '../sql/tag.js';
import { howToPublish } from './publishing.js';

/** Where the rows of a class are. */
export interface Followed {
  readonly table: Table;
  /** Its schema and name, as the stream gives them. */
  readonly name: string;
  readonly oid: number;
  /** The oids of its partitions and other descendants; undefined if it has never had any and is not partitioned. */
  readonly descendants: readonly number[] | undefined;
}

interface Found {
  name: string;
  oid: string;
  kind: string;
  hasChildren: boolean;
  descendants: string[];
  isPublished: boolean;
  isInRoot: boolean;
  unpublishedChildren: string[];
  isUnlogged: boolean;
  /** Its unlogged and foreign descendants, whose changes are not in the WAL. */
  silentChildren: string[];
}

function published(publication: string): Fragment {
  return sql`SELECT c.oid FROM pg_catalog.pg_publication_tables JOIN pg_catalog.pg_namespace n ON nspname = schemaname
    JOIN pg_catalog.pg_class c ON relnamespace = n.oid AND relname = tablename WHERE pubname = ${publication}`;
}

async function lookUp(table: Table, publication: string): Promise<Found | undefined> {
  const [found] = await rows<Found>(sql`
    WITH RECURSIVE tree (oid) AS (
      SELECT to_regclass(${table.sql})::oid UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = tree.oid
    ), published (oid) AS (${published(publication)})
    SELECT nspname || '.' || relname AS name, c.oid::int8, relkind::text AS kind, relkind = 'p' OR relhassubclass AS has_children,
      ARRAY(SELECT oid::int8 FROM tree WHERE oid <> c.oid) AS descendants,
      EXISTS (SELECT FROM pg_partition_ancestors(c.oid) WHERE relid <> c.oid AND relid IN (TABLE published)) AS is_in_root,
      ARRAY(SELECT oid::regclass::text FROM tree JOIN pg_catalog.pg_class child USING (oid)
        WHERE oid <> c.oid AND child.relkind = 'r' AND child.relpersistence = 'p' AND NOT child.relispartition
          AND oid NOT IN (TABLE published)) AS unpublished_children,
      relkind = 'r' AND relpersistence <> 'p' AS is_unlogged,
      ARRAY(SELECT oid::regclass::text FROM tree JOIN pg_catalog.pg_class child USING (oid)
        WHERE child.relkind = 'f' OR child.relkind = 'r' AND child.relpersistence = 'u') AS silent_children,
      -- A publication lists either a partitioned table or its leaves.
      c.oid IN (TABLE published) OR relkind = 'p' AND coalesce(
        (SELECT bool_and(oid IN (TABLE published)) FROM tree JOIN pg_catalog.pg_class leaf USING (oid)
          WHERE leaf.relkind = 'r' AND leaf.relpersistence = 'p'),
        (SELECT puballtables OR EXISTS (SELECT FROM pg_catalog.pg_publication_rel WHERE prpubid = p.oid AND prrelid = c.oid)
          FROM pg_catalog.pg_publication p WHERE pubname = ${publication}), false) AS is_published
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE c.oid = to_regclass(${table.sql})`);
  return found;
}

/**
 * The place of each class.
 * @param onGap Hears of changes that will not arrive, although others will.
 * @throws UsageError with the SQL that mends it, if the changes of a table would not arrive
 */
export async function locateTables(
  tables: readonly Table[],
  publication: string,
  onGap: (problem: string) => void,
): Promise<Followed[]> {
  const { level, leftOut } = await oneRow<{ level: string; leftOut: string[] | null }>(sql`
    SELECT current_setting('wal_level') AS level, (
      SELECT ARRAY(SELECT kind FROM unnest(ARRAY['insert', 'update', 'delete', 'truncate'],
        ARRAY[pubinsert, pubupdate, pubdelete, pubtruncate]) AS each (kind, is_sent) WHERE NOT is_sent)
      FROM pg_catalog.pg_publication WHERE pubname = ${publication}) AS left_out`);
  if (level !== 'logical')
    throw new UsageError(
      `follow needs the wal_level logical, not ${level}. Run this and restart the server: ALTER SYSTEM SET wal_level = logical;`,
    );
  const followed: Followed[] = [];
  const unpublished = new Set<string>();
  for (const table of tables) {
    const found = await lookUp(table, publication);
    if (!found || !'rp'.includes(found.kind))
      throw new UsageError(
        `follow: ${table.name} needs a table, and ${table.sql} ${found ? 'is none' : 'does not exist'}.`,
      );
    if (found.isUnlogged)
      throw new UsageError(
        `The server sends no changes of an unlogged table. Run: ALTER TABLE ${table.sql} SET LOGGED;`,
      );
    for (const child of found.silentChildren)
      onGap(
        `The changes of ${table.name} in ${child} will not arrive, as that table is unlogged or foreign. If it is unlogged, run: ALTER TABLE ${child} SET LOGGED;`,
      );
    if (found.isInRoot)
      throw new UsageError(
        `The publication reports ${table.sql} as its parent. Follow the parent's class, or run: ALTER PUBLICATION ${quoteName(publication)} SET (publish_via_partition_root = false);`,
      );
    for (const name of found.isPublished ? found.unpublishedChildren : [table.sql]) unpublished.add(name);
    const descendants = found.hasChildren ? found.descendants.map(Number) : undefined;
    followed.push({ table, name: found.name, oid: Number(found.oid), descendants });
  }
  if (!leftOut)
    throw await howToPublish([...new Set([...tables.map((table) => table.sql), ...unpublished])], publication, false);
  if (unpublished.size > 0) throw await howToPublish([...unpublished], publication, true);
  if (leftOut.length > 0) {
    onGap(
      `The publication ${quoteName(publication)} sends no ${leftOut.join(' or ')}. If those should arrive, run: ` +
        `ALTER PUBLICATION ${quoteName(publication)} SET (publish = 'insert, update, delete, truncate');`,
    );
  }
  return followed;
}

/** A commit is streamed once it is logged. Other sessions see it later, by the time that it lets go of this lock. */
export async function isUnseen(xid: number): Promise<boolean> {
  const locks = await rows(sql`SELECT FROM pg_catalog.pg_locks
    WHERE transactionid = ${String(xid >>> 0)}::xid AND mode = 'ExclusiveLock'`);
  return locks.length > 0;
}

export interface FollowedTable {
  /** The classes whose table it is, or is a partition or child of. */
  readonly tables: readonly Table[];
  readonly isPublished: boolean;
}

/** Where a table stands now, which may be some time after a change to it. */
export async function placeOf(oid: number, tables: readonly Table[], publication: string): Promise<FollowedTable> {
  const { positions, isPublished } = await oneRow<{ positions: number[]; isPublished: boolean }>(sql`
    WITH RECURSIVE line (oid) AS (
      SELECT ${oid}::oid UNION SELECT inhparent FROM pg_catalog.pg_inherits JOIN line ON inhrelid = line.oid
    )
    SELECT ${oid}::oid IN (${published(publication)}) AS is_published, ARRAY(
      SELECT position::int - 1 FROM unnest(${tables.map((table) => table.sql)}::text[]) WITH ORDINALITY AS each (name, position)
      WHERE to_regclass(name)::oid IN (TABLE line)) AS positions`);
  return { tables: positions.map((position) => tables[position]), isPublished };
}
