// Finds by primary or unique key. Without options, their text is known beforehand.
import { checkOptions, type PlainObject } from '../../checks.js';
import { keepRow, type RowReader } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import type { Parameter } from '../../types/untyped.js';
import { recordReader } from '../row/build.js';
import type { Field } from '../table/field.js';
import { encodeKey, isByKey, KeyCondition } from '../table/keys.js';
import type { Table } from '../table/table.js';
import { type AnyFindOptions, findAtMostOne, LOOKUP_OPTIONS, planFind, renderFind, runFind } from './find.js';
import { atMostOne, resultReader } from './results.js';

const NO_GUARDS: readonly string[] = [];

export function lookupStatement<T>(
  table: Table,
  values: readonly Parameter[],
  read: RowReader<T>,
  text = table.lookupSql,
): Statement<T> {
  return { text, values, read, output: table.output, table, stablePlan: true, isLookup: true, guards: NO_GUARDS };
}

async function lookUpRecord(
  table: Table,
  route: Route,
  values: readonly Parameter[],
  call: string,
  text?: string,
): Promise<unknown[]> {
  const { rows } = await execute(route, lookupStatement(table, values, keepRow, text));
  return atMostOne(table, call, rows).map(recordReader(table, route.origin));
}

/** The row with this key in an array, which tells a NULL value from no row. */
export function findByKey(
  table: Table,
  db: Db | undefined,
  key: unknown,
  options: AnyFindOptions | undefined,
  call: string,
): Promise<unknown[]> {
  const values = encodeKey(table, key, call);
  const route = resolve(db);
  if (options === undefined) return lookUpRecord(table, route, values, call);
  checkOptions(options, LOOKUP_OPTIONS, `${table.name}.${call}`);
  const plan = { ...planFind(table, new KeyCondition(table, values), options), order: [] };
  const statement = renderFind(plan, resultReader(plan, route.origin));
  return runFind(route, plan, statement, (rows) => atMostOne(table, call, rows));
}

const textsByField = new WeakMap<Field, string>();

/** As `findAtMostOne`, with a short cut for a condition that is just a key of one field. */
export function findOne(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions | undefined,
  call: string,
): Promise<unknown[]> {
  const keys = options === undefined && isByKey(table, where) ? Reflect.ownKeys(where as object) : [];
  if (keys.length !== 1) return findAtMostOne(table, db, where, options === undefined ? {} : options, call);
  const field = table.field(keys[0]);
  const values = [field.encode((where as PlainObject)[field.key])];
  let text = table.key.length === 1 && table.key[0] === field ? table.lookupSql : textsByField.get(field);
  if (!text)
    textsByField.set(field, (text = renderFind({ ...planFind(table, where, {}), order: [], limit: 2 }, keepRow).text));
  return lookUpRecord(table, resolve(db), values, call, text);
}
