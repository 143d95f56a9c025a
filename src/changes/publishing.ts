// The SQL that publishes tables. Done plainly, that can make every update and delete of a table fail.
import { rows } from '../connection/raw.js';
import { UsageError } from '../errors.js';
import { quoteName } from '../sql/names.js';
import { sql } from '../sql/tag.js';

/** A table that holds rows, and its replica identity: the columns by which a change names the old row. */
interface Identity {
  name: string;
  hasKey: boolean;
  isFull: boolean;
  /** It has no identity, so the server would refuse its updates and deletes. */
  isMissing: boolean;
  /** From PostgreSQL 18 on, generated columns in an identity have to be published, and virtual ones cannot be. */
  hasStored: boolean;
  hasVirtual: boolean;
}

function identitiesOf(tables: readonly string[]): Promise<Identity[]> {
  return rows<Identity>(sql`
    WITH RECURSIVE tree (oid) AS (
      SELECT unnest(${tables}::text[])::regclass::oid UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN tree ON inhparent = tree.oid
    )
    SELECT c.oid::regclass::text AS name, has_key, relreplident = 'f' AS is_full, relreplident <> 'f' AND columns IS NULL AS is_missing,
      's' = ANY (generated) AS has_stored, 'v' = ANY (generated) AS has_virtual
    FROM tree JOIN pg_catalog.pg_class c USING (oid), LATERAL (
      SELECT EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate) AS has_key,
        (SELECT indkey::int2[] FROM pg_catalog.pg_index WHERE indrelid = c.oid AND indimmediate
          AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END) AS columns
    ) AS identity, LATERAL (
      SELECT ARRAY(SELECT attgenerated::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
        AND (columns IS NULL OR attnum = ANY (columns)) AND current_setting('server_version_num')::int >= 180000) AS generated
    ) AS kinds
    WHERE relkind = 'r' AND relpersistence = 'p' ORDER BY name`);
}

/** The error for tables that a publication lacks. Its SQL leaves their updates and deletes working. */
export async function howToPublish(
  tables: readonly string[],
  publication: string,
  exists: boolean,
): Promise<UsageError> {
  const [name, list] = [quoteName(publication), tables.join(', ')];
  const problem = exists ? `The publication ${name} lacks ${list}.` : `There is no publication ${name}.`;
  const statements: string[] = [];
  let needsStored = false;
  for (const { name: table, hasKey, isFull, isMissing, hasStored, hasVirtual } of await identitiesOf(tables)) {
    if (hasVirtual && !hasKey) {
      return new UsageError(
        `${problem} Give ${table} a primary key first. Its updates would fail otherwise, as it has a virtual generated column.`,
      );
    }
    if (isMissing || (isFull && hasVirtual))
      statements.push(`ALTER TABLE ${table} REPLICA IDENTITY ${hasKey ? 'DEFAULT' : 'FULL'};`);
    needsStored ||= hasStored;
  }
  const stored = '(publish_generated_columns = stored)';
  if (exists && needsStored) statements.push(`ALTER PUBLICATION ${name} SET ${stored};`);
  if (exists) statements.push(`ALTER PUBLICATION ${name} ADD TABLE ${list};`);
  else statements.push(`CREATE PUBLICATION ${name} FOR TABLE ${list}${needsStored ? ` WITH ${stored}` : ''};`);
  return new UsageError(`${problem} Run: ${statements.join(' ')}`);
}
