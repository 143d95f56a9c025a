// Finds the stored rows that an upsert met and left as they were, which the server does not return: those that it was
// to keep, those outside the scopes, and those whose update a trigger suppressed.
import { fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/session/route.js';
import { execute, send, withConnection } from '../../connection/statement/execute.js';
import type { CallOptions, Statement } from '../../connection/statement/statement.js';
import { newTransaction } from '../../connection/statement/transaction.js';
import { isServerError, StaleRecordError } from '../../errors.js';
import { compose, Slot, type Sql } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import { parseRowText } from '../../types/row-text.js';
import { byteaCodec } from '../../types/text.js';
import { allOf } from '../../where/compile.js';
import { KEY_POSITION, keyList } from '../query/key-list.js';
import { narrowed } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { onOwnRow } from '../query/own-row.js';
import { ALL_LIFTED, rowsOf } from '../query/rows.js';
import { toStatement } from '../read/statement.js';
import type { Cell } from '../row/values.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { equalsExcluded } from './arbiter.js';
import { insertHead, tupleSource } from './insert-source.js';
import { holdsChange, holdsSql, skipped } from './outcomes.js';
import type { Conflict } from './upsert.js';

/** Everything about an INSERT except its rows. */
export interface Insert {
  readonly table: Table;
  /** The columns that the INSERT names. */
  readonly fields: readonly Field[];
  readonly conflict: Conflict;
  /** The fields to read back. For several rows, they end with the fields of the arbiter. */
  readonly selected: readonly Field[];
  readonly run: CallOptions;
}

/** The result for one row of an insert. */
export interface Outcome {
  readonly row: ServerRow;
  /** The row was stored already, and was not to be updated. */
  readonly isKept: boolean;
}

interface Stored extends Outcome {
  readonly isInScopes: boolean;
  /** The stored row already holds what the update would have written. */
  readonly isSame: boolean;
}

/** How often to insert a row whose stored counterpart is deleted each time before it can be read. */
export const MAX_ATTEMPTS = 50;

export function keptVanishing({ name }: Table): StaleRecordError {
  return new StaleRecordError(`${name} was not stored: each row that it conflicted with was deleted. Try again.`);
}

type Run = (statement: Statement<RawRow>) => Promise<{ rows: RawRow[] }>;

/** Tests that no trigger but PostgreSQL's own for redundant updates can skip a row of the table. */
function onlySuppresses(table: Table): Sql {
  const name = new Slot(table.sql);
  return compose`(SELECT bool_and(tgfoid = 'suppress_redundant_updates_trigger'::regproc) FROM pg_catalog.pg_trigger
    WHERE (tgrelid = ${name}::regclass OR tgrelid IN (SELECT relid FROM pg_partition_tree(${name}::regclass)))
      AND tgtype & 3 = 3 AND tgtype & 20 <> 0)`; // BEFORE ROW, on INSERT or UPDATE
}

function textOfCell(cell: Cell): string | null {
  return typeof cell === 'string' ? cell : Buffer.isBuffer(cell) ? byteaCodec.encode(cell) : null;
}

/**
 * For each of `rows`, the stored row that passes `tests`, if exactly one does. The tests call the new row `excluded`.
 */
async function selectStored(
  { table, conflict, selected, run }: Insert,
  runStatement: Run,
  rows: readonly (readonly Cell[])[],
  tests: readonly Sql[],
): Promise<(Stored | undefined)[]> {
  const { query, names } = rowsOf({ table, unscoped: ALL_LIFTED }, {});
  const stored = ({ sql }: Field): string => `${query.alias}.${sql}`;
  const holds = conflict.updates.map((update) =>
    update instanceof Field
      ? holdsSql(update, stored(update), `excluded.${update.sql}`, true)
      : holdsChange(stored(update.field), update, names),
  );
  const isKeeping = conflict.action === 'keep';
  const verdicts = [
    allOf(conflict.scopes),
    isKeeping ? 'TRUE' : compose`(${allOf(conflict.where)}) IS NOT TRUE`,
    isKeeping ? 'FALSE' : compose`${allOf(holds)} OR ${onlySuppresses(table)}`,
  ];
  const columns = [...selected.map(stored), ...verdicts].map((sql) => ({ sql }));
  const texts = rows.map((row) => table.fields.map(({ index }) => textOfCell(row[index])));
  const sql = compose`SELECT stored.*, ${KEY_POSITION} FROM ${keyList(table.fields, texts, 'excluded')},
    LATERAL (${renderSelect({ ...narrowed(query, tests), columns })}) AS stored`;
  const statement = { read: fieldsOf, output: table.output, prepare: false, replica: false, signal: run.signal };

  const found = new Map<number, Stored | undefined>();
  for (const row of (await runStatement({ ...toStatement(table, sql), ...statement })).rows) {
    const at = Number(row.pop()) - 1;
    const [isInScopes, isKept, isSame] = row.splice(-3).map((text) => text === 't');
    found.set(at, found.has(at) ? undefined : { row, isInScopes, isKept, isSame });
  }
  return rows.map((_, at) => found.get(at));
}

/** Finds the stored rows by the values of the target. Misses a row if the server makes or changes such a value. */
async function findByTarget(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<(Stored | undefined)[]> {
  const { arbiter, where } = insert.conflict;
  const { fields, tests } = arbiter;
  const isKnown = (row: Cell[]): boolean =>
    fields.every(({ index }) => row[index] !== undefined && !(row[index] instanceof Fragment));
  const found =
    tests && rows.some(isKnown) ? await selectStored(insert, (next) => execute(route, next), rows, tests) : [];
  // If the upsert's `where` passes now but did not in the insert, it may depend on a value that the server makes.
  const isInDoubt = (stored?: Stored): boolean => where.length > 0 && stored?.isInScopes === true && !stored.isKept;
  return rows.map((row, at) => (isKnown(row) && !isInDoubt(found[at]) ? found[at] : undefined));
}

/**
 * Asks the server for the key of the stored row that each of `rows` conflicts with. Each row is inserted again, with a
 * DO UPDATE whose condition notes that key in a setting and is then false. Each answer is the key, followed by whether
 * the stored row meets the upsert's `where`. Undefined if any row no longer conflicts.
 */
async function probe(
  { table, fields, conflict, run }: Insert,
  runStatement: Run,
  rows: readonly Cell[][],
  key: readonly Field[],
): Promise<RawRow[] | undefined> {
  const [assigned] = [
    ...conflict.updates.map((update) => (update instanceof Field ? update : update.field)),
    ...fields,
  ];
  const columns = key.map(({ sql }) => `${table.ownName}.${sql}`).join(', ');
  const meetsWhere = conflict.where.length > 0 ? onOwnRow({ table, alias: table.ownName }, conflict.where) : 'TRUE';
  const statements = rows.map((row) => {
    const sql = compose`WITH added AS (${insertHead(table, fields)} ${tupleSource(fields, [row])}
      ON CONFLICT ${conflict.arbiter.sql} DO UPDATE SET ${assigned.sql} = DEFAULT
      WHERE set_config('pgrecord.conflict', ROW(${columns}, ${meetsWhere})::text, true) IS NULL RETURNING 1)
    SELECT count(*), current_setting('pgrecord.conflict', true), set_config('pgrecord.conflict', '', true) FROM added`;
    return { ...toStatement(table, sql), read: fieldsOf, output: table.output, prepare: false, signal: run.signal };
  });
  const sent = statements.map(runStatement);
  // All have to be answered before the rollback, even if one has failed.
  await Promise.allSettled(sent);
  const answers = (await Promise.all(sent)).map(({ rows: [answer] }) => answer);
  if (answers.some(([added]) => added !== '0')) return undefined;
  if (answers.some(([, noted]) => !noted)) throw skipped(table, 'insert');
  return answers.map(([, noted]) => parseRowText(noted!));
}

/** Reads the rows that the probe has found and locked. Empty if it has not found them all. */
async function readProbed(insert: Insert, runStatement: Run, rows: readonly Cell[][]): Promise<(Stored | undefined)[]> {
  const { table, conflict } = insert;
  const { fields } = conflict.arbiter;
  const key = table.key.length === 0 && fields.length > 0 ? fields : table.requireKey('onConflict with this target');
  const keys = await probe(insert, runStatement, rows, key);
  if (!keys) return [];
  const keyed = rows.map((row, at) => {
    const cells = [...row];
    key.forEach(({ index }, i) => (cells[index] = keys[at][i]));
    return cells;
  });
  const tests = key.map((field, i) => {
    const equal = equalsExcluded(field);
    const hasNull = keys.some((texts) => texts[i] === null);
    return hasNull ? compose`(${equal} OR ${field.sql} IS NULL AND excluded.${field.sql} IS NULL)` : equal;
  });
  const found = await selectStored(insert, runStatement, keyed, tests);
  const isKept = (at: number): boolean => conflict.action === 'keep' || keys[at].at(-1) === 'f';
  if (!found.includes(undefined)) return found.map((stored, at) => ({ ...stored!, isKept: isKept(at) }));
  throw new StaleRecordError(
    `${table.name} was not stored: it conflicts with a row that a policy hides, or whose key is not unique.`,
  );
}

/** The SQLSTATEs of a role that may not update, and of an exclusion constraint, which takes no update. */
const REFUSED_PROBE = ['42501', '42809'];

/** The probe is rolled back, which ends its locks and takes back what its triggers did. */
function findByProbe(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<(Stored | undefined)[]> {
  return withConnection(route, { alone: true, writes: true, signal: insert.run.signal }, async (connection) => {
    const transaction = newTransaction(connection);
    transaction.begin(transaction.isOutermost ? connection.settings : undefined);
    try {
      return await readProbed(insert, (statement) => send(connection, statement), rows);
    } catch (error) {
      if (isServerError(error) && REFUSED_PROBE.includes(error.code!))
        error.message += `. ${insert.table.name} conflicts with a row that is hidden, or that only an update could find.`;
      throw error;
    } finally {
      await transaction.rollback();
    }
  });
}

function accept({ table, conflict }: Insert, stored: Stored): Outcome {
  if (!stored.isInScopes) {
    const target = conflict.arbiter.fields.map(({ key }) => key).join(' and ');
    const scopes = table.scopes.map(({ name }) => name).join(', ');
    throw new StaleRecordError(
      `${table.name} was not stored: the row that it conflicts with${target && ` in ${target}`} is outside the scopes ` +
        `(${scopes}). Give it other values, or pass unscoped to reach that row.`,
    );
  }
  if (stored.isKept || stored.isSame) return stored;
  throw new StaleRecordError(`${table.name} was not stored, because a trigger skipped the update of a row.`);
}

/**
 * The stored rows for rows of which the insert returned none. Undefined if one has been deleted since.
 * Unless the route is a pool's, the caller has the connection to itself.
 */
export async function findStored(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
): Promise<Outcome[] | undefined> {
  const byTarget = await findByTarget(insert, route, rows);
  const others = rows.filter((_, at) => !byTarget[at]);
  const byProbe = others.length > 0 ? await findByProbe(insert, route, others) : [];
  let next = 0;
  const all = byTarget.map((stored) => stored ?? byProbe[next++]);
  return all.includes(undefined) ? undefined : all.map((stored) => accept(insert, stored!));
}

/** The values of the arbiter's fields in a row that was read back. */
export function targetOf({ conflict }: Insert, row: ServerRow): RawRow {
  const texts = fieldsOf(row);
  return texts.slice(texts.length - conflict.arbiter.fields.length);
}

/** The outcome of each row, where the insert returned only some. Undefined if it is not certain which those are. */
export async function completeReturned(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
  returned: readonly ServerRow[],
): Promise<Outcome[] | undefined> {
  if (returned.length === 0) return await findStored(insert, route, rows);
  const idOf = (row: ServerRow): string => JSON.stringify(targetOf(insert, row));
  const written = new Set(returned.map(idOf));
  const found = await findByTarget(insert, route, rows);
  const claimed = new Set<string>();
  const outcomes = [];
  let next = 0;
  for (const stored of found) {
    const id = stored && idOf(stored.row);
    if (stored && !written.has(id!)) outcomes.push(() => accept(insert, stored));
    // The same target again, which only the first of its rows has written.
    else if (stored && claimed.has(id!)) outcomes.push(() => ({ row: stored.row, isKept: true }));
    else {
      const row = returned[next++];
      if (row === undefined || (stored && idOf(row) !== id)) return undefined;
      claimed.add(idOf(row));
      outcomes.push(() => ({ row, isKept: false }));
    }
  }
  return next === returned.length ? outcomes.map((outcome) => outcome()) : undefined;
}
