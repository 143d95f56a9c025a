import { checkOptions, isList, kindOf } from '../../checks.js';
import type { UndoLog } from '../../connection/context/undo-log.js';
import { isCitus } from '../../connection/pool/citus.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve, type Route } from '../../connection/route/route.js';
import { transact } from '../../connection/transaction/transact.js';
import { UsageError, ValidationError } from '../../errors.js';
import { resultReader } from '../read/results.js';
import { RecordUndo } from '../row/refresh.js';
import { snapshotOf, type Values } from '../row/state.js';
import { type Cell, cellsToInsert } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { type AnyWriteOptions, planReturning, WRITE_OPTIONS } from './returning.js';
import { runInsert, type Sending, untilCertain } from './send-rows.js';
import { type AnyConflictOptions, checkWasRead, computedAmong, planConflict } from './upsert.js';

export interface AnyInsertOptions extends AnyWriteOptions, AnyConflictOptions {}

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
  async function insertAll(conn: Db, sending: Sending): Promise<number | unknown[]> {
    const route = resolve(conn);
    const computed = given.some((field) => generated.includes(field))
      ? await computedAmong(table, route, generated)
      : [];
    const fields = given.filter((field) => !computed.includes(field));
    if (fields.length === 0) fields.push(table.fields[0]);
    const insert = { table, fields, conflict, selected, run: { signal, prepare } };
    const { outcomes, count } = await runInsert(insert, route, rows, sending);
    if (!returning) return count;
    const read = resultReader(returning, outer.origin);
    const results = outcomes.map(({ row }) => read(row));
    const undoLog = route.block!.parent?.undoLog;
    if (undoLog && returning.output === 'record')
      logInserts(table, given, results.filter((_, i) => !outcomes[i].isKept) as Values[], undoLog);
    return results;
  }
  const isInDoubt = conflict.action === 'keep' || conflict.where.length > 0 || (returning && isCitus(outer));
  const first = rows.length > 1 && isInDoubt ? 'each' : 'together';
  const tryAll = (route: Route): Promise<number | unknown[]> =>
    untilCertain(table, first, (sending) => transact(route, (conn) => insertAll(conn, sending), { signal }));
  // On a connection that other calls are waiting for, a second attempt has to keep the place of the first.
  const mayRepeat = outer.connection && (conflict.action === 'update' || conflict.action === 'keep');
  return await (mayRepeat ? transact(outer, (conn) => tryAll(resolve(conn)), { signal }) : tryAll(outer));
}
