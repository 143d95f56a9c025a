// The option `distinctOn`.
import { toList } from '../../checks.js';
import { UsageError } from '../../errors.js';
import { compose, Equality, joined } from '../../sql/compose.js';
import type { Expression, Keyed, Namespace } from '../../where/expression.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { ascending, hasColumnNumber, planOrder, type Term, withTiesBroken } from './order.js';
import { valueAt } from './paths.js';
import type { Query } from './query.js';
import { renderRows } from './render.js';

export interface Distinct {
  readonly by: readonly Expression[];
  /** Of each group, the first row in this order is kept. It has no ties, so every call keeps the same row. */
  readonly order: readonly Term[];
}

export function checkDistinct(
  table: Table,
  computed: readonly Keyed[],
  option: unknown,
  order: readonly Term[] = [],
): Distinct {
  const by = [...new Set(toList(option).map((key) => valueAt({ source: table, computed }, key)))];
  if (by.length === 0) throw new UsageError('distinctOn needs at least one key.');
  return { by, order: withTiesBroken(order, table.key).filter((term) => !by.includes(term.by as Expression)) };
}

/** `*` leaves these out. */
const SYSTEM_COLUMNS = ['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid'];

/** The rows that are kept, in the place of their table. All else that a query does is then done to those. */
export function distinctRows(query: Query, { by, order }: Distinct, names: Namespace): Query {
  const { table, alias, tests } = query;
  const terms = planOrder([...by.map(ascending), ...order], names);
  if (hasColumnNumber(terms)) throw new UsageError('With distinctOn, orderBy cannot name a column by its number.');
  // The application's SQL may name a column that the class lacks.
  const isOfFields = names.computed.length === 0 && order.every((term) => term.by instanceof Field);
  const listed = isOfFields
    ? table.fields
    : table.fields.filter(({ columnName }) => SYSTEM_COLUMNS.includes(columnName));
  const list = joined([...(isOfFields ? [] : [`${alias}.*`]), ...listed.map((field) => field.sqlIn(names))]);
  const columns = [{ sql: compose`DISTINCT ON (${joined(terms.slice(0, by.length).map(({ sql }) => sql))}) ${list}` }];
  // The equalities hold already, and are repeated for the related tables that get their values.
  const fixed = tests.filter((test) => test instanceof Equality);
  return { ...query, source: compose`(${renderRows({ ...query, columns, order: terms })})`, tests: fixed };
}
