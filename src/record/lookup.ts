// Finds by primary key, one at a time or merged.
import { currentContext } from '../connection/context.js';
import { asIs, type RawRow } from '../connection/driver.js';
import { execute } from '../connection/execute.js';
import { isServerError, withCallerStack } from '../connection/failures.js';
import type { Db } from '../connection/pool.js';
import { type PoolRoute, resolve, type Route } from '../connection/route.js';
import { settings } from '../connection/settings.js';
import { Parameters } from '../sql/parameters.js';
import { checkOptions } from '../types/inspect-value.js';
import { comparable } from '../where/operands.js';
import { recordReader } from './build.js';
import { type AnyFindOptions, atMostOne, fetchRows, LOOKUP_OPTIONS, readIntent } from './find.js';
import { encodeKey, KEY_POSITION, keyList, keyTest } from './keys.js';
import { type Model, perModel } from './model.js';
import { selectSql } from './select.js';
import { Shape } from './shape.js';

const MAX_BATCH = 1000;

const lookupSql = perModel((model) => `SELECT ${model.columns} FROM ${model.table} WHERE ${keyTest(model, 1)}`);

export function readByKey(
  model: Model,
  route: Route,
  values: string[],
  options?: AnyFindOptions,
): Promise<{ rows: RawRow[] }> {
  const statement = { text: lookupSql(model), values, read: asIs, output: model.output, stablePlan: true };
  return execute(route, statement, options ? readIntent(options) : 'read', options);
}

interface Batch {
  readonly keys: string[][];
  /** The rows for each key, or undefined if each caller should look its own up. */
  readonly found: Promise<RawRow[][] | undefined>;
}

const openBatches = perModel(() => new WeakMap<PoolRoute, Batch>());

async function readBatch(model: Model, route: PoolRoute, keys: string[][]): Promise<RawRow[][] | undefined> {
  await new Promise(setImmediate);
  if (openBatches(model).get(route)?.keys === keys) openBatches(model).delete(route);
  if (keys.length === 1) return undefined;
  const parameters = new Parameters();
  const list = keyList(model, model.key, keys, parameters);
  const tests = model.key.map((field, i) => `${comparable(field)} = ${list.columns[i]}`).join(' AND ');
  const text = `SELECT ${model.columns}, ${KEY_POSITION} FROM ${list.from} JOIN ${model.table} ON ${tests}`;
  const statement = { text, values: parameters.values, read: asIs, output: model.output, stablePlan: true };
  const found = keys.map((): RawRow[] => []);
  try {
    for (const raw of (await execute(route, statement, false)).rows) found[Number(raw.pop()) - 1].push(raw);
    return found;
  } catch (error) {
    // A key that its type or domain rejects must fail only its own call.
    if (isServerError(error) && /^2[23]/.test(error.code ?? '')) return undefined;
    throw error;
  }
}

async function readInBatch(model: Model, route: PoolRoute, key: string[]): Promise<{ rows: RawRow[] }> {
  let batch = openBatches(model).get(route);
  if (!batch || batch.keys.length >= MAX_BATCH) {
    const keys: string[][] = [];
    openBatches(model).set(route, (batch = { keys, found: readBatch(model, route, keys) }));
  }
  const slot = batch.keys.push(key) - 1;
  let found;
  try {
    found = await batch.found;
  } catch (error) {
    // Each caller gets an error of its own, with its own stack.
    const own = Object.setPrototypeOf(new Error(), Reflect.getPrototypeOf(error as Error)) as Error;
    throw withCallerStack(Object.defineProperties(own, Object.getOwnPropertyDescriptors(error)));
  }
  return found ? { rows: found[slot] } : await readByKey(model, route, key);
}

function findShaped(
  model: Model,
  route: Route,
  values: string[],
  options: AnyFindOptions,
  call: string,
): Promise<unknown[]> {
  checkOptions(options, LOOKUP_OPTIONS, `${model.name}.${call}`);
  const shape = new Shape(model, options);
  const { lock } = options;
  const text = selectSql(
    model,
    shape.columns,
    [keyTest(model, 1)],
    { orderBy: [], lock },
    model.scope(new Parameters()),
  );
  const statement = { text, values, output: model.output, stablePlan: true, locks: lock !== undefined };
  return fetchRows(route, { shape, statement }, options, undefined, (rows) => atMostOne(model, call, rows));
}

/** The row with this key in an array, which tells a NULL value from no row. */
export async function findByKey(
  model: Model,
  db: Db | undefined,
  key: unknown,
  options: AnyFindOptions | undefined,
  call: string,
): Promise<unknown[]> {
  const values = encodeKey(model, key, call);
  const route = resolve(db);
  if (options !== undefined) return await findShaped(model, route, values, options, call);
  const merges =
    settings.batchLookups && !route.link && !currentContext().replicaScope && !model.key.some(({ array }) => array);
  const { rows } = await (merges ? readInBatch(model, route, values) : readByKey(model, route, values));
  return atMostOne(model, call, rows).length > 0 ? [recordReader(model, route.origin)(rows[0])] : rows;
}
