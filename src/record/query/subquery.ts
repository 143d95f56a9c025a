// A find as a sub-query: in a condition, or in a fragment.
import { UsageError } from '../../errors.js';
import { compose, markValues, type Sql } from '../../sql/compose.js';
import type { EmbeddedQuery } from '../../sql/fragment.js';
import { quoteName, snakeCase } from '../../sql/names.js';
import { deeper, type Keyed, type Namespace } from '../../where/expression.js';
import { withEquality } from '../../where/operands.js';
import { Field } from '../table/field.js';
import type { Find } from './options.js';
import { planUnselected } from './plan.js';
import type { ResultColumn } from './query.js';
import { renderSelect } from './render.js';
import { AMONG_OTHERS, type Outer, rowsOf } from './rows.js';

const COLUMNS = {
  exists: (): ResultColumn[] => [],
  comparison: ([value]: readonly Keyed[], names: Namespace): ResultColumn[] => [
    { sql: withEquality(value, value.sqlIn(names)) },
  ],
  fragment: (values: readonly Keyed[], names: Namespace): ResultColumn[] =>
    Array.from(new Set(values), (value) => ({
      sql: value.sqlIn(names),
      name: value instanceof Field ? undefined : quoteName(snakeCase(value.key)),
    })),
};

/** The query in parentheses. */
export function subquerySql(find: Find, where: unknown, outer: Outer, use: keyof typeof COLUMNS): Sql {
  const { returned, limit, offset, lock } = find;
  const hasRange = limit !== undefined || offset !== undefined;
  // In a condition, order matters only for which rows are kept.
  const isSorted = hasRange || (use === 'fragment' && find.order !== undefined);
  const own = isSorted ? find : { ...find, order: [], joined: [] };
  const rows = rowsOf(own, where, outer);
  const sql = renderSelect({ ...planUnselected(own, rows), columns: COLUMNS[use](returned, rows.names) });
  markValues(sql, true);
  if (use === 'exists' || !(hasRange || lock)) return compose`(${sql})`;
  // The server may run a plain sub-query again for each outer row, and under a lock or a loose order each run picks
  // other rows. It runs a materialized one once.
  return compose`(WITH pgrecord_once AS MATERIALIZED (${sql}) SELECT * FROM pgrecord_once)`;
}

/** The find as a part of a fragment. It is planned each time that the fragment is used. */
export function embeddedQuery(find: Find, where: unknown): EmbeddedQuery {
  if (find.includes.length > 0)
    throw new UsageError(`A query of ${find.table.name} in a fragment cannot have include. Leave that out.`);
  return {
    showsPrivate: () => find.returned.some(({ isPrivate }) => isPrivate),
    sqlIn: (outer?: Namespace) => subquerySql(find, where, outer ? deeper(outer) : AMONG_OTHERS, 'fragment'),
  };
}
