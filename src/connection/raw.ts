// Running hand-written SQL.
import type pg from 'pg';
import { checkArity, checkOptions, isList, kindOf } from '../checks.js';
import { MultipleRowsError, RecordNotFoundError, UsageError } from '../errors.js';
import { maskedAmong, numbered } from '../sql/compose.js';
import { fragmentSql } from '../sql/embed.js';
import { Fragment, rawText } from '../sql/fragment.js';
import { camelCase } from '../sql/names.js';
import { firstWord, namesIn, statementsIn, TRANSACTION_CONTROL } from '../sql/statements.js';
import { sql as template } from '../sql/tag.js';
import type { Column } from '../types/column.js';
import { encodeUntyped, type Parameter } from '../types/untyped.js';
import type { ColumnDescription } from './driver/command.js';
import { toPgResult } from './driver/pg-result.js';
import { fieldsOf, keepRow, type RowReader } from './driver/rows.js';
import type { Db } from './pool/pool.js';
import { resolve, type Route, targetOf, type TargetOptions } from './route/route.js';
import type { Connection } from './session/connection.js';
import { send, withConnection } from './statement/execute.js';
import { afterResult } from './statement/failures.js';
import type { Output } from './statement/output.js';
import { hasUnknownTypes, loadArrayTypes, newTypes, typeColumns } from './statement/result-types.js';
import type { CallOptions, ReadOptions, Statement } from './statement/statement.js';
import { type RowStream, stream, type StreamPlan } from './stream/stream.js';

export interface QueryOptions extends TargetOptions {
  /** Aborting cancels the statement on the server and rejects with `AbortError`. */
  signal?: AbortSignal | undefined;
  /** Vouches that the SQL only reads, and sends it to a replica. */
  replica?: boolean | undefined;
}

export interface RowsOptions extends QueryOptions, CallOptions {
  /** False keeps the column names as they are. */
  camelCase?: boolean | undefined;
}

export interface StreamRowsOptions extends Omit<RowsOptions, 'prepare'> {
  batchSize?: number | undefined;
}

/** A fragment, or text with its values; then options. */
export type SqlArguments<Options> =
  [fragment: Fragment, options?: Options] | [text: string, values?: readonly unknown[] | null, options?: Options];

/** The same, or the parts of a tagged template. */
export type TagArguments<Options> = SqlArguments<Options> | [strings: TemplateStringsArray, ...values: unknown[]];

type AnyRow = { [column: string]: unknown };

const UNKNOWN_OUTPUT: Output = { dates: false, floats: 'maybe' };
const QUERY_OPTIONS = ['pool', 'conn', 'signal', 'replica'];

/** These give no floats. To sample how floats are printed would take the transaction's snapshot, which they do not. */
const WITHOUT_SNAPSHOT = new Set<unknown>([
  'LOCK',
  'SET',
  'RESET',
  'SHOW',
  'DEALLOCATE',
  'LISTEN',
  'UNLISTEN',
  'NOTIFY',
]);
const PLAIN = new Set(['SELECT', 'INSERT', 'UPDATE', 'DELETE', 'MERGE', 'WITH', 'VALUES', 'TABLE']);

/** Returns whether the text is just one query or write, and refuses what cannot run here. */
function inspect(text: string, route: Route, call: string): boolean {
  const isPlain = PLAIN.has(firstWord(text));
  const semicolon = text.indexOf(';');
  if (isPlain && (semicolon < 0 || semicolon >= text.trimEnd().length - 1)) return true;
  const spans = statementsIn(text);
  for (const { opening, start, end } of spans) {
    if (route.settings && TRANSACTION_CONTROL.test(opening)) {
      throw new UsageError(
        `${call}: ${opening.split(' ')[0]} would end the settings of SQL.withSettings. Use SQL.transaction.`,
      );
    }
    if (opening.startsWith('COPY ') && namesIn(text.slice(start, end)).includes('stdin'))
      throw new UsageError(`${call} has no data for COPY FROM STDIN. Use SQL.copyFrom.`);
  }
  return isPlain && spans.length === 1;
}

/** Checks the arguments of a call that runs hand-written SQL. That may write, unless the caller says where to read. */
export function parseSqlArguments<Options extends ReadOptions & TargetOptions>(
  given: TagArguments<Options>,
  allowed: readonly string[],
  call: string,
  db?: Db,
): { route: Route; statement: Statement & { values: Parameter[] }; options: Partial<Options> } {
  const isTagged = isList(given[0]) && 'raw' in given[0];
  const args: readonly unknown[] = isTagged ? [template(...(given as [TemplateStringsArray]))] : given;
  const [sql, second, third] = args;
  const isFragment = sql instanceof Fragment;
  checkArity(args, isFragment && second !== undefined && second !== null ? 2 : 3, call);
  const options: Partial<Options> = (isFragment ? (second ?? third) : third) ?? {};
  checkOptions(options, allowed, call);
  if (!isFragment && !isList(second ?? [])) {
    throw new UsageError(`${call}: expected an array of values after the text, got ${kindOf(second)}.`);
  }
  const { text, values, slots } = isFragment
    ? numbered(fragmentSql(sql))
    : {
        text: rawText(sql),
        slots: [],
        values: Array.from((second ?? []) as unknown[], (value, i) => encodeUntyped(value, i + 1)),
      };
  const { signal, prepare, replica } = options;
  const route = resolve(db ?? targetOf(options));
  const alone = !inspect(text, route, call);
  const writes = typeof replica !== 'boolean';
  // A query in a fragment knows its fields.
  const masked = maskedAmong(slots);
  return {
    route,
    options,
    statement: { text, values, masked, signal, prepare, replica, writes, handWritten: true, alone },
  };
}

/** Runs SQL in the open block, if there is one, and returns the result as `pg` builds it. */
export async function query<Row extends object = AnyRow>(
  ...args: TagArguments<QueryOptions>
): Promise<pg.QueryResult<Row>> {
  const { route, statement } = parseSqlArguments(args, QUERY_OPTIONS, 'SQL.query');
  const values = statement.values.length > 0 ? statement.values : undefined;
  const asPgWould = { read: keepRow, describe: true, unchecked: true, ...statement, values, prepare: false };
  return await withConnection(route, asPgWould, async (connection) => {
    const last = await send(connection, asPgWould);
    return toPgResult(connection.client, [...(last.earlier ?? []), last]) as pg.QueryResult<Row>;
  });
}

function objectReader<Row>(
  columns: readonly ColumnDescription[],
  typed: Column[],
  options: RowsOptions,
): RowReader<Row> {
  const keys = columns.map(({ name }) => (options.camelCase === false ? name : camelCase(name)));
  const repeated = keys.find((key, i) => keys.indexOf(key) !== i);
  if (repeated !== undefined) throw new UsageError(`Two columns are called "${repeated}". Rename one with AS.`);
  // Spreading defines own properties, so a column called __proto__ is assigned like any other.
  const template: AnyRow = Object.fromEntries(keys.map((key) => [key, null]));
  return (received) => {
    const raw = fieldsOf(received);
    const row = { ...template };
    for (let i = 0; i < keys.length; i++) row[keys[i]] = typed[i].decode(raw[i]);
    return row as Row;
  };
}

async function readRows<Row, T>(args: TagArguments<RowsOptions>, call: string, pick: (rows: Row[]) => T): Promise<T> {
  const { route, statement, options } = parseSqlArguments(args, [...QUERY_OPTIONS, 'prepare', 'camelCase'], call);
  return await withConnection(route, statement, async (connection) => {
    const { rows, columns, tag, floatDigits } = await send(connection, {
      read: keepRow,
      describe: true,
      output: WITHOUT_SNAPSHOT.has(firstWord(statement.text)) ? undefined : UNKNOWN_OUTPUT,
      ahead: newTypes(connection),
      ...statement,
    });
    try {
      if (hasUnknownTypes(connection, columns)) await loadArrayTypes(connection, options.signal, true);
      return pick(rows.map(objectReader<Row>(columns, typeColumns(connection, columns, floatDigits), options)));
    } catch (error) {
      throw afterResult(error, statement, tag);
    }
  });
}

/** Runs one statement and returns its rows, with camelCase keys and values converted as a record's are. */
export function rows<Row = AnyRow>(...args: TagArguments<RowsOptions>): Promise<Row[]> {
  return readRows(args, 'SQL.rows', (found: Row[]) => found);
}

/** As `rows`, but the first row or `null`. */
export function firstRow<Row = AnyRow>(...args: TagArguments<RowsOptions>): Promise<Row | null> {
  return readRows(args, 'SQL.firstRow', (found: Row[]) => found[0] ?? null);
}

/** As `rows`, but the only row. @throws RecordNotFoundError, MultipleRowsError */
export function oneRow<Row = AnyRow>(...args: TagArguments<RowsOptions>): Promise<Row> {
  return readRows(args, 'SQL.oneRow', (found: Row[]) => {
    if (found.length === 0) throw new RecordNotFoundError('SQL.oneRow got no row. SQL.firstRow allows that.');
    if (found.length > 1) throw new MultipleRowsError(`SQL.oneRow got ${found.length} rows. SQL.firstRow allows that.`);
    return found[0];
  });
}

/** Streams hand-written SQL through the reader that `describe` makes for its typed columns. */
export function streamTyped<Row>(
  plan: Omit<StreamPlan<Row>, 'before'>,
  describe: (columns: readonly ColumnDescription[], typed: Column[]) => RowReader<Row>,
): RowStream<Row> {
  // A cursor has no handlers for the messages of COPY, and would throw in the socket's event.
  if (firstWord(plan.statement.text) === 'COPY')
    throw new UsageError('COPY has no rows to stream. Use a SELECT, or SQL.copyTo or SQL.copyFrom.');
  let home: Connection;
  return stream({
    ...plan,
    statement: { ...plan.statement, output: UNKNOWN_OUTPUT },
    describe: (columns) => describe(columns, typeColumns(home, columns)),
    // An open cursor leaves no room to look types up later.
    async before(connection) {
      home = connection;
      await loadArrayTypes(connection, plan.statement.signal);
    },
  });
}

/** As `rows`, but through a cursor. */
export function streamRows<Row = AnyRow>(...args: TagArguments<StreamRowsOptions>): RowStream<Row> {
  const allowed = [...QUERY_OPTIONS, 'camelCase', 'batchSize'];
  const { route, statement, options } = parseSqlArguments(args, allowed, 'SQL.streamRows');
  const plan = { route, statement, batchSize: options.batchSize };
  return streamTyped<Row>(plan, (columns, typed) => objectReader(columns, typed, options));
}
