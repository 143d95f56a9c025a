// What a feed has to know about the server, the publication and the tables.
import { oneRow, rows } from '../connection/raw.js';
import { UsageError } from '../errors.js';
import type { Table } from '../record/table/table.js';
import { quoteName } from '../sql/names.js';
import { sql } from '../sql/tag.js';

/** Where the rows of a class are. */
export interface Followed {
  readonly table: Table;
  readonly oid: number;
  /** Its schema and name, as the stream gives them. */
  readonly name: string;
  /** The oids of its partitions and other descendants; undefined if it has never had any and is not partitioned. */
  readonly descendants: readonly number[] | undefined;
}

interface Found {
  oid: string;
  name: string;
  kind: string;
  hasChildren: boolean;
  descendants: string[];
  isPublished: boolean;
}

async function lookUp(table: Table, publication: string): Promise<Found | undefined> {
  const [found] = await rows<Found>(sql`
    WITH RECURSIVE tree (oid) AS (
      SELECT to_regclass(${table.sql})::oid UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = tree.oid
    ), published (oid) AS (
      SELECT c.oid FROM pg_catalog.pg_publication_tables
      JOIN pg_catalog.pg_namespace n ON nspname = schemaname
      JOIN pg_catalog.pg_class c ON relnamespace = n.oid AND relname = tablename WHERE pubname = ${publication}
    )
    SELECT c.oid::int8, nspname || '.' || relname AS name, relkind::text AS kind, relkind = 'p' OR relhassubclass AS has_children,
      ARRAY(SELECT oid::int8 FROM tree WHERE oid <> c.oid) AS descendants,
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
    if (!found.isPublished) unpublished.add(table.sql);
    const descendants = found.hasChildren ? found.descendants.map(Number) : undefined;
    followed.push({ table, oid: Number(found.oid), name: found.name, descendants });
  }
  const [name, list] = [quoteName(publication), [...unpublished].join(', ')];
  if (!exists)
    throw new UsageError(`There is no publication ${name}. Run: CREATE PUBLICATION ${name} FOR TABLE ${list};`);
  if (list)
    throw new UsageError(`The publication ${name} lacks ${list}. Run: ALTER PUBLICATION ${name} ADD TABLE ${list};`);
  return followed;
}

/** A table and all that it is a partition or child of, as they are now; none if it is gone. */
export async function lineageOf(oid: number): Promise<number[]> {
  const found = await rows<{ oid: string }>(sql`
    WITH RECURSIVE line (oid) AS (
      SELECT oid FROM pg_catalog.pg_class WHERE oid = ${oid} UNION SELECT inhparent FROM pg_catalog.pg_inherits JOIN line ON inhrelid = line.oid
    ) SELECT oid::int8 FROM line`);
  return found.map((row) => Number(row.oid));
}
