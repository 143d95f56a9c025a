// Loads relations for models in hand.
import { checkOptions, kindOf, toList } from '../checks.js';
import type { Db } from '../connection/pool/pool.js';
import { resolve, type Route } from '../connection/route/route.js';
import { execute } from '../connection/statement/execute.js';
import { type CallOptions, READ_OPTIONS, type ReadOptions } from '../connection/statement/statement.js';
import { UsageError } from '../errors.js';
import { checkFind, type Find } from '../record/query/options.js';
import { LaterIncludes } from '../record/read/include.js';
import { inRightForm } from '../record/read/on-citus.js';
import { originOfRecord, type Values } from '../record/row/state.js';
import { type Join, type Table, tableOf } from '../record/table/table.js';
import { includedIn, isEdited, logIncluded } from './included.js';
import { referenceTo } from './parent-key.js';

/** The pool or client that the record's own calls would use. */
export function dbOf(record: Values): Db | undefined {
  const { origin } = resolve(undefined, originOfRecord(record));
  return origin.client ?? origin.pool;
}

async function loadFor(find: Find, records: readonly Values[], route: Route): Promise<void> {
  const includes = new LaterIncludes(find);
  const keys = records.map((record) => referenceTo(record, find.table, includes.fields, `${find.table.name}.include`));
  await inRightForm(route, (onCitus) =>
    includes.load(records, keys, route.origin, (next) => execute(route, next), onCitus),
  );
}

/**
 * Loads relations for the given records, with one statement for each group that shares a class and a pool or client.
 */
export async function includeFor(
  table: Table,
  db: Db | undefined,
  given: unknown,
  include: unknown,
  options: ReadOptions = {},
): Promise<void> {
  const call = `${table.name}.include`;
  checkOptions(options, READ_OPTIONS, call);
  const find = { ...options, include: include ?? null };
  const { includes } = checkFind(table, find);
  const groups: { table: Table; db: Db | undefined; records: Values[] }[] = [];
  for (const record of (given === null ? [] : toList(given)) as Values[]) {
    if (!(record instanceof table.recordClass))
      throw new UsageError(`${call}: expected a record of ${table.name}, got ${kindOf(record)}.`);
    const [own, home] = [tableOf(record.constructor), db ?? dbOf(record)];
    for (const { key, join } of includes) {
      referenceTo(record, table, join.from, call);
      if (join.kind === 'belongsTo' && isEdited(own, record, key))
        throw new UsageError(`${join.label} was assigned, and ${call} would replace it. Save the record first.`);
    }
    const group = groups.find((other) => other.table === own && other.db === home);
    if (group) group.records.push(record);
    else groups.push({ table: own, db: home, records: [record] });
  }
  for (const group of includes.length > 0 ? groups : [])
    await loadFor(checkFind(group.table, find), group.records, resolve(group.db));
}

/** The tables in which a new row can change what a relation holds. */
function tablesOf({ kind, hops }: Join): Table[] {
  if (kind !== 'through') return kind === 'belongsTo' ? [] : [hops[0].table];
  return hops.flatMap(({ table, picks }) => (picks ? tablesOf(picks) : table));
}

/** After a write to the table `written`: loads again what the record had included from there. */
export async function reloadFrom(written: Table, record: Values, route: Route, run: CallOptions): Promise<void> {
  const includes = Array.from(includedIn(record)?.values() ?? []).flatMap(({ include }) => {
    return include && tablesOf(include.join).some(({ sql }) => sql === written.sql) ? include : [];
  });
  if (includes.length === 0) return;
  for (const { key } of includes) logIncluded(record, key, route.block?.undoLog);
  await loadFor({ ...checkFind(tableOf(record.constructor), run), includes }, [record], route);
}
