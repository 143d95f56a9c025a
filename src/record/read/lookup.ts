// Finds by primary or unique key. Where the options hold no values, all that does not depend on the key is kept.
import { checkOptions, isPlainObject, type PlainObject } from '../../checks.js';
import type { RowReader } from '../../connection/driver/rows.js';
import { splitDb } from '../../connection/session/arguments.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { copyValue } from '../../types/copy-value.js';
import type { Parameter } from '../../types/untyped.js';
import { type AnyFindOptions, checkFind, type Find, LOOKUP_OPTIONS } from '../query/options.js';
import { scopeCalls } from '../query/rows.js';
import { signatureOf } from '../query/signature.js';
import type { Field } from '../table/field.js';
import { encodeKey, KeyCondition, soleKeyIn } from '../table/keys.js';
import { scopesMade } from '../table/scope.js';
import { perTable, type Table, tableOf } from '../table/table.js';
import { findAtMostOne, type Planned, planAtMostOne, runFind, type SingleFind, singleFindOf } from './find.js';
import { lookupTextOf } from './statement.js';

const NO_GUARDS: readonly string[] = [];

/** Reads the full row of a record in hand, whatever the scopes. */
export function lookupStatement<T>(table: Table, values: readonly Parameter[], read: RowReader<T>): Statement<T> {
  const text = lookupTextOf(table);
  return { text, values, read, output: table.output, table, stablePlan: true, lookup: 'row', guards: NO_GUARDS };
}

/** What is kept for one key of a class and one set of options. */
interface Kept {
  /** A scope that was declared since may belong in it. */
  readonly scopesMade: number;
  readonly find: Find;
  /** Missing until it has been planned, and for good if that called the function of a scope. */
  ready?: {
    readonly single: SingleFind;
    /** Where each part of the key stands among its values. */ readonly places: number[];
  };
}

const MAX_KEPT = 100;
const MAX_SIGNATURE_LENGTH = 4000;
const keptOf = perTable(() => new Map<string, Kept>());

function checkLookup(table: Table, options: AnyFindOptions, call: string): Find {
  checkOptions(options, LOOKUP_OPTIONS, `${table.name}.${call}`);
  return { ...checkFind(table, options), order: [] };
}

function keptFor(
  table: Table,
  unique: Field | undefined,
  options: AnyFindOptions | undefined,
  call: string,
): Kept | undefined {
  const signature = options === undefined ? '' : options?.lock ? undefined : signatureOf(options);
  if (signature === undefined || signature.length > MAX_SIGNATURE_LENGTH) return undefined;
  const [all, name] = [keptOf(table), unique ? unique.sql + signature : signature];
  let kept = all.get(name);
  if (kept?.scopesMade === scopesMade) return kept;
  // A copy, since the application may change its options later.
  const find = checkLookup(table, options === undefined ? {} : (copyValue(options) as AnyFindOptions), call);
  kept = { scopesMade, find: { ...find, run: { ...find.run, signal: undefined } } };
  if (all.size >= MAX_KEPT) all.clear();
  all.set(name, kept);
  return kept;
}

/** Stands for a part of the key while a lookup is planned. No value has a NUL. */
const placeholderOf = (_: unknown, i: number): string => `\0${i}`;

function makeReady(
  kept: Kept,
  plan: (find: Find, key: string[]) => Planned,
  key: readonly string[],
): NonNullable<Kept['ready']> {
  const [before, placeholders] = [scopeCalls, key.map(placeholderOf)];
  const single = singleFindOf(plan(kept.find, placeholders));
  const ready = { single, places: placeholders.map((text) => single.statement.values!.indexOf(text)) };
  if (scopeCalls === before) kept.ready = ready;
  return ready;
}

/** Gives what a call that finds one row returns. The row is in an array, which tells a NULL value from no row. */
type Pick = (table: Table, call: string, rows: unknown[]) => unknown;

/** @param unique The field that `key` is of, unless that is the primary key. */
function lookUp(
  table: Table,
  db: Db | undefined,
  unique: Field | undefined,
  key: string[],
  options: AnyFindOptions | undefined,
  call: string,
  pick: Pick,
): Promise<unknown> {
  const route = resolve(db);
  const plan = (find: Find, texts: string[]): Planned =>
    planAtMostOne(find, new KeyCondition(table, texts, unique && [unique]), call);
  const kept = keptFor(table, unique, options, call);
  if (!kept)
    return runFind(route, plan(checkLookup(table, options!, call), key)).then((rows) => pick(table, call, rows));
  const { single, places } = kept.ready ?? makeReady(kept, plan, key);
  const values = single.statement.values!.slice();
  for (let i = 0; i < places.length; i++) values[places[i]] = key[i];
  const statement = { ...single.statement, values, signal: options?.signal };
  return execute(route, statement, ({ rows }) => pick(table, call, single.resultsOf(rows, route.origin, call)));
}

type Finder = (
  table: Table,
  db: Db | undefined,
  by: unknown,
  options: AnyFindOptions | undefined,
  call: string,
  pick: Pick,
) => Promise<unknown>;

export const byKey: Finder = (table, db, key, options, call, pick) =>
  lookUp(table, db, undefined, encodeKey(table, key, call), options, call, pick);

/** As `findAtMostOne`. A condition that is just a key of one field is a lookup. */
export const byCondition: Finder = (table, db, where, options, call, pick) => {
  const isLookup =
    options === undefined ||
    (isPlainObject(options) && Object.keys(options).every((name) => LOOKUP_OPTIONS.includes(name)));
  const field = isLookup ? soleKeyIn(table, where) : undefined;
  if (field) return lookUp(table, db, field, [field.encode((where as PlainObject)[field.key])!], options, call, pick);
  return findAtMostOne(table, db, where, options === undefined ? {} : options, call).then((rows) =>
    pick(table, call, rows),
  );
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
    const [db, by, options] = splitDb<[unknown, AnyFindOptions?]>(args, 2, call);
    return find(tableOf(recordClass), db, by, options, call, pick) as Promise<never>;
  } catch (error) {
    return Promise.reject(error as Error);
  }
}
