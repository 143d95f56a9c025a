// What a feed has to know about the server, the publication and the tables.
import { oneRow, rows } from '../connection/raw.js';
import { UsageError } from '../errors.js';
import type { Table } from '../record/table/table.js';
import type { Fragment } from '../sql/fragment.js';
import { quoteName } from '../sql/names.js';
import { sql } from '../sql/tag.js';

/** Where the rows of a class are. */
export interface Followed {
  readonly table: Table;
  /** Its schema and name, as the stream gives them. */
  readonly name: string;
  /** The oids of its partitions and other descendants; undefined if it has never had any and is not partitioned. */
  readonly descendants: readonly number[] | undefined;
}

interface Found {
  name: string;
  kind: string;
  hasChildren: boolean;
  descendants: string[];
  isPublished: boolean;
  isInRoot: boolean;
  unpublishedChildren: string[];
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
    SELECT nspname || '.' || relname AS name, relkind::text AS kind, relkind = 'p' OR relhassubclass AS has_children,
      ARRAY(SELECT oid::int8 FROM tree WHERE oid <> c.oid) AS descendants,
      EXISTS (SELECT FROM pg_partition_ancestors(c.oid) WHERE relid <> c.oid AND relid IN (TABLE published)) AS is_in_root,
      ARRAY(SELECT oid::regclass::text FROM tree JOIN pg_catalog.pg_class child USING (oid)
        WHERE oid <> c.oid AND child.relkind = 'r' AND NOT child.relispartition AND oid NOT IN (TABLE published)) AS unpublished_children,
      -- A publication lists either a partitioned table or its leaves.
      c.oid IN (TABLE published) OR relkind = 'p' AND coalesce(
        (SELECT bool_and(oid IN (TABLE published)) FROM tree JOIN pg_catalog.pg_class leaf USING (oid) WHERE leaf.relkind = 'r'),
        (SELECT puballtables OR EXISTS (SELECT FROM pg_catalog.pg_publication_rel WHERE prpubid = p.oid AND prrelid = c.oid)
          FROM pg_catalog.pg_publication p WHERE pubname = ${publication}), false) AS is_published
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE c.oid = to_regclass(${table.sql})`);
  return found;
}

/** The place of each class. @throws UsageError with the SQL that mends it, if changes would not arrive */
export async function locateTables(tables: readonly Table[], publication: string): Promise<Followed[]> {
  const { level, exists } = await oneRow<{
    level: string;
    exists: boolean;
  }>(sql`SELECT current_setting('wal_level') AS level,
    EXISTS (SELECT FROM pg_catalog.pg_publication WHERE pubname = ${publication})`);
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
    if (found.isInRoot)
      throw new UsageError(
        `The publication reports ${table.sql} as its parent. Follow the parent's class, or run: ALTER PUBLICATION ${quoteName(publication)} SET (publish_via_partition_root = false);`,
      );
    for (const name of found.isPublished ? found.unpublishedChildren : [table.sql]) unpublished.add(name);
    const descendants = found.hasChildren ? found.descendants.map(Number) : undefined;
    followed.push({ table, name: found.name, descendants });
  }
  const [name, list] = [quoteName(publication), [...unpublished].join(', ')];
  if (!exists)
    throw new UsageError(`There is no publication ${name}. Run: CREATE PUBLICATION ${name} FOR TABLE ${list};`);
  if (list)
    throw new UsageError(`The publication ${name} lacks ${list}. Run: ALTER PUBLICATION ${name} ADD TABLE ${list};`);
  return followed;
}

/** A commit is streamed once it is logged. Other sessions see it later, by the time that it lets go of this lock. */
export async function isUnseen(xid: number): Promise<boolean> {
  const locks = await rows(sql`SELECT FROM pg_catalog.pg_locks
    WHERE transactionid = ${String(xid >>> 0)}::xid AND mode = 'ExclusiveLock'`);
  return locks.length > 0;
}

export interface Place {
  /** The classes whose table it is, or is a partition or child of. */
  readonly tables: readonly Table[];
  readonly isPublished: boolean;
}

/** Where a table stands now, which may be some time after a change to it. */
export async function placeOf(oid: number, tables: readonly Table[], publication: string): Promise<Place> {
  const { positions, isPublished } = await oneRow<{ positions: number[]; isPublished: boolean }>(sql`
    WITH RECURSIVE line (oid) AS (
      SELECT ${oid}::oid UNION SELECT inhparent FROM pg_catalog.pg_inherits JOIN line ON inhrelid = line.oid
    )
    SELECT ${oid}::oid IN (${published(publication)}) AS is_published, ARRAY(
      SELECT position::int - 1 FROM unnest(${tables.map((table) => table.sql)}::text[]) WITH ORDINALITY AS each (name, position)
      WHERE to_regclass(name)::oid IN (TABLE line)) AS positions`);
  return { tables: positions.map((position) => tables[position]), isPublished };
}
