// A find as a sub-query: in a condition, or in a fragment.
import { UsageError } from '../../errors.js';
import { compose, markValues, type Sql } from '../../sql/compose.js';
import type { EmbeddedQuery } from '../../sql/fragment.js';
import { quoteName, snakeCase } from '../../sql/names.js';
import { deeper, Expression, type Keyed, type Namespace } from '../../where/expression.js';
import { sortable, withEquality } from '../../where/operands.js';
import { Field } from '../table/field.js';
import type { Find } from './options.js';
import { keyOrder, planOrder } from './order.js';
import type { ResultColumn } from './query.js';
import { renderSelect } from './render.js';
import { type Outer, rowsOf } from './rows.js';

/** A field is qualified, since a column that the table lacks would otherwise be looked up in the enclosing query. */
function qualified(value: Expression, names: Namespace): Sql {
  return value instanceof Field ? `${names.aliases.at(-1)}.${value.sql}` : value.sqlIn(names);
}

/** In ORDER BY, a bare name would first be looked up among the selected columns. */
function qualifiedOrder(value: Expression, names: Namespace): Sql {
  return sortable(new Expression(value.label, value.options, qualified(value, names)), names);
}

const COLUMNS = {
  exists: (): ResultColumn[] => [],
  comparison: ([value]: readonly Keyed[], names: Namespace): ResultColumn[] => [
    { sql: withEquality(value, qualified(value, names)) },
  ],
  fragment: (values: readonly Keyed[], names: Namespace): ResultColumn[] =>
    Array.from(new Set(values), (value) => ({
      sql: qualified(value, names),
      name: value instanceof Field ? undefined : quoteName(snakeCase(value.key)),
    })),
};

/** The query in parentheses. */
export function subquerySql(find: Find, where: unknown, outer: Outer | undefined, use: keyof typeof COLUMNS): Sql {
  const { table, returned, limit, offset, lock } = find;
  const { query, names } = rowsOf(find, where, outer);
  const hasRange = limit !== undefined || offset !== undefined;
  // In a condition, order matters only for which rows are kept.
  const terms = hasRange ? (find.order ?? keyOrder(table)) : (use === 'fragment' && find.order) || [];
  const columns = COLUMNS[use](returned, names);
  const sql = renderSelect({ ...query, columns, order: planOrder(terms, names, qualifiedOrder), limit, offset, lock });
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
    sqlIn: (outer?: Namespace) => subquerySql(find, where, outer && deeper(outer), 'fragment'),
  };
}
