// Finds by primary key, one at a time or merged.
import { checkOptions } from '../../checks.js';
import { fieldsOf, type RawRow } from '../../connection/driver/rows.js';
import { settings } from '../../connection/session/configure.js';
import { currentContext } from '../../connection/session/context.js';
import type { Db } from '../../connection/session/pool.js';
import { type PoolRoute, resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { isServerError, withCallerStack } from '../../errors.js';
import { Parameters } from '../../sql/parameters.js';
import { comparable } from '../../where/operands.js';
import { recordReader } from '../row/build.js';
import { encodeKey, KEY_POSITION, KeyCondition, keyList, keyTest } from '../table/keys.js';
import { perTable, type Table } from '../table/table.js';
import { type AnyFindOptions, LOOKUP_OPTIONS, planFind, renderFind, runFind } from './find.js';
import { atMostOne, resultReader } from './results.js';

const MAX_BATCH = 1000;

const lookupSql = perTable((table) => `SELECT ${table.columns} FROM ${table.sql} WHERE ${keyTest(table, 1)}`);

export function lookupStatement(table: Table, values: readonly string[]): Statement<RawRow> {
  return { text: lookupSql(table), values, read: fieldsOf, output: table.output, stablePlan: true };
}

interface Batch {
  readonly keys: string[][];
  /** The rows for each key, or undefined if each caller should look its own up. */
  readonly found: Promise<RawRow[][] | undefined>;
}

const openBatches = perTable(() => new WeakMap<PoolRoute, Batch>());

async function readBatch(table: Table, route: PoolRoute, keys: string[][]): Promise<RawRow[][] | undefined> {
  await new Promise(setImmediate);
  if (openBatches(table).get(route)?.keys === keys) openBatches(table).delete(route);
  if (keys.length === 1) return undefined;
  const parameters = new Parameters();
  const list = keyList(table, table.key, keys, parameters);
  const tests = table.key.map((field, i) => `${comparable(field)} = ${list.columns[i]}`).join(' AND ');
  const text = `SELECT ${table.columns}, ${KEY_POSITION} FROM ${list.from} JOIN ${table.sql} ON ${tests}`;
  const statement = {
    text,
    values: parameters.values,
    read: fieldsOf,
    output: table.output,
    stablePlan: true,
    replica: false,
  };
  const found = keys.map((): RawRow[] => []);
  try {
    for (const raw of (await execute(route, statement)).rows) found[Number(raw.pop()) - 1].push(raw);
    return found;
  } catch (error) {
    // A key that its type or domain rejects must fail only its own call.
    if (isServerError(error) && /^2[23]/.test(error.code ?? '')) return undefined;
    throw error;
  }
}

async function readInBatch(table: Table, route: PoolRoute, key: string[]): Promise<{ rows: RawRow[] }> {
  let batch = openBatches(table).get(route);
  if (!batch || batch.keys.length >= MAX_BATCH) {
    const keys: string[][] = [];
    openBatches(table).set(route, (batch = { keys, found: readBatch(table, route, keys) }));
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
  return found ? { rows: found[slot] } : await execute(route, lookupStatement(table, key));
}

/** The row with this key in an array, which tells a NULL value from no row. */
export async function findByKey(
  table: Table,
  db: Db | undefined,
  key: unknown,
  options: AnyFindOptions | undefined,
  call: string,
): Promise<unknown[]> {
  const values = encodeKey(table, key, call);
  const route = resolve(db);
  if (options !== undefined) {
    checkOptions(options, LOOKUP_OPTIONS, `${table.name}.${call}`);
    const plan = { ...planFind(table, new KeyCondition(table, values), options), order: [] };
    const statement = renderFind(plan, resultReader(plan, route.origin));
    return await runFind(route, plan, statement, (rows) => atMostOne(table, call, rows));
  }
  const merges =
    settings.batchLookups &&
    !route.connection &&
    !currentContext().replicaScope &&
    !table.key.some(({ array }) => array);
  const { rows } = await (merges ? readInBatch(table, route, values) : execute(route, lookupStatement(table, values)));
  return atMostOne(table, call, rows).length > 0 ? [recordReader(table, route.origin)(rows[0])] : rows;
}
