// Loads the includes of results that are in hand.
import { fieldAt, fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/session/route.js';
import type { Statement } from '../../connection/statement/statement.js';
import { compose, type Sql } from '../../sql/compose.js';
import { keyList } from '../query/key-list.js';
import type { Find } from '../query/options.js';
import type { IncludeQuery } from '../query/query.js';
import { canNest, nestedColumn } from '../query/render-nested.js';
import { renderSets } from '../query/render-sets.js';
import type { Field } from '../table/field.js';
import { layoutOf } from './layout.js';
import { fillNested } from './nested.js';
import { fillFromSets, partReader } from './sets.js';
import { outputOfFind, toStatement } from './statement.js';

/** The fields of the parents that the includes start from. */
export function parentKeyOf({ includes }: Find): Field[] {
  return [...new Set(includes.flatMap(({ join }) => join.from))];
}

/** The values of `parentKeyOf` in rows that the find has read. */
export function keysIn(find: Find, rows: readonly ServerRow[]): RawRow[] {
  const positions = parentKeyOf(find).map((field) => find.selected.indexOf(field));
  return rows.map(fieldsOf).map((fields) => positions.map((at) => fields[at]));
}

const PARENTS = 'pgrecord_parents';

/**
 * Loads the includes of results that have been found, in one statement.
 * @param keys For each result, the values of `parentKeyOf` in text form.
 */
export async function loadIncludes(
  find: Find,
  includes: readonly IncludeQuery[],
  { results, keys }: { results: readonly unknown[]; keys: readonly RawRow[] },
  origin: Origin,
  run: <T>(statement: Statement<T>) => Promise<{ rows: T[] }>,
): Promise<void> {
  if (results.length === 0) return;
  const [fields, layout] = [parentKeyOf(find), layoutOf(find)];
  const statementOf = (sql: Sql): Statement => ({
    ...toStatement(find.table, sql),
    output: outputOfFind(find),
    ...find.run,
  });
  if (canNest(includes, results.length)) {
    const names = fields.map((_, i) => `pgrecord_key_${i}`);
    const column = nestedColumn(includes, { columnOf: (field) => `${PARENTS}.${names[fields.indexOf(field)]}` });
    const sql = compose`SELECT ${column} FROM ${keyList(fields, keys, PARENTS, names)}`;
    const { rows } = await run({ ...statementOf(sql), read: (row) => fieldAt(row, 0)! });
    if (fillNested(layout, results, rows, origin)) return;
  }
  const parents = { sql: compose`SELECT * FROM ${keyList(fields, keys, PARENTS)}`, isSingle: results.length === 1 };
  const statement = {
    ...statementOf(renderSets(parents, includes)),
    read: partReader(layout, origin),
    endsWithRow: true,
  };
  fillFromSets(layout, results, (await run(statement)).rows);
}
