// Finds by primary or unique key. Without options and scopes, their text is known beforehand.
import { checkOptions, type PlainObject } from '../../checks.js';
import { keepRow, type RowReader } from '../../connection/driver/rows.js';
import { splitDb } from '../../connection/session/arguments.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import type { Parameter } from '../../types/untyped.js';
import { type AnyFindOptions, checkFind, LOOKUP_OPTIONS } from '../query/options.js';
import { recordReader } from '../row/build.js';
import { encodeKey, KeyCondition, soleKeyIn } from '../table/keys.js';
import { perTable, type Table, tableOf } from '../table/table.js';
import { findAtMostOne, plan, planAtMostOne, runFind, statementOf } from './find.js';
import { atMostOne } from './results.js';
import { lookupTextOf } from './statement.js';

const NO_GUARDS: readonly string[] = [];

export function lookupStatement<T>(
  table: Table,
  values: readonly Parameter[],
  read: RowReader<T>,
  text = lookupTextOf(table),
): Statement<T> {
  return { text, values, read, output: table.output, table, stablePlan: true, isLookup: true, guards: NO_GUARDS };
}

/** Gives what a call that finds one row returns. The row is in an array, which tells a NULL value from no row. */
type Pick = (table: Table, call: string, rows: unknown[]) => unknown;

type Finder = (
  table: Table,
  db: Db | undefined,
  by: unknown,
  options: AnyFindOptions,
  call: string,
  pick: Pick,
) => Promise<unknown>;

function lookUpRecord(
  table: Table,
  route: Route,
  values: readonly Parameter[],
  call: string,
  pick: Pick,
  text?: string,
): Promise<unknown> {
  return execute(route, lookupStatement(table, values, keepRow, text), ({ rows }) =>
    pick(table, call, atMostOne(table, call, rows).map(recordReader(table, route.origin))),
  );
}

const NO_OPTIONS: AnyFindOptions = {};

/** Whether the call can take the short cut, which knows of neither options nor scopes. */
const isPlain = (table: Table, options: AnyFindOptions): boolean => options === NO_OPTIONS && table.scopes.length === 0;

export const byKey: Finder = (table, db, key, options, call, pick) => {
  const values = encodeKey(table, key, call);
  const route = resolve(db);
  if (isPlain(table, options)) return lookUpRecord(table, route, values, call, pick);
  checkOptions(options, LOOKUP_OPTIONS, `${table.name}.${call}`);
  const planned = planAtMostOne({ ...checkFind(table, options), order: [] }, new KeyCondition(table, values), call);
  return runFind(route, planned).then((rows) => pick(table, call, rows));
};

const textsOf = perTable((): string[] => []);

/** As `findAtMostOne`, with a short cut for a condition that is just a key of one field. */
export const byCondition: Finder = (table, db, where, options, call, pick) => {
  const field = isPlain(table, options) ? soleKeyIn(table, where) : undefined;
  if (!field) return findAtMostOne(table, db, where, options, call).then((rows) => pick(table, call, rows));
  const values = [field.encode((where as PlainObject)[field.key])];
  const texts = textsOf(table);
  texts[field.index] ??= statementOf(plan({ ...checkFind(table, {}), order: [] }, where), keepRow).text;
  return lookUpRecord(table, resolve(db), values, call, pick, texts[field.index]);
};

/** Runs one of the calls that find one row. It is not async, since a lookup is short enough for that to show. */
export function findSingle(
  recordClass: unknown,
  args: readonly unknown[],
  call: string,
  find: Finder,
  pick: Pick,
): Promise<never> {
  try {
    const [db, by, options = NO_OPTIONS] = splitDb<[unknown, AnyFindOptions?]>(args, 2, call);
    return find(tableOf(recordClass), db, by, options, call, pick) as Promise<never>;
  } catch (error) {
    return Promise.reject(error as Error);
  }
}
