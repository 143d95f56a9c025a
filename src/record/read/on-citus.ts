// The form that a read has on Citus. Across shards it cannot run a sub-query for each row of another query, and keeps
// an order only where a statement or a materialized CTE ends in one. So includes go by sets, with no hint to the
// planner, and each total is a sub-query beside the table's own columns.
import { isCitus, PRINTS_FLOATS_EXACTLY } from '../../connection/pool/citus.js';
import type { Route } from '../../connection/route/route.js';
import type { Output } from '../../connection/statement/output.js';
import { compose } from '../../sql/compose.js';
import { type IncludeQuery, narrowed, type Query } from '../query/query.js';
import { renderSelect } from '../query/render.js';

/** @param output That of the whole read. The workers print the rows of one that has includes. */
export function includesOnCitus(includes: readonly IncludeQuery[], output: Output): IncludeQuery[] {
  const checks = output.floats ? [PRINTS_FLOATS_EXACTLY] : [];
  return includes.map((include) => ({ ...include, query: narrowed(queryOnCitus(include.query, output), checks) }));
}

export function queryOnCitus(query: Query, output: Output): Query {
  const totals = new Map(
    query.totals?.queries.flatMap((total) =>
      total.columns.map(({ sql, name }) => [name, compose`(${renderSelect({ ...total, columns: [{ sql }] })})`]),
    ),
  );
  const columns = query.columns.map(({ sql, name }) => ({ sql: totals.get(name) ?? sql, name }));
  return { ...query, columns, totals: undefined, includes: includesOnCitus(query.includes, output) };
}

/** Whether a read that cannot be made again takes the form for Citus, which any server can run. */
export const mayBeCitus = (route: Route): boolean => isCitus(route) !== false;

/**
 * Makes a read in the form that its server needs. The first read of a pool finds out which that is, and on Citus it is
 * then made again. In a transaction, its failure would end that.
 */
export function inRightForm<T>(route: Route, read: (onCitus: boolean) => Promise<T>): Promise<T> {
  if (isCitus(route) !== undefined || route.connection) return read(mayBeCitus(route));
  const first = read(false);
  const orAgain = (): Promise<T> => (isCitus(route) ? read(true) : first);
  return first.then(orAgain, orAgain);
}
