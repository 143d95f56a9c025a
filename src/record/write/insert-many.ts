import { checkOptions, isList, kindOf, toList } from '../../checks.js';
import type { Db } from '../../connection/session/pool.js';
import { resolve } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { CALL_OPTIONS, type CallOptions } from '../../connection/statement/statement.js';
import { transact } from '../../connection/transaction/transaction.js';
import { StaleRecordError, UsageError } from '../../errors.js';
import { Fragment, valueNow } from '../../sql/fragment.js';
import { columnArray, MAX_PARAMETERS, Parameters } from '../../sql/parameters.js';
import { arrayLiteral } from '../../types/arrays.js';
import { recordReader } from '../row/build.js';
import { assign, originOfRecord, setState, type Values } from '../row/state.js';
import { checkWritable, valuesToInsert } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { assignments } from './by-condition.js';
import { versionBump } from './write-sql.js';

export interface AnyInsertOptions extends CallOptions {
  onConflict?: 'ignore' | { target?: unknown; update: unknown };
}

/** By field index: text, SQL, or undefined for the column's default. */
type Cells = (string | null | Fragment | undefined)[];

/** Keeps one statement's message, and the server's memory for it, moderate. */
const MAX_CHARACTERS = 16_000_000;

function encodeRow(table: Table, row: unknown): Cells {
  const cells = valuesToInsert(table, row);
  for (const field of table.fields) {
    const value = cells[field.index];
    if (value !== undefined && !(value instanceof Fragment)) cells[field.index] = field.encode(value);
  }
  return cells as Cells;
}

function conflictClause(table: Table, onConflict: AnyInsertOptions['onConflict'], parameters: Parameters): string {
  if (onConflict === undefined) return '';
  if (onConflict === 'ignore') return ' ON CONFLICT DO NOTHING';
  checkOptions(onConflict, ['target', 'update'], 'onConflict');
  const { target, update } = onConflict;
  const columns = (): readonly Field[] =>
    target === undefined
      ? table.requireKey('onConflict without a target')
      : toList(target).map((key) => table.field(key));
  const arbiter =
    target instanceof Fragment
      ? parameters.clause(target)
      : `(${columns()
          .map(({ sql }) => sql)
          .join(', ')})`;
  if (update === undefined) throw new UsageError('onConflict needs update: the keys to overwrite, or new values.');
  if (!isList(update)) return ` ON CONFLICT ${arbiter} DO UPDATE SET ${assignments(table, update, parameters)}`;
  if (update.length === 0) return ` ON CONFLICT ${arbiter} DO NOTHING`;
  const fields = update.map((key) => checkWritable(table.field(key)));
  const bump = versionBump(table, fields);
  return ` ON CONFLICT ${arbiter} DO UPDATE SET ${[...fields.map(({ sql }) => `${sql} = excluded.${sql}`), ...bump].join(', ')}`;
}

/** Whether each column can travel as one array, which spares the server from parsing a tuple per row. */
function isColumnar(fields: readonly Field[], rows: readonly Cells[]): boolean {
  const isPlain = (field: Field): boolean =>
    !field.array &&
    field.type !== 'other' &&
    rows.every((row) => typeof row[field.index] === 'string' || row[field.index] === null);
  const isNow = (field: Field): boolean => rows.every((row) => row[field.index] === valueNow);
  return rows.length > 1 && fields.some(isPlain) && fields.every((field) => isPlain(field) || isNow(field));
}

function columnarSource(
  table: Table,
  fields: readonly Field[],
  rows: readonly Cells[],
  parameters: Parameters,
): string {
  // Set-returning functions in a select list advance in step.
  const columns = fields.map((field) => {
    if (rows[0][field.index] === valueNow) return parameters.expression(valueNow, field);
    const array = arrayLiteral(rows.map((row) => row[field.index] as string | null));
    return `unnest(${columnArray(table.sql, field, parameters.bind(array))})`;
  });
  return `SELECT ${columns.join(', ')}`;
}

function tupleSource(fields: readonly Field[], rows: readonly Cells[], parameters: Parameters): string {
  const cell = (field: Field, value: Cells[number]): string =>
    value === undefined
      ? 'DEFAULT'
      : value instanceof Fragment
        ? parameters.expression(value, field)
        : parameters.bind(value);
  return `VALUES ${rows.map((row) => `(${fields.map((field) => cell(field, row[field.index])).join(', ')})`).join(', ')}`;
}

function* chunks(rows: readonly Cells[], maxParameters: number): Generator<Cells[]> {
  let [start, characters, parameters] = [0, 0, 0];
  for (let i = 0; i < rows.length; i++) {
    let needed = 0;
    for (const cell of rows[i]) {
      if (typeof cell === 'string') characters += cell.length;
      needed += cell === undefined ? 0 : cell instanceof Fragment && cell !== valueNow ? cell.values.length : 1;
    }
    if (i > start && (parameters + needed > maxParameters || characters > MAX_CHARACTERS)) {
      yield rows.slice(start, i);
      [start, characters, parameters] = [i, 0, 0];
    }
    parameters += needed;
  }
  yield rows.slice(start);
}

export async function insertMany(
  table: Table,
  db: Db | undefined,
  input: unknown,
  options: AnyInsertOptions = {},
): Promise<Values[]> {
  table.requireWritable();
  checkOptions(options, ['onConflict', ...CALL_OPTIONS], `${table.name}.insertMany`);
  if (!isList(input))
    throw new UsageError(`${table.name}.insertMany: expected an array of rows, got ${kindOf(input)}.`);
  const { onConflict, signal, prepare } = options;
  const conflictParameters = new Parameters();
  const conflict = conflictClause(table, onConflict, conflictParameters);
  const rows = Array.from(input, (row) => encodeRow(table, row));
  if (rows.length === 0) return [];

  const given = table.fields.filter(({ index }) => rows.some((row) => row[index] !== undefined));
  const fields = given.length > 0 ? given : [table.fields[0]];
  const columnar = isColumnar(fields, rows);
  const route = resolve(db);
  const read = recordReader(table, route.origin);

  // In a transaction even as one statement, since a row that was skipped or cannot be read has to undo the rest.
  const insertAll = async (conn: Db): Promise<Values[]> => {
    let records: Values[] = [];
    for (const chunk of chunks(rows, columnar ? Infinity : MAX_PARAMETERS - conflictParameters.values.length)) {
      const parameters = new Parameters([...conflictParameters.values]);
      const source = columnar
        ? columnarSource(table, fields, chunk, parameters)
        : tupleSource(fields, chunk, parameters);
      const text = `INSERT INTO ${table.sql} (${fields.map(({ sql }) => sql).join(', ')}) ${source}${conflict} RETURNING ${table.columns}`;
      const statement = {
        text,
        values: parameters.values,
        read,
        output: table.output,
        table,
        writes: true,
        signal,
        prepare,
      };
      const result = await execute(resolve(conn), statement);
      records = records.concat(result.rows);
    }
    if (records.length < rows.length && !conflict.endsWith('DO NOTHING')) {
      throw new StaleRecordError(
        `${table.name}.insertMany stored nothing, because a trigger skipped some of the rows.`,
      );
    }
    const undoLog = resolve(conn).block!.parent?.undoLog;
    const filled = table.fields.filter((field) => !given.includes(field));
    const unsave = (record: Values): void => {
      setState(record, undefined, originOfRecord(record));
      for (const { key } of filled) assign(record, key, undefined);
    };
    if (undoLog) for (const record of records) undoLog.add(record, unsave);
    return records;
  };
  return await transact(route, insertAll, { signal });
}
