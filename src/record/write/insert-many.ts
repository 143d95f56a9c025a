import { checkOptions, isList, kindOf } from '../../checks.js';
import { keepRow, type ServerRow } from '../../connection/driver/rows.js';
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
import {
  completeReturned,
  findStored,
  type Insert,
  MAX_ATTEMPTS,
  type Outcome,
  targetOf,
  keptVanishing,
} from './stored-rows.js';
import { type AnyConflictOptions, checkWasRead, computedAmong, planConflict } from './upsert.js';

export interface AnyInsertOptions extends AnyWriteOptions, AnyConflictOptions {}

interface Inserted {
  /** What came back, in the order of the rows. */
  readonly outcomes: Outcome[];
  /** How many rows were written. */
  readonly count: number;
}

/** Rolls back an attempt in which it is not certain what became of each row. */
class Uncertain extends Error {}

function renderInsert(insert: Insert, rows: readonly Cell[][], columnar: boolean): Statement<ServerRow> {
  const { table, fields, conflict, selected, run } = insert;
  const source = columnar ? columnarSource(fields, rows) : tupleSource(fields, rows);
  const sql = compose`${insertHead(table, fields)} ${source}${conflict.clause}${returningClause(selected)}`;
  const output = selected.length > 0 ? table.output : undefined;
  return { ...toStatement(table, sql), read: keepRow, output, writes: true, ...run };
}

const written = (row: ServerRow): Outcome => ({ row, isKept: false });

function counted(outcomes: Outcome[] | undefined): Inserted {
  if (!outcomes) throw new Uncertain();
  return { outcomes, count: outcomes.filter(({ isKept }) => !isKept).length };
}

async function insertChunk(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  columnar: boolean,
): Promise<Inserted> {
  const { table, conflict } = insert;
  const { rows: returned, rowCount } = await execute(route, renderInsert(insert, rows, columnar));
  if (rowCount! >= rows.length) return { outcomes: returned.map(written), count: rows.length };
  if (conflict.action === 'skip') return { outcomes: returned.map(written), count: rowCount! };
  if (conflict.action !== 'fail') return counted(await completeReturned(insert, route, rows, returned));
  throw new StaleRecordError(`${table.name}.insertMany stored nothing, because a trigger skipped some of the rows.`);
}

/** A statement for each row, all in one round trip, shows beyond doubt which rows were not written. */
async function insertEach(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<Inserted> {
  const results = await Promise.all(rows.map((row) => execute(route, renderInsert(insert, [row], false))));
  const left = rows.filter((_, i) => results[i].rowCount === 0);
  const stored = left.length > 0 ? await findStored(insert, route, left) : [];
  let next = 0;
  return counted(stored && results.map(({ rows: [row], rowCount }) => (rowCount ? written(row) : stored[next++])));
}

/**
 * Refuses two rows that update the same stored row. The server notices that only within one statement, so such a pair
 * is sent again as one statement, to get the server's own error.
 */
async function refuseRepeats(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  outcomes: Outcome[],
): Promise<void> {
  const seen = new Map<string, Cell[]>();
  for (const [i, { row }] of outcomes.entries()) {
    const target = targetOf(insert, row);
    if (target.length === 0 || target.includes(null)) continue;
    const text = target.join('\0');
    if (seen.has(text)) await execute(route, renderInsert(insert, [seen.get(text)!, rows[i]], false));
    seen.set(text, rows[i]);
  }
}

/** Sends the rows in as many statements as they need. */
async function runInsert(insert: Insert, route: Route, rows: readonly Cell[][], oneByOne: boolean): Promise<Inserted> {
  const { fields, conflict } = insert;
  const columnar = isColumnar(fields, rows);
  const parts = [];
  for (const chunk of chunks(rows, columnar ? Infinity : MAX_PARAMETERS - numbered(conflict.clause).values.length))
    parts.push(await (oneByOne ? insertEach(insert, route, chunk) : insertChunk(insert, route, chunk, columnar)));
  const outcomes = parts.length === 1 ? parts[0].outcomes : parts.flatMap((part) => part.outcomes);
  if (conflict.action === 'update' && conflict.where.length === 0 && (parts.length > 1 || oneByOne))
    await refuseRepeats(insert, route, rows, outcomes);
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
  const givesStored = conflict.action === 'update' || conflict.action === 'keep';
  const selected = [...(returning?.selected ?? []), ...(givesStored ? conflict.arbiter.fields : [])];
  const outer = resolve(db);

  // In a transaction even as one statement, since a row that was skipped or cannot be read has to undo the rest.
  async function insertAll(conn: Db, oneByOne: boolean): Promise<number | unknown[]> {
    const route = resolve(conn);
    const computed = given.some((field) => generated.includes(field))
      ? await computedAmong(table, route, generated)
      : [];
    const fields = given.filter((field) => !computed.includes(field));
    if (fields.length === 0) fields.push(table.fields[0]);
    const insert = { table, fields, conflict, selected, run: { signal, prepare } };
    const { outcomes, count } = await runInsert(insert, route, rows, oneByOne);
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
