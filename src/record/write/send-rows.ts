// Sends the rows of an `insertMany`, and tells what became of each.
import type { Result } from '../../connection/driver/command.js';
import { fieldsOf, keepRow, type ServerRow } from '../../connection/driver/rows.js';
import { isCitus } from '../../connection/pool/citus.js';
import type { Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import type { Statement } from '../../connection/statement/statement.js';
import { ForeignKeyViolationError, StaleRecordError, UsageError } from '../../errors.js';
import { compose, MAX_PARAMETERS, numbered } from '../../sql/compose.js';
import { toStatement } from '../read/statement.js';
import type { Cell } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import type { Insert } from './insert.js';
import { chunks, columnarSource, insertHead, isColumnar, tupleSource } from './insert-source.js';
import { returningClause } from './returning.js';
import { findStored, keptVanishing, MAX_ATTEMPTS, type Outcome } from './stored-rows.js';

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

/** How an attempt sends its rows: in one statement, or in a statement for each. */
export type Sending = 'together' | 'each';

/** Makes attempts, each of which rolls back if it throws, until one is certain of every row. */
export async function untilCertain<T>(
  table: Table,
  first: Sending,
  attempt: (sending: Sending) => Promise<T>,
): Promise<T> {
  for (let count = 0; count < MAX_ATTEMPTS; count++) {
    const sending = count === 0 ? first : 'each';
    try {
      return await attempt(sending);
    } catch (error) {
      // A row may refer to a later one, which the server allows only within one statement.
      if (error instanceof ForeignKeyViolationError && error.table === table.tableName && sending === 'each')
        return await attempt('together').catch((again) =>
          Promise.reject((again instanceof Uncertain ? error : again) as Error),
        );
      if (!(error instanceof Uncertain)) throw error;
    }
  }
  throw keptVanishing(table);
}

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

function skippedSome({ name }: Table): StaleRecordError {
  return new StaleRecordError(`${name}.insertMany stored nothing, because a trigger skipped some of the rows.`);
}

/** Citus returns rows shard by shard. Their primary keys say which is which, if each came back just as it was given. */
function inOrderOfKeys({ table, selected }: Insert, rows: readonly Cell[][], returned: ServerRow[]): ServerRow[] {
  const keyOf = (cells: readonly unknown[], at: (field: Field) => number): string =>
    JSON.stringify(table.key.map((field) => cells[at(field)]).map((cell) => typeof cell === 'string' && cell));
  const byKey = new Map(returned.map((row) => [keyOf(fieldsOf(row), (field) => selected.indexOf(field)), row]));
  const ordered = rows.map((row) => byKey.get(keyOf(row, ({ index }) => index)));
  if (new Set(ordered).size < rows.length || ordered.includes(undefined)) throw new Uncertain();
  return ordered as ServerRow[];
}

/** One statement. Its result says what became of each row only if all were written, or none. */
async function insertTogether(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  columnar: boolean,
): Promise<Inserted> {
  const { table, conflict } = insert;
  const sent = execute(route, renderInsert(insert, rows, columnar));
  // Only the first statement of a pool can turn out to have sent arrays to Citus.
  if (columnar) await sent.finally(() => isCitus(route) && Promise.reject(new Uncertain()));
  const { rows: all, rowCount } = await sent;
  const returned = all.length > 1 && isCitus(route) ? inOrderOfKeys(insert, rows, all) : all;
  if (rowCount! >= rows.length) return { outcomes: returned.map(written), count: rows.length };
  if (conflict.action === 'skip') return { outcomes: returned.map(written), count: rowCount! };
  if (conflict.action !== 'fail') return counted(rowCount === 0 ? await findStored(insert, route, rows) : undefined);
  throw skippedSome(table);
}

/** A statement for each row, all in one round trip, shows beyond doubt which rows were not written. */
async function insertEach(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<Inserted> {
  const send = (statement: Statement<ServerRow>): Promise<Result<ServerRow>> =>
    execute(route, { ...statement, stablePlan: rows.length > FEW_ROWS && statement.guards !== undefined });
  const results = await Promise.all(rows.map((row) => send(renderInsert(insert, [row]))));
  const left = rows.filter((_, i) => results[i].rowCount === 0);
  const { action } = insert.conflict;
  if (action === 'fail' && left.length > 0) throw skippedSome(insert.table);
  if (action === 'skip')
    return { outcomes: results.flatMap((one) => one.rows.map(written)), count: rows.length - left.length };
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
    if (writers.has(text)) {
      await execute(route, renderInsert(insert, [writers.get(text)!, rows[i]], false, untested));
      throw new UsageError(
        `${insert.table.name}.insertMany stored nothing, because two rows meet the same stored row.`,
      );
    }
    if (!isKept) writers.set(text, rows[i]);
  }
}

/** Sends the rows in as many statements as they need. */
export async function runInsert(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  sending: Sending,
): Promise<Inserted> {
  const { fields, conflict, selected } = insert;
  const { action, arbiter, clause, scopes } = conflict;
  // Citus makes a COPY of an INSERT from a SELECT, which counts rows that it skips and loses the code of a violation.
  const columnar = !isCitus(route) && isColumnar(fields, rows);
  const lists = [...chunks(rows, columnar ? Infinity : MAX_PARAMETERS - 1 - numbered([clause, scopes]).values.length)];
  const oneByOne = sending === 'each';
  const mayRepeat = action === 'update' && rows.length > 1 && (oneByOne || lists.length > 1);
  const own = mayRepeat ? { ...insert, selected: [...selected, ...arbiter.identity] } : insert;
  const parts = [];
  for (const list of lists)
    parts.push(await (oneByOne ? insertEach(own, route, list) : insertTogether(own, route, list, columnar)));
  const outcomes = parts.length === 1 ? parts[0].outcomes : parts.flatMap((part) => part.outcomes);
  if (mayRepeat) await refuseRepeats(own, route, rows, outcomes);
  return { outcomes, count: parts.reduce((sum, { count }) => sum + count, 0) };
}
