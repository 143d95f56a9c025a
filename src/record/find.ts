// Runs finds.
import type { ResultColumn, RowReader } from '../connection/driver.js';
import { type CallOptions, execute, send, type Statement, withLink } from '../connection/execute.js';
import type { Db } from '../connection/pool.js';
import { intentOf, parseSqlArguments, type SqlArguments } from '../connection/raw.js';
import type { Intent } from '../connection/replicas.js';
import { resolve, type Route } from '../connection/route.js';
import { type RowStream, stream } from '../connection/stream.js';
import { MultipleRowsError, RecordNotFoundError, UsageError } from '../errors.js';
import { Parameters } from '../sql/parameters.js';
import { checkOptions } from '../types/inspect-value.js';
import { compileRequired, compileTests, whereClause } from '../where/compile.js';
import { buildRecord } from './build.js';
import { loadIncludes } from './include.js';
import { isByKey } from './keys.js';
import { type Model, modelOf } from './model.js';
import { orderOf, type SelectOptions, selectSql } from './select.js';
import { Shape, type ShapeOptions, toSnapshot } from './shape.js';

export interface ReadOptions extends CallOptions {
  /** True reads from a replica, and false from the primary even inside `SQL.preferReplica`. */
  replica?: boolean;
}

export interface AnyFindOptions extends ReadOptions, SelectOptions, ShapeOptions {
  stream?: boolean;
  batchSize?: number;
}

export const READ_OPTIONS = ['replica', 'prepare', 'signal'];
export const LOOKUP_OPTIONS = ['returns', 'output', 'include', 'lock', ...READ_OPTIONS];
export const FIND_OPTIONS = ['orderBy', 'limit', 'offset', 'stream', 'batchSize', ...LOOKUP_OPTIONS];

export interface Select {
  readonly shape: Shape;
  readonly statement: Statement<never>;
}

export function readIntent({ replica, lock }: AnyFindOptions): Intent {
  return lock === undefined ? (replica ?? 'read') : false;
}

/** @param requiredBy The call, if it refuses an empty condition. */
export function planSelect(model: Model, where: unknown, options: AnyFindOptions, requiredBy?: string): Select {
  const shape = new Shape(model, options);
  const parameters = new Parameters();
  const scope = model.scope(parameters);
  const tests = requiredBy ? compileRequired(where, scope, requiredBy) : compileTests(where, scope);
  const text = selectSql(model, shape.columns, tests, options, scope);
  const stablePlan = isByKey(model, where) && !parameters.inFragment;
  return {
    shape,
    statement: { text, values: parameters.values, output: model.output, stablePlan, locks: options.lock !== undefined },
  };
}

/** Reads rows and their relations on one connection, so that both come from the same server. */
export function fetchRows(
  route: Route,
  { shape, statement }: Select,
  options: AnyFindOptions,
  read: RowReader<unknown> = shape.reader(route.origin),
  trim: (rows: unknown[]) => unknown[] = (rows) => rows,
): Promise<unknown[]> {
  const { text, values, output, stablePlan, locks } = statement;
  return withLink(route, readIntent(options), options.signal, async (link) => {
    const rows = trim((await send(link, { text, values, read, output, stablePlan, locks }, options)).rows);
    if (shape.inclusions.length > 0) await loadIncludes(shape, rows, route.origin, (next) => send(link, next, options));
    return rows;
  });
}

export async function findAll(
  recordClass: unknown,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): Promise<unknown[]> {
  const model = modelOf(recordClass);
  checkOptions(options, FIND_OPTIONS, `${model.name}.find`);
  const select = planSelect(model, where, options);
  return await fetchRows(resolve(db), select, options);
}

export function findStream(
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): RowStream<unknown> {
  checkOptions(options, FIND_OPTIONS, `${model.name}.find`);
  const { shape, statement } = planSelect(model, where, options);
  const route = resolve(db);
  const { origin } = route;
  const complete = (rows: unknown[], own: Route): Promise<void> =>
    loadIncludes(shape, rows, origin, (next) => execute(own, next, false, options));
  return stream({
    route,
    intent: readIntent(options),
    statement: { ...statement, read: shape.reader(origin) },
    batchSize: options.batchSize,
    signal: options.signal,
    complete: shape.inclusions.length > 0 ? complete : undefined,
  });
}

export function atMostOne<T>(model: Model, call: string, rows: T[]): T[] {
  if (rows.length <= 1) return rows;
  const remedy = call.includes('Pk')
    ? 'Declare a key that is unique'
    : 'Narrow the condition, or pick one with findOne and orderBy';
  throw new MultipleRowsError(`${model.name}.${call} matched several rows. ${remedy}.`);
}

export function orThrow(model: Model, call: string, rows: unknown[]): unknown {
  if (rows.length === 0) throw new RecordNotFoundError(`${model.name}.${call} matched no row.`);
  return rows[0];
}

/** The one matching row in an array, which tells a NULL value from no row. */
export function findAtMostOne(
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
  call: string,
): Promise<unknown[]> {
  checkOptions(options, ['orderBy', 'offset', ...LOOKUP_OPTIONS], `${model.name}.${call}`);
  const picks = options.orderBy !== undefined && orderOf(model, options.orderBy).length > 0;
  const select = planSelect(model, where, { ...options, orderBy: options.orderBy ?? [], limit: picks ? 1 : 2 }, call);
  return fetchRows(resolve(db), select, options, undefined, (rows) => atMostOne(model, call, rows));
}

async function readScalar(
  model: Model,
  db: Db | undefined,
  where: unknown,
  options: ReadOptions,
  wrap: (from: string) => string,
): Promise<string | null> {
  const parameters = new Parameters();
  const text = wrap(`FROM ${model.table}${whereClause(compileTests(where, model.scope(parameters)))}`);
  const statement: Statement<string | null> = { text, values: parameters.values, read: (raw) => raw[0] };
  return (await execute(resolve(db), statement, readIntent(options), options)).rows[0];
}

export async function count(
  model: Model,
  db: Db | undefined,
  where: unknown = {},
  options: ReadOptions = {},
): Promise<number> {
  checkOptions(options, READ_OPTIONS, `${model.name}.count`);
  return Number(await readScalar(model, db, where, options, (from) => `SELECT count(*) ${from}`));
}

export async function exists(
  model: Model,
  db: Db | undefined,
  where: unknown = {},
  options: ReadOptions = {},
): Promise<boolean> {
  checkOptions(options, READ_OPTIONS, `${model.name}.exists`);
  return (await readScalar(model, db, where, options, (from) => `SELECT EXISTS (SELECT ${from})`)) === 't';
}

export async function findBySql(model: Model, db: Db | undefined, args: SqlArguments<ReadOptions>): Promise<unknown[]> {
  const call = `${model.name}.findBySql`;
  const { text, values, options } = parseSqlArguments(args, READ_OPTIONS, call);
  const route = resolve(db);
  function describe(columns: readonly ResultColumn[]): RowReader<unknown> {
    const fields = columns.map(({ name }) => model.fields.find((field) => field.columnName === name));
    const repeated = fields.find((field, i) => field && fields.indexOf(field) !== i);
    if (repeated) throw new UsageError(`${call}: two columns are called ${repeated.sql}. Select one table's columns.`);
    if (!fields.some(Boolean)) throw new UsageError(`${call}: no selected column belongs to a field.`);
    return (raw) => buildRecord(model, toSnapshot(model, fields, raw), route.origin);
  }
  return (
    await execute(route, { text, values, describe, output: model.output, subject: model }, intentOf(options), options)
  ).rows;
}
