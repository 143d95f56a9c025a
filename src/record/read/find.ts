// A find from top to bottom: check its options into a plan, render the plan, run it.
import { checkCount, checkOptions, isList, isPlainObject, kindOf, toList } from '../../checks.js';
import type { RowReader } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute, send, withConnection } from '../../connection/statement/execute.js';
import { READ_OPTIONS, type ReadOptions, type Statement } from '../../connection/statement/statement.js';
import { type RowStream, stream } from '../../connection/stream/stream.js';
import { UsageError } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { Field } from '../table/field.js';
import { isByKey } from '../table/keys.js';
import { type Table, tableOf } from '../table/table.js';
import { checkComputedKey, Computed, planComputed } from './computed.js';
import { including, loadIncludes } from './include.js';
import { fitsBeside } from './include-sql.js';
import { parseOrder } from './order.js';
import { atMostOne, resultReader } from './results.js';
import {
  checkRange,
  type FindPlan,
  type Lock,
  lockClause,
  outputOfPlan,
  outputType,
  type OutputType,
  scopeOf,
  type Selectable,
  selectSql,
} from './select.js';

export interface AnyFindOptions extends ReadOptions {
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
  lock?: Lock;
  returns?: unknown;
  output?: unknown;
  include?: unknown;
  computed?: unknown;
  stream?: boolean;
  batchSize?: number;
}

export const LOOKUP_OPTIONS = ['returns', 'output', 'include', 'computed', 'lock', ...READ_OPTIONS];
export const FIND_OPTIONS = ['orderBy', 'limit', 'offset', 'stream', 'batchSize', ...LOOKUP_OPTIONS];
const FIND_ONE_OPTIONS = ['orderBy', 'offset', ...LOOKUP_OPTIONS];
const INCLUDE_OPTIONS = ['where', 'orderBy', 'limit', 'include', 'returns', 'computed'];
const MAX_INCLUDE_DEPTH = 32;

export function selectable(table: Table, computed: readonly Computed[], key: unknown): Selectable {
  return computed.find((value) => value.key === key) ?? table.field(key);
}

function planOutput({ returns, output }: AnyFindOptions): OutputType {
  output ??= returns === undefined ? 'record' : isList(returns) || returns instanceof Set ? 'object' : 'value';
  if (typeof output === 'string' && Object.hasOwn(outputType, output)) return output as OutputType;
  throw new UsageError('output must be one of SQL.outputType.');
}

function planReturned(
  table: Table,
  computed: readonly Computed[],
  returns: unknown,
  output: OutputType,
): readonly Selectable[] {
  if (returns === undefined) {
    const all: readonly Selectable[] = computed.length > 0 ? [...table.fields, ...computed] : table.fields;
    return output === 'record' ? all : all.filter(({ isPrivate }) => !isPrivate);
  }
  // A filter passes the values themselves, whose keys are then not those of the condition.
  const returned = Array.from(toList(returns), (key) =>
    key instanceof Computed || key instanceof Field ? key : selectable(table, computed, key),
  );
  if (output === 'record') for (const one of returned) if (one instanceof Computed) checkComputedKey(table, one.key);
  if (returned.length === 0) throw new UsageError('returns needs at least one field key.');
  return returned;
}

function planIncludes(table: Table, include: unknown, output: OutputType, depth: number): FindPlan['includes'] {
  if (!isPlainObject(include))
    throw new UsageError(`include takes an object of relation keys, got ${kindOf(include)}.`);
  if (depth > MAX_INCLUDE_DEPTH) throw new UsageError(`include can nest ${MAX_INCLUDE_DEPTH} levels deep.`);
  return Object.entries(include).flatMap(([key, wanted]) => {
    const join = table.requireRelation(key);
    if (wanted === false || wanted === undefined) return [];
    const options = (wanted === true ? {} : wanted) as AnyFindOptions & { where?: unknown };
    checkOptions(options, INCLUDE_OPTIONS, `include of ${join.label}`);
    const where = 'where' in options ? options.where : {};
    const limit = options.limit ?? (join.many || options.orderBy === undefined ? undefined : 1);
    const nested = { ...options, limit, output: options.returns === undefined ? output : undefined };
    return { key, join, plan: planFind(join.target, where, nested, depth + 1) };
  });
}

/** Checks the values of the options. The caller has checked which options are allowed. */
export function planFind(table: Table, where: unknown, options: AnyFindOptions, depth = 0): FindPlan {
  const { returns, include, orderBy, signal, prepare } = options;
  const output = planOutput(options);
  const computed = planComputed(table, options.computed);
  const returned = planReturned(table, computed, returns, output);
  const includes = include === undefined ? [] : planIncludes(table, include, output, depth);
  if (output === 'value' && (returns === undefined || returned.length > 1 || includes.length > 0)) {
    throw new UsageError('To get bare values, name one field in returns and include nothing.');
  }
  let selected = returned;
  if (returned !== table.fields) {
    const forSaving = output === 'record' ? [...table.key, table.version ?? []].flat() : [];
    selected = [...new Set([...returned, ...forSaving, ...includes.flatMap(({ join }) => join.from)])];
  }
  const hasField = (key: string): boolean => table.hasField(key) || computed.some((value) => value.key === key);
  const order = orderBy === undefined ? undefined : parseOrder(orderBy, { hasField });
  const { limit, offset } = checkRange(options);
  if (options.batchSize !== undefined) checkCount(options.batchSize ?? 1, 'batchSize', 1);
  const lock = lockClause(options.lock);
  const run = { signal, prepare, replica: lock ? false : options.replica };
  return { table, where, order, limit, offset, lock, output, computed, returned, selected, includes, run };
}

export function renderFind<T>(plan: FindPlan, read: RowReader<T>): Statement<T> {
  const { table } = plan;
  const parameters = new Parameters();
  const text = selectSql(plan, scopeOf(plan, parameters));
  const stablePlan = isByKey(table, plan.where) && !parameters.inFragment && plan.computed.length === 0;
  const guards = stablePlan && plan.selected === table.fields ? [] : parameters.knownGuards();
  const isLookup = stablePlan && !plan.lock && !plan.order?.length;
  return {
    text,
    values: parameters.values,
    read,
    output: outputOfPlan(plan),
    table,
    stablePlan,
    isLookup,
    guards,
    locks: !!plan.lock,
    ...plan.run,
  };
}

/**
 * Reads the rows and their relations, in one statement if it can.
 * @param keep Gives the results to set the relations on, and to return.
 */
export async function runFind<T>(
  route: Route,
  plan: FindPlan,
  statement: Statement<T>,
  keep: (rows: T[]) => unknown[] = (rows) => rows,
): Promise<unknown[]> {
  const { includes, selected, lock } = plan;
  if (includes.length === 0) return keep((await execute(route, statement)).rows);
  if (!lock && fitsBeside(selected.length, includes)) {
    const loading = including(plan, includes, statement, route.origin);
    const found = loading.sort((await execute(route, loading.statement)).rows);
    const rows = keep(found.own);
    found.attach(rows);
    return rows;
  }
  // Under a lock they are read afterwards, to see what the lock waited for.
  return await withConnection(route, { ...statement, alone: true }, async (connection) => {
    const rows = keep((await send(connection, statement)).rows);
    await loadIncludes(plan, rows, route.origin, (next) => send(connection, next));
    return rows;
  });
}

export async function findAll(
  recordClass: unknown,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): Promise<unknown[]> {
  const table = tableOf(recordClass);
  checkOptions(options, FIND_OPTIONS, `${table.name}.find`);
  const plan = planFind(table, where, options);
  const route = resolve(db);
  return await runFind(route, plan, renderFind(plan, resultReader(plan, route.origin)));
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
  const checked = planFind(table, where, options);
  const { order = [] } = checked;
  // Without an order to pick one, a second row has to be noticed.
  const plan = { ...checked, order, limit: order.length > 0 ? 1 : 2, requiredBy: call };
  const route = resolve(db);
  const statement = renderFind(plan, resultReader(plan, route.origin));
  return runFind(route, plan, statement, (rows) => atMostOne(table, call, rows));
}

export function findStream(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): RowStream<unknown> {
  checkOptions(options, FIND_OPTIONS, `${table.name}.find`);
  const plan = planFind(table, where, options);
  const route = resolve(db);
  const complete = (rows: unknown[], own: Route): Promise<void> =>
    loadIncludes(plan, rows, route.origin, (next) => execute(own, next));
  return stream({
    route,
    statement: renderFind(plan, resultReader(plan, route.origin)),
    batchSize: options.batchSize,
    complete: plan.includes.length > 0 ? complete : undefined,
  });
}
