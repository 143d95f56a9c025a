// A find from top to bottom: check its options, plan its query, render that, and run it.
import { checkOptions } from '../../checks.js';
import { keepRow, type RowReader, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute, send, withConnection } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { type RowStream, stream } from '../../connection/stream/stream.js';
import { refuseEmpty } from '../../where/compile.js';
import { type AnyFindOptions, checkFind, type Find, FIND_ONE_OPTIONS, FIND_OPTIONS } from '../query/options.js';
import { planFind } from '../query/plan.js';
import type { Query } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { renderIncludes } from '../query/render-includes.js';
import { type Table, tableOf } from '../table/table.js';
import { attach, keysIn, loadIncludes, outputWithIncludes, partReader, Parts, TOTAL } from './include.js';
import { atMostOne, resultReader } from './results.js';
import { hasStablePlan, outputOfFind, toCachedStatement } from './statement.js';

/** A find that is ready to run. */
export interface Planned {
  readonly find: Find;
  readonly where: unknown;
  readonly query: Query;
  /** Gives the first rows, which are those to make results of. */
  readonly keep?: (rows: ServerRow[]) => ServerRow[];
  /** `keep` gives one row at most. */
  readonly keepsOne?: boolean;
  /** Gets the result of the query's `count`. */
  readonly onCount?: (count: number) => void;
}

export function plan(find: Find, where: unknown): Planned {
  return { find, where, query: planFind(find, where) };
}

/** For a call that refuses a second row. */
export function planAtMostOne(find: Find, where: unknown, call: string): Planned {
  const query = planFind(find, where);
  refuseEmpty(where, `${find.table.name}.${call}`);
  return { find, where, query, keep: (rows) => atMostOne(find.table, call, rows), keepsOne: true };
}

/** @param withIncludes Its result has the parts of `render-includes.ts`, in place of the rows alone. */
export function statementOf<T>(planned: Planned, read: RowReader<T>, withIncludes = false): Statement<T> {
  const { find, where, query } = planned;
  const { table, selected, lock, order, computed, run } = find;
  const isSingle = planned.keepsOne === true || query.limit === 1;
  const written = withIncludes
    ? toCachedStatement(query, isSingle ? 'one' : 'many', () =>
        renderIncludes(renderSelect(query), isSingle, query.includes, query),
      )
    : toCachedStatement(query, '', () => renderSelect(query), selected === table.fields ? table : undefined);
  const stablePlan = hasStablePlan(written, where);
  return {
    text: written.text,
    values: written.values,
    guards: written.guards,
    table,
    read,
    output: withIncludes ? outputWithIncludes(find) : outputOfFind(find),
    stablePlan,
    isLookup:
      stablePlan && written.guards !== undefined && !withIncludes && !lock && !order?.length && computed.length === 0,
    locks: lock !== '',
    signal: run.signal,
    prepare: run.prepare,
    replica: run.replica,
  };
}

async function runWithIncludes(route: Route, planned: Planned): Promise<unknown[]> {
  const { find, keep = (rows) => rows } = planned;
  const statement = statementOf(planned, partReader(find, route.origin), true);
  const parts = new Parts((await execute(route, statement)).rows);
  const own = parts.take(undefined).map(({ value }) => value as ServerRow);
  const results = keep(own).map(resultReader(find, route.origin));
  attach(find, results, parts);
  planned.onCount?.(parts.take(TOTAL)[0].value as number);
  return results;
}

/** Under a lock the includes are read afterwards, to see what the lock waited for. */
function runLocked(route: Route, planned: Planned): Promise<unknown[]> {
  const { find, query, keep = (rows) => rows } = planned;
  const statement = statementOf(planned, keepRow);
  return withConnection(route, { ...statement, alone: true }, async (connection) => {
    const rows = keep((await send(connection, statement)).rows);
    const found = { results: rows.map(resultReader(find, route.origin)), keys: keysIn(find, rows) };
    await loadIncludes(find, query.includes, found, route.origin, (next) => send(connection, next));
    return found.results;
  });
}

/** Reads the rows and their includes. */
export function runFind(route: Route, planned: Planned): Promise<unknown[]> {
  const { find, keep } = planned;
  if (find.includes.length > 0 || planned.onCount)
    return find.lock ? runLocked(route, planned) : runWithIncludes(route, planned);
  const read = resultReader(find, route.origin);
  if (keep) return execute(route, statementOf(planned, keepRow), ({ rows }) => keep(rows).map(read));
  return execute(route, statementOf(planned, read), ({ rows }) => rows);
}

export async function findAll(
  recordClass: unknown,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): Promise<unknown[]> {
  const table = tableOf(recordClass);
  checkOptions(options, FIND_OPTIONS, `${table.name}.find`);
  const find = checkFind(table, options);
  return await runFind(resolve(db), plan(find, where));
}

/** The one matching row in an array, which tells a NULL value from no row. */
export function findAtMostOne(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
  call: string,
): Promise<unknown[]> {
  checkOptions(options, FIND_ONE_OPTIONS, `${table.name}.${call}`);
  const find = checkFind(table, options);
  const { order = [] } = find;
  // Without an order to pick one, a second row has to be noticed.
  return runFind(resolve(db), planAtMostOne({ ...find, order, limit: order.length > 0 ? 1 : 2 }, where, call));
}

export function findStream(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): RowStream<unknown> {
  checkOptions(options, FIND_OPTIONS, `${table.name}.find`);
  const find = checkFind(table, options);
  const route = resolve(db);
  const planned = plan(find, where);
  const { includes } = planned.query;
  const complete = (results: unknown[], rows: readonly ServerRow[], own: Route): Promise<void> =>
    loadIncludes(find, includes, { results, keys: keysIn(find, rows) }, route.origin, (next) => execute(own, next));
  return stream({
    route,
    statement: statementOf(planned, resultReader(find, route.origin)),
    batchSize: options.batchSize,
    complete: includes.length > 0 ? complete : undefined,
  });
}
