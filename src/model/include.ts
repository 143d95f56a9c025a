// Loads relations for models in hand.
import { checkOptions, kindOf, toList } from '../checks.js';
import type { Db } from '../connection/session/pool.js';
import { resolve, type Route } from '../connection/session/route.js';
import { execute } from '../connection/statement/execute.js';
import { type CallOptions, READ_OPTIONS, type ReadOptions } from '../connection/statement/statement.js';
import { UsageError } from '../errors.js';
import { planFind } from '../record/read/find.js';
import { loadIncludes } from '../record/read/include.js';
import type { FindPlan } from '../record/read/select.js';
import { originOfRecord, type Values } from '../record/row/state.js';
import { type Table, tableOf } from '../record/table/table.js';
import { referenceTo } from './assignments.js';
import { includedIn, isEdited, logIncluded } from './included.js';

/** The pool or client that the record's own calls would use. */
export function dbOf(record: Values): Db | undefined {
  const { origin } = resolve(undefined, originOfRecord(record));
  return origin.client ?? origin.pool;
}

export async function loadFor(plan: FindPlan, records: readonly Values[], route: Route): Promise<void> {
  await loadIncludes(plan, records, route.origin, (statement) => execute(route, statement));
}

/** One statement for the records that share a class and a pool. */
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
  const { includes } = planFind(table, {}, find);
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
    await loadFor(planFind(group.table, {}, find), group.records, resolve(group.db));
}

/** After a write to the table `written`: loads again what the record had included from there. */
export async function reloadFrom(written: Table, record: Values, route: Route, run: CallOptions): Promise<void> {
  const includes = Array.from(includedIn(record)?.values() ?? []).flatMap(({ include }) => {
    const source =
      include?.join.kind === 'belongsTo' ? undefined : (include?.join.link?.through ?? include?.join.target);
    return source?.sql === written.sql ? include! : [];
  });
  if (includes.length === 0) return;
  for (const { key } of includes) logIncluded(record, key, route.block?.undoLog);
  await loadFor({ ...planFind(tableOf(record.constructor), {}, run), includes }, [record], route);
}
