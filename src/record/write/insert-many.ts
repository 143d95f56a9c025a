import { checkOptions, isList, kindOf } from '../../checks.js';
import type { Result } from '../../connection/driver/command.js';
import { fieldsOf, keepRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import type { UndoLog } from '../../connection/session/undo-log.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { transact } from '../../connection/transaction/transaction.js';
import { StaleRecordError, UsageError, ValidationError } from '../../errors.js';
import { compose, MAX_PARAMETERS, numbered } from '../../sql/compose.js';
import { resultReader } from '../read/results.js';
import { toStatement } from '../read/statement.js';
import { RecordUndo } from '../row/refresh.js';
import { snapshotOf, type Values } from '../row/state.js';
import { type Cell, cellsToInsert } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { chunks, columnarSource, insertHead, isColumnar, tupleSource } from './insert-source.js';
import { type AnyWriteOptions, planReturning, returningClause, WRITE_OPTIONS } from './returning.js';
import { findStored, type Insert, keptVanishing, MAX_ATTEMPTS, type Outcome } from './stored-rows.js';
import { type AnyConflictOptions, checkWasRead, computedAmong, planConflict } from './upsert.js';

export interface AnyInsertOptions extends AnyWriteOptions, AnyConflictOptions {}

interface Inserted {
  /** What came back, in the order of the rows. */
  readonly outcomes: Outcome[];
  /** How many rows were written. */
  readonly count: number;
}

/** For more rows than this, preparing their statement pays within the call. */
const FEW_ROWS = 5;

/** Rolls back an attempt in which it is not certain what became of each row. */
class Uncertain extends Error {}

function renderInsert(
  { table, fields, conflict, selected, run }: Insert,
  rows: readonly Cell[][],
  columnar = false,
  clause = conflict.clause,
): Statement<ServerRow> {
  const source = columnar ? columnarSource(fields, rows) : tupleSource(fields, rows);
  const sql = compose`${insertHead(table, fields)} ${source}${clause}${returningClause(selected)}`;
  const output = selected.length > 0 ? table.output : undefined;
  return { ...toStatement(table, sql, selected), read: keepRow, output, writes: true, ...run };
}

const written = (row: ServerRow): Outcome => ({ row, isKept: false });

function counted(outcomes: Outcome[] | undefined): Inserted {
  if (!outcomes) throw new Uncertain();
  return { outcomes, count: outcomes.filter(({ isKept }) => !isKept).length };
}

/** One statement. Its result says what became of each row only if all were written, or none. */
async function insertTogether(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  columnar: boolean,
): Promise<Inserted> {
  const { table, conflict } = insert;
  const { rows: returned, rowCount } = await execute(route, renderInsert(insert, rows, columnar));
  if (rowCount! >= rows.length) return { outcomes: returned.map(written), count: rows.length };
  if (conflict.action === 'skip') return { outcomes: returned.map(written), count: rowCount! };
  if (conflict.action === 'update') return counted(rowCount === 0 ? await findStored(insert, route, rows) : undefined);
  throw new StaleRecordError(`${table.name}.insertMany stored nothing, because a trigger skipped some of the rows.`);
}

/** A statement for each row, all in one round trip, shows beyond doubt which rows were not written. */
async function insertEach(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<Inserted> {
  const send = (statement: Statement<ServerRow>): Promise<Result<ServerRow>> =>
    execute(route, { ...statement, stablePlan: rows.length > FEW_ROWS && statement.guards !== undefined });
  const results = await Promise.all(rows.map((row) => send(renderInsert(insert, [row]))));
  const left = rows.filter((_, i) => results[i].rowCount === 0);
  const stored = left.length > 0 ? await findStored(insert, route, left) : [];
  let next = 0;
  return counted(stored && results.map(({ rows: [row], rowCount }) => (rowCount ? written(row) : stored[next++])));
}

/**
 * Refuses a row that meets one which the same call has written. The server notices that only within one statement, so
 * such a pair is sent again as one statement, to get the server's own error.
 */
async function refuseRepeats(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  outcomes: Outcome[],
): Promise<void> {
  const { arbiter, untested } = insert.conflict;
  const writers = new Map<string, Cell[]>();
  for (const [i, { row, isKept }] of arbiter.identity.length > 0 ? outcomes.entries() : []) {
    const identity = fieldsOf(row).slice(-arbiter.identity.length);
    const text = identity.join('\0');
    if (identity.includes(null)) continue;
    if (writers.has(text)) await execute(route, renderInsert(insert, [writers.get(text)!, rows[i]], false, untested));
    if (!isKept) writers.set(text, rows[i]);
  }
}

/** Sends the rows in as many statements as they need. */
async function runInsert(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  isRepeated: boolean,
): Promise<Inserted> {
  const { fields, conflict, selected } = insert;
  const { action, arbiter, clause, scopes, where } = conflict;
  const columnar = isColumnar(fields, rows);
  const lists = [...chunks(rows, columnar ? Infinity : MAX_PARAMETERS - 1 - numbered([clause, scopes]).values.length)];
  const oneByOne = isRepeated || action === 'keep' || where.length > 0;
  const mayRepeat = action === 'update' && rows.length > 1 && (oneByOne || lists.length > 1);
  const own = mayRepeat ? { ...insert, selected: [...selected, ...arbiter.identity] } : insert;
  const parts = [];
  for (const list of lists)
    parts.push(await (oneByOne ? insertEach(own, route, list) : insertTogether(own, route, list, columnar)));
  const outcomes = parts.length === 1 ? parts[0].outcomes : parts.flatMap((part) => part.outcomes);
  if (mayRepeat) await refuseRepeats(own, route, rows, outcomes);
  return { outcomes, count: parts.reduce((sum, { count }) => sum + count, 0) };
}

/** A rollback makes the records unsaved, without the values that the server filled in. */
function logInserts(table: Table, given: readonly Field[], records: readonly Values[], undoLog: UndoLog): void {
  const filled = table.fields.filter((field) => field.options.generated || !given.includes(field));
  for (const record of records) {
    const undo = new RecordUndo(undefined);
    for (const field of filled) undo.took(field, undefined, snapshotOf(record)![field.index]!);
    undoLog.add(record, undo);
  }
}

function refusalOfRows(refused: readonly [position: number, error: ValidationError][]): ValidationError {
  const [[position, { message }]] = refused;
  const more = refused.length > 1 ? `, the first of ${refused.length} that were refused` : '';
  return new ValidationError(
    `${message} That is the row at index ${position}${more}.`,
    refused.flatMap(([, { issues }]) => issues),
  );
}

export async function insertMany(
  table: Table,
  db: Db | undefined,
  input: unknown,
  options: AnyInsertOptions = {},
): Promise<number | unknown[]> {
  table.requireWritable();
  checkOptions(options, ['onConflict', ...WRITE_OPTIONS], `${table.name}.insertMany`);
  if (!isList(input))
    throw new UsageError(`${table.name}.insertMany: expected an array of rows, got ${kindOf(input)}.`);
  const { signal, prepare } = options;
  const returning = planReturning(table, options.returns);
  const planned = planConflict(table, options);
  const conflict = planned instanceof Promise ? await planned : planned;
  const generated = conflict.arbiter.fields.filter((field) => field.options.generated);
  const rows: Cell[][] = [];
  const refused: [position: number, error: ValidationError][] = [];
  for (const row of table.behaviour ? [...input] : input) {
    checkWasRead(conflict, row);
    try {
      // One at a time, since each validator that gives a promise may need a connection.
      const cells = cellsToInsert(table, 'insert', row, generated);
      rows.push(isList(cells) ? cells : await cells);
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      refused.push([rows.length + refused.length, error]);
    }
  }
  if (refused.length > 0) throw refusalOfRows(refused);
  if (rows.length === 0) return returning ? [] : 0;
  const given = table.fields.filter(({ index }) => rows.some((row) => row[index] !== undefined));
  const selected = returning?.selected ?? [];
  const outer = resolve(db);

  // In a transaction even as one statement, since a row that was skipped or cannot be read has to undo the rest.
  async function insertAll(conn: Db, isRepeated: boolean): Promise<number | unknown[]> {
    const route = resolve(conn);
    const computed = given.some((field) => generated.includes(field))
      ? await computedAmong(table, route, generated)
      : [];
    const fields = given.filter((field) => !computed.includes(field));
    if (fields.length === 0) fields.push(table.fields[0]);
    const insert = { table, fields, conflict, selected, run: { signal, prepare } };
    const { outcomes, count } = await runInsert(insert, route, rows, isRepeated);
    if (!returning) return count;
    const read = resultReader(returning, outer.origin);
    const results = outcomes.map(({ row }) => read(row));
    const undoLog = route.block!.parent?.undoLog;
    if (undoLog && returning.output === 'record')
      logInserts(table, given, results.filter((_, i) => !outcomes[i].isKept) as Values[], undoLog);
    return results;
  }
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    try {
      return await transact(outer, (conn) => insertAll(conn, attempt > 0), { signal });
    } catch (error) {
      if (!(error instanceof Uncertain)) throw error;
    }
  }
  throw keptVanishing(table);
}
