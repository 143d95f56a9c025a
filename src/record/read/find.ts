// A find from top to bottom: check its options, read its condition, plan and render the rest, and run that.
import { fieldsOf, keepRow, type RowReader, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve, type Route } from '../../connection/route/route.js';
import { execute, send, withConnection } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { type RowStream, stream } from '../../connection/stream/stream.js';
import { Slot } from '../../sql/compose.js';
import { refuseEmpty } from '../../where/compile.js';
import { checkTaken } from '../query/calls.js';
import { type AnyFindOptions, checkFind, withAll } from '../query/options.js';
import type { Rows } from '../query/readings.js';
import { hasNoCondition, rowsOf } from '../query/rows.js';
import { isKeyCondition, KeyCondition } from '../table/keys.js';
import { type Table, tableOf } from '../table/table.js';
import { cached, type CheckedCall, checkCall, type OwnRows, type Template } from './cache.js';
import { type Compiled, compileFind, type Demand } from './compile.js';
import { LaterIncludes, type Run } from './include.js';
import type { Taker } from './layout.js';
import { readNested, tooLongToNest } from './nested.js';
import { inRightForm, mayBeCitus } from './on-citus.js';
import { atMostOne, resultReader } from './results.js';
import { partReader, readSets } from './sets.js';

/** One call's find, whose condition has been read. */
export interface Read extends CheckedCall, OwnRows, Demand, Taker {
  /** The condition is a key, and nothing else. */
  readonly isByKey: boolean;
}

/** @param keep Present for a call that refuses a second row. */
function newRead({ find, plans }: CheckedCall, where: unknown, keep: Taker['keep']): Read {
  const key = where instanceof KeyCondition && hasNoCondition(find) ? where.key : undefined;
  const isByKey = key !== undefined || isKeyCondition(find.table, where);
  // Without an order to pick one, a second row has to be noticed.
  const limit = !keep ? find.limit : find.order?.length ? 1 : isByKey ? undefined : 2;
  let read: Rows | undefined;
  const rows = (): Rows => (read ??= inRange(rowsOf(find, where), limit, find.offset));
  // Conditions are read when the call is made.
  if (!key) rows();
  // It has every property, since V8 is many times slower where a copy gets new ones.
  return { find, plans, rows, key, isByKey, isOne: !!keep, isCounted: false, onCitus: false, keep, onCount: undefined };
}

function inRange(rows: Rows, limit: number | undefined, offset: number | undefined): Rows {
  if (limit === undefined && offset === undefined) return rows;
  return { query: { ...rows.query, limit, offset: offset && new Slot(String(offset)) }, names: rows.names };
}

export function startRead(checked: CheckedCall, where: unknown): Read {
  return newRead(checked, where, undefined);
}

/** For a call that refuses a second row. */
export function startReadOfOne(checked: CheckedCall, where: unknown, method: string): Read {
  const { table } = checked.find;
  const read = newRead(checked, where, (rows) => atMostOne(table, method, rows));
  if (!read.isByKey) refuseEmpty(where, `${table.name}.${method}`);
  return read;
}

/** The statement of a template, with the values of a call. */
export function statementOf<T>(
  { find, isByKey }: Read,
  template: Template,
  slots: readonly Slot[],
  read: RowReader<T>,
  { output, hasFloatSample, endsWithRow }: Pick<Statement, 'output' | 'hasFloatSample' | 'endsWithRow'> = {},
): Statement<T> {
  const { table, lock, order, computed, includes, offset, run } = find;
  const { text, places, hidden, guards, hasRaw } = template;
  let masked: number[] | undefined;
  let bearsOnPlan = false;
  // An array from `map` has another shape once V8 has optimized the loop, which would undo its work on the driver.
  const values = [];
  for (let i = 0; i < places.length; i++) {
    const slot = slots[places[i]];
    if (hidden[i] || slot.isPrivate) (masked ??= []).push(i);
    bearsOnPlan ||= slot.bearsOnPlan;
    values.push(slot.value);
  }
  // Raw SQL is part of the text, which may therefore never come again.
  const stablePlan = isByKey ? !bearsOnPlan : values.length === (offset ? 1 : 0) && !hasRaw;
  const isOneRow = includes.length === 0 && !order?.length && computed.length === 0;
  const kind = !isByKey || !stablePlan ? 'other' : isOneRow ? 'row' : 'lookup';
  return {
    text,
    values,
    masked,
    guards,
    table,
    read,
    output,
    hasFloatSample,
    endsWithRow,
    stablePlan,
    // Raw SQL may have side effects, which the failure of another read in the same batch would undo.
    sharing: hasRaw || lock ? undefined : kind,
    locks: lock !== '',
    signal: run.signal,
    prepare: run.prepare,
    replica: run.replica,
  };
}

function compileRead(read: Read): { planned: Compiled; slots: readonly Slot[] } {
  return cached(read, () => compileFind(read.find, read.rows(), read, read.plans !== undefined));
}

function setsOf({ bySets }: Compiled, table: Table): Template {
  if (!bySets) throw tooLongToNest(table);
  return typeof bySets === 'function' ? bySets() : bySets;
}

/** The statement for the rows alone, whatever the find includes. */
export function statementOfRows<T>(read: Read, reader: RowReader<T>): Statement<T> {
  const alone = { ...read, find: { ...read.find, includes: [] } };
  const { planned, slots } = compileRead(alone);
  return statementOf(alone, planned.nested!, slots, reader, planned);
}

interface TwoSteps {
  /** The read of the rows, with all that their includes need. */
  readonly first: Read;
  /** Gives their results the includes. */
  readonly complete: (results: unknown[], rows: readonly ServerRow[], run: Run) => Promise<void>;
}

function inTwoSteps(read: Read, route: Route): TwoSteps {
  const includes = new LaterIncludes(read.find, read.rows().query.tests);
  const selected = withAll(read.find.selected, includes.fields);
  return {
    // What it selects depends on the includes' conditions, which are no part of a kept plan of the rows.
    first: {
      ...read,
      find: { ...read.find, selected },
      plans: selected === read.find.selected ? read.plans : undefined,
    },
    complete: (results: unknown[], rows: readonly ServerRow[], run: Run) =>
      includes.load(results, includes.keysIn(selected, rows), route.origin, run, mayBeCitus(route)),
  };
}

/**
 * Reads the includes in a second statement, so that they show the writes of any transaction that the lock waited for.
 */
function runLocked(route: Route, read: Read): Promise<unknown[]> {
  const { keep = (rows) => rows } = read;
  const { first, complete } = inTwoSteps(read, route);
  const statement = statementOfRows(first, keepRow);
  return withConnection(route, { ...statement, alone: true }, async (connection) => {
    const rows = keep((await send(connection, statement)).rows);
    const results = rows.map(resultReader(first.find, route.origin));
    await complete(results, rows, (next) => send(connection, next));
    return results;
  });
}

function inForm(read: Read, onCitus: boolean): Read {
  return onCitus ? { ...read, onCitus, plans: undefined } : read;
}

/** Reads the rows and their includes, and gives what `use` makes of the results. */
export function runRead<T>(route: Route, read: Read, use: (results: unknown[]) => T): Promise<T> {
  if (read.find.includes.length + read.find.computed.length === 0) return runAsIs(route, read, use);
  return inRightForm(route, (onCitus) => runAsIs(route, inForm(read, onCitus), use));
}

function runAsIs<T>(route: Route, read: Read, use: (results: unknown[]) => T): Promise<T> {
  const { find, keep, isCounted } = read;
  const { origin } = route;
  if (find.lock && find.includes.length > 0) return runLocked(route, read).then(use);
  const { planned, slots } = compileRead(read);
  const { nested, layout, output } = planned;
  function runBySets(): Promise<T> {
    const template = setsOf(planned, find.table);
    const statement = statementOf(read, template, slots, partReader(layout, origin), { output, endsWithRow: true });
    return execute(route, statement, ({ rows }) => use(readSets(layout, rows, origin, read)));
  }
  if (!nested) return runBySets();
  if (!keep && !isCounted && find.includes.length === 0) {
    const statement = statementOf(read, nested, slots, (row) => layout.read(row, origin), planned);
    return execute(route, statement, ({ rows }) => use(rows));
  }
  return execute(route, statementOf(read, nested, slots, keepRow, planned), ({ rows }) => {
    const results = readNested(layout, rows, origin, read);
    return results ? use(results) : runBySets();
  }) as Promise<T>;
}

export async function findAll(
  recordClass: unknown,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): Promise<unknown[]> {
  const checked = checkCall(tableOf(recordClass), 'find', 'find', options);
  return await runRead(resolve(db), startRead(checked, where), (results) => results);
}

export function findStream(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
): RowStream<unknown> {
  checkTaken('find', options, `${table.name}.find`);
  const find = checkFind(table, options);
  const route = resolve(db);
  const read = inForm(startRead({ find, plans: undefined }, where), mayBeCitus(route));
  const { first, complete } = inTwoSteps(read, route);
  return stream({
    route,
    statement: statementOfRows(first, resultReader(first.find, route.origin)),
    batchSize: options.batchSize,
    complete:
      find.includes.length > 0
        ? (results, rows, own) => complete(results, rows, (next) => execute(own, next))
        : undefined,
  });
}

/** The server's plan for the statement that the find sends, or for the first if its includes take another. */
export async function explainFind(
  table: Table,
  db: Db | undefined,
  where: unknown,
  options: AnyFindOptions,
  analyze: boolean,
): Promise<string> {
  const read = startRead({ find: checkFind(table, options), plans: undefined }, where);
  const route = resolve(db);
  return await inRightForm(route, (onCitus) => explainRead(route, inForm(read, onCitus), options, analyze));
}

async function explainRead(route: Route, read: Read, options: AnyFindOptions, analyze: boolean): Promise<string> {
  const { table } = read.find;
  let statement;
  if (read.find.lock || options.stream) statement = statementOfRows(inTwoSteps(read, route).first, fieldsOf);
  else {
    const { planned, slots } = compileRead(read);
    statement = statementOf(read, planned.nested ?? setsOf(planned, table), slots, fieldsOf);
  }
  const { values, masked, locks, signal, replica } = statement;
  const text = `EXPLAIN ${analyze ? '(ANALYZE, BUFFERS) ' : ''}${statement.text}`;
  const explaining = { text, values, masked, table, signal, replica, locks: locks && analyze, prepare: false };
  return (await execute(route, { ...explaining, read: fieldsOf })).rows.join('\n');
}
