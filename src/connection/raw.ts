// Running hand-written SQL.
import type pg from 'pg';
import { MultipleRowsError, RecordNotFoundError, UsageError } from '../errors.js';
import { Fragment, rawText } from '../sql/fragment.js';
import { tokenize } from '../sql/lexer.js';
import { camelCase } from '../sql/names.js';
import { Parameters } from '../sql/parameters.js';
import type { Column } from '../types/column.js';
import { checkOptions, isList, kindOf } from '../types/inspect-value.js';
import { encodeUntyped, type Parameter } from '../types/untyped.js';
import { asIs, type ResultColumn, type RowReader } from './driver.js';
import { type CallOptions, probeSession, send, supervise, withLink } from './execute.js';
import type { Link } from './link.js';
import type { Intent } from './replicas.js';
import { hasUnknownTypes, loadArrayTypes, typeColumns } from './result-types.js';
import { resolve, targetOf, type TargetOptions } from './route.js';
import { needsProbe } from './session.js';
import { type RowStream, stream, type StreamPlan } from './stream.js';

export interface QueryOptions extends TargetOptions {
  /** Aborting cancels the statement on the server and rejects with `AbortError`. */
  signal?: AbortSignal;
  /** Vouches that the SQL only reads, and sends it to a replica. */
  replica?: boolean;
}

export interface RowsOptions extends QueryOptions, CallOptions {
  /** False keeps the column names as they are. */
  camelCase?: boolean;
}

export interface StreamRowsOptions extends Omit<RowsOptions, 'prepare'> {
  batchSize?: number;
}

/** A fragment, or text with its values; then options. */
export type SqlArguments<Options> =
  [fragment: Fragment, options?: Options] | [text: string, values?: readonly unknown[], options?: Options];

type AnyRow = { [column: string]: unknown };

const QUERY_OPTIONS = ['pool', 'conn', 'signal', 'replica'];

export function parseSqlArguments<Options extends object>(
  args: SqlArguments<Options>,
  allowed: readonly string[],
  call: string,
): { text: string; values: Parameter[]; options: Partial<Options> } {
  const [sql, second, third] = args as unknown[];
  const isFragment = sql instanceof Fragment;
  const options = (isFragment ? (second ?? third) : third) ?? {};
  checkOptions(options, allowed, call);
  if (isFragment) {
    const parameters = new Parameters();
    return { text: parameters.fragment(sql), values: parameters.values, options };
  }
  if (second !== undefined && !isList(second)) {
    throw new UsageError(`${call}: expected an array of values after the text, got ${kindOf(second)}.`);
  }
  return { text: rawText(sql), values: Array.from(second ?? [], (value, i) => encodeUntyped(value, i + 1)), options };
}

/** Hand-written SQL may write, unless the caller says where to read. */
export function intentOf({ replica }: { replica?: boolean }): Intent {
  return typeof replica === 'boolean' ? replica : 'write';
}

/** Runs SQL in the open block, if there is one, and returns the result as `pg` builds it. */
export async function query<Row extends object = AnyRow>(
  ...args: SqlArguments<QueryOptions>
): Promise<pg.QueryResult<Row>> {
  const { text, values, options } = parseSqlArguments(args, QUERY_OPTIONS, 'SQL.query');
  return await withLink(resolve(targetOf(options)), intentOf(options), options.signal, (link) =>
    supervise(link, { text, values }, options.signal, () => link.client.query<Row>(text, values)),
  );
}

function objectReader<Row>(columns: readonly ResultColumn[], typed: Column[], options: RowsOptions): RowReader<Row> {
  const keys = columns.map(({ name }) => (options.camelCase === false ? name : camelCase(name)));
  const repeated = keys.find((key, i) => keys.indexOf(key) !== i);
  if (repeated !== undefined) throw new UsageError(`Two columns are called "${repeated}". Rename one with AS.`);
  // Spreading defines own properties, so a column called __proto__ is assigned like any other.
  const template: AnyRow = Object.fromEntries(keys.map((key) => [key, null]));
  return (raw) => {
    const row = { ...template };
    for (let i = 0; i < keys.length; i++) row[keys[i]] = typed[i].decode(raw[i]);
    return row as Row;
  };
}

async function checkFloatDigits(link: Link, signal: AbortSignal | undefined): Promise<void> {
  if (needsProbe(link, { dates: false, floats: true })) await probeSession(link, signal);
}

async function readRows<Row>(args: SqlArguments<RowsOptions>, call: string): Promise<Row[]> {
  const { text, values, options } = parseSqlArguments(args, [...QUERY_OPTIONS, 'prepare', 'camelCase'], call);
  return await withLink(resolve(targetOf(options)), intentOf(options), options.signal, async (link) => {
    await checkFloatDigits(link, options.signal);
    const { rows, columns } = await send(link, { text, values, describe: () => asIs }, options);
    if (hasUnknownTypes(link, columns)) await loadArrayTypes(link, undefined);
    const read = objectReader<Row>(columns, typeColumns(link, columns), options);
    return rows.map((raw) => read(raw));
  });
}

/** Runs one statement and returns its rows, with camelCase keys and values converted as a record's are. */
export function rows<Row = AnyRow>(...args: SqlArguments<RowsOptions>): Promise<Row[]> {
  return readRows(args, 'SQL.rows');
}

/** As `rows`, but the first row or `null`. */
export async function firstRow<Row = AnyRow>(...args: SqlArguments<RowsOptions>): Promise<Row | null> {
  return (await readRows<Row>(args, 'SQL.firstRow'))[0] ?? null;
}

/** As `rows`, but the only row. @throws RecordNotFoundError, MultipleRowsError */
export async function oneRow<Row = AnyRow>(...args: SqlArguments<RowsOptions>): Promise<Row> {
  const found = await readRows<Row>(args, 'SQL.oneRow');
  if (found.length === 0) throw new RecordNotFoundError('SQL.oneRow got no row. SQL.firstRow allows that.');
  if (found.length > 1) throw new MultipleRowsError(`SQL.oneRow got ${found.length} rows. SQL.firstRow allows that.`);
  return found[0];
}

/** Streams hand-written SQL through the reader that `describe` makes for its typed columns. */
export function streamTyped<Row>(
  plan: Omit<StreamPlan<Row>, 'before'>,
  describe: (columns: readonly ResultColumn[], typed: Column[]) => RowReader<Row>,
): RowStream<Row> {
  const first = Array.from(tokenize(plan.statement.text)).find(({ kind }) => kind === 'word');
  // A cursor has no handlers for the messages of COPY, and would throw in the socket's event.
  if (first?.text.toUpperCase() === 'COPY')
    throw new UsageError('COPY has no rows to stream. Use a SELECT, or SQL.copyTo or SQL.copyFrom.');
  let home: Link;
  return stream({
    ...plan,
    statement: { ...plan.statement, describe: (columns) => describe(columns, typeColumns(home, columns)) },
    // An open cursor leaves no room to look types up later.
    async before(link) {
      home = link;
      await checkFloatDigits(link, plan.signal);
      await loadArrayTypes(link, plan.signal);
    },
  });
}

/** As `rows`, but through a cursor. */
export function streamRows<Row = AnyRow>(...args: SqlArguments<StreamRowsOptions>): RowStream<Row> {
  const allowed = [...QUERY_OPTIONS, 'camelCase', 'batchSize'];
  const { text, values, options } = parseSqlArguments(args, allowed, 'SQL.streamRows');
  const { batchSize, signal } = options;
  const plan = {
    route: resolve(targetOf(options)),
    intent: intentOf(options),
    statement: { text, values },
    batchSize,
    signal,
  };
  return streamTyped<Row>(plan, (columns, typed) => objectReader(columns, typed, options));
}
