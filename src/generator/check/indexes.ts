// Foreign keys that no index serves.
import type pg from 'pg';
import { rows } from '../../connection/raw.js';
import type { Field } from '../../record/table/field.js';
import type { Join } from '../../record/table/table.js';

export interface Indexed {
  readonly oid: string;
  readonly isPartitioned: boolean;
  /** An expression is null among the columns. */
  readonly indexes: readonly { readonly isUnique: boolean; readonly columns: readonly (string | null)[] }[];
}

const INDEXES = `SELECT c.oid, c.relkind = 'p' AS is_partitioned, coalesce((
    SELECT json_agg(json_build_object('isUnique', indisunique, 'columns', ARRAY(
      SELECT attname FROM unnest((indkey::int2[])[0:indnkeyatts - 1]) WITH ORDINALITY k (number, position)
      LEFT JOIN pg_catalog.pg_attribute ON attrelid = c.oid AND attnum = number ORDER BY position)))
    FROM pg_catalog.pg_index WHERE indrelid = c.oid AND indisvalid), '[]') AS indexes
  FROM pg_catalog.pg_class c WHERE c.oid = ANY ($1) AND c.relkind IN ('r', 'p', 'm')`;

/** Of those that can have indexes. */
export function readIndexes(conn: pg.ClientBase, oids: readonly string[]): Promise<Indexed[]> {
  return rows<Indexed>(INDEXES, [oids], { conn });
}

/** The foreign key by which a relation starts. That of a `through` relation belongs to its first step. */
export function foreignKeyOf({ kind, hops }: Join): readonly Field[] | undefined {
  if (kind === 'through') return undefined;
  return kind === 'belongsTo' ? hops[0].from : hops[0].to;
}

/** The statement that makes an index for the key, unless one serves it already. */
export function missingIndex(key: readonly Field[], { indexes, isPartitioned }: Indexed): string | undefined {
  const isInKey = (column: string | null): boolean => key.some(({ columnName }) => columnName === column);
  const serves = ({ isUnique, columns }: Indexed['indexes'][number]): boolean =>
    (isUnique || columns.length >= key.length) && columns.slice(0, key.length).every(isInKey);
  if (indexes.some(serves)) return undefined;
  return `CREATE INDEX ${isPartitioned ? '' : 'CONCURRENTLY '}ON ${key[0].table.sql} (${key.map(({ sql }) => sql).join(', ')});`;
}
