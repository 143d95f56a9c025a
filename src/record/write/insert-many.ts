import { checkOptions, isList, kindOf } from '../../checks.js';
import { keepRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve, type Route } from '../../connection/session/route.js';
import type { UndoLog } from '../../connection/session/undo-log.js';
import { execute } from '../../connection/statement/execute.js';
import type { CallOptions, Statement } from '../../connection/statement/statement.js';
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
import { chunks, columnarSource, isColumnar, tupleSource } from './insert-source.js';
import { type AnyWriteOptions, planReturning, returningClause, WRITE_OPTIONS } from './returning.js';
import {
  checkWasRead,
  computedAmong,
  type Conflict,
  type OnConflict,
  planConflict,
  targetText,
  withUnchanged,
} from './upsert.js';

export interface AnyInsertOptions extends AnyWriteOptions {
  onConflict?: OnConflict;
}

interface InsertPlan {
  readonly table: Table;
  readonly rows: readonly Cell[][];
  /** The columns to name. */
  readonly fields: readonly Field[];
  readonly conflict: Conflict;
  /** What to read back: the caller's fields, then the target of an upsert. */
  readonly selected: readonly Field[];
  readonly run: CallOptions;
}

function renderInsert(
  { table, fields, conflict, selected, run }: InsertPlan,
  rows: readonly Cell[][],
  columnar: boolean,
): Statement<ServerRow> {
  const source = columnar ? columnarSource(table, fields, rows) : tupleSource(fields, rows);
  const overriding = fields.some(({ options }) => options.generated) ? ' OVERRIDING SYSTEM VALUE' : '';
  const head = `INSERT INTO ${table.sql} (${fields.map(({ sql }) => sql).join(', ')})${overriding}`;
  const sql = compose`${head} ${source}${conflict.clause}${returningClause(selected)}`;
  const output = selected.length > 0 ? table.output : undefined;
  return { ...toStatement(table, sql), read: keepRow, output, writes: true, ...run };
}

/** Sends the rows in as many statements as they need. Returns what came back, and how many rows are stored. */
async function runInsert(plan: InsertPlan, route: Route): Promise<{ returned: ServerRow[]; count: number }> {
  const { table, rows, fields, conflict, selected } = plan;
  const columnar = isColumnar(fields, rows);
  const isUpsert = conflict.updates.length > 0;
  const sent = new Map<string | undefined, Cell[]>();
  let all: ServerRow[] = [];
  let count = 0;
  for (const chunk of chunks(rows, columnar ? Infinity : MAX_PARAMETERS - numbered(conflict.clause).values.length)) {
    const result = await execute(route, renderInsert(plan, chunk, columnar));
    let returned: ServerRow[] | undefined = result.rows;
    const isIgnoring = conflict.clause !== '' && !isUpsert;
    if (result.rowCount! < chunk.length && !isIgnoring) {
      returned = await withUnchanged(table, route, conflict, { fields, rows: chunk, selected }, returned);
      if (!returned) {
        throw new StaleRecordError(
          `${table.name}.insertMany stored nothing, because a trigger skipped some of the rows.`,
        );
      }
    }
    // The server refuses to write one row twice only within a statement, so such a pair is sent again as one.
    for (const [i, row] of isUpsert && chunk.length < rows.length ? returned.entries() : []) {
      const text = targetText(conflict, row);
      if (sent.has(text)) await execute(route, renderInsert(plan, [sent.get(text)!, chunk[i]], false));
      if (text !== undefined) sent.set(text, chunk[i]);
    }
    all = all.concat(returned);
    count += isIgnoring ? result.rowCount! : chunk.length;
  }
  return { returned: all, count };
}

/** A rollback makes the records unsaved, without the values that the server filled in. */
function logInserts({ table, fields }: InsertPlan, records: readonly Values[], undoLog: UndoLog): void {
  const filled = table.fields.filter((field) => field.options.generated || !fields.includes(field));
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
  const planned = planConflict(table, options.onConflict);
  const conflict = planned instanceof Promise ? await planned : planned;
  const generated = conflict.target.filter((field) => field.options.generated);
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
  const selected = [...(returning?.selected ?? []), ...(conflict.updates.length > 0 ? conflict.target : [])];
  const outer = resolve(db);

  // In a transaction even as one statement, since a row that was skipped or cannot be read has to undo the rest.
  async function insertAll(conn: Db): Promise<number | unknown[]> {
    const route = resolve(conn);
    const computed = given.some((field) => generated.includes(field))
      ? await computedAmong(table, route, generated)
      : [];
    const fields = given.filter((field) => !computed.includes(field));
    if (fields.length === 0) fields.push(table.fields[0]);
    const plan = { table, rows, fields, conflict, selected, run: { signal, prepare } };
    const { returned, count } = await runInsert(plan, route);
    if (!returning) return count;
    const results = returned.map(resultReader(returning, outer.origin));
    const undoLog = route.block!.parent?.undoLog;
    if (undoLog && returning.output === 'record') logInserts({ ...plan, fields: given }, results as Values[], undoLog);
    return results;
  }
  return await transact(outer, insertAll, { signal });
}
