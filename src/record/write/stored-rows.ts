// Finds the stored row that an upsert met and left as it was, which the server does not return: one that it was to keep,
// one outside the scopes, or one whose update a trigger suppressed. The caller knows of each row that it was not written.
import { fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import { isCitus } from '../../connection/pool/citus.js';
import type { Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { isServerError, StaleRecordError } from '../../errors.js';
import { compose, joined, Slot, type Sql } from '../../sql/compose.js';
import { Fragment } from '../../sql/fragment.js';
import { byteaCodec } from '../../types/text.js';
import { allOf } from '../../where/compile.js';
import { sharedTenant } from '../query/fixed-keys.js';
import { KEY_POSITION, keyList } from '../query/key-list.js';
import { toStatement } from '../read/statement.js';
import type { Cell } from '../row/values.js';
import type { Table } from '../table/table.js';
import { type Match, matchOf } from './arbiter.js';
import type { Insert } from './insert.js';
import { keyToProbe, probe, probeOnCitus, undoneAfterwards, type RunProbe } from './probe.js';

/** The result for one row of an insert. */
export interface Outcome {
  readonly row: ServerRow;
  /** The row was stored already, and was not to be updated. */
  readonly isKept: boolean;
}

interface Stored {
  readonly row: RawRow;
  readonly isInScopes: boolean;
  /** Which triggers of the table can skip a row: none, only PostgreSQL's own for redundant updates, or others. */
  readonly triggers: 'none' | 'suppress' | 'others';
}

/** How often to insert a row whose stored counterpart is deleted each time before it can be read. */
export const MAX_ATTEMPTS = 50;

export function keptVanishing({ name }: Table): StaleRecordError {
  return new StaleRecordError(`${name} was not stored: each row that it conflicted with was deleted. Try again.`);
}

/** `Stored.triggers`, from those that run before each row is inserted or updated. A view does not show its table's. */
function triggersOf(table: Table): Sql {
  const name = compose`${new Slot(table.sql)}::regclass`;
  return compose`(SELECT CASE WHEN (SELECT relkind = 'v' FROM pg_catalog.pg_class WHERE oid = ${name}) THEN 'others'
      WHEN count(*) = 0 THEN 'none' WHEN bool_and(tgfoid = 'suppress_redundant_updates_trigger'::regproc) THEN 'suppress'
      ELSE 'others' END
    FROM pg_catalog.pg_trigger WHERE (tgrelid = ${name} OR tgrelid IN (SELECT relid FROM pg_partition_tree(${name})))
      AND tgtype & 3 = 3 AND tgtype & 20 <> 0)`;
}

/** For each of `keys`, the stored row that it matches, if exactly one does. The server says which key a row is for. */
async function selectStored(
  insert: Insert,
  run: RunProbe,
  match: Match,
  keys: RawRow[],
): Promise<(Stored | undefined)[]> {
  const { table, conflict, selected } = insert;
  const triggers = conflict.action === 'keep' ? "'none'" : triggersOf(table);
  const columns = [...selected.map(({ sql }) => `${table.ownName}.${sql}`), allOf(conflict.scopes), triggers];
  const wanted = compose`SELECT ${joined(match.wanted)}, ${KEY_POSITION} FROM ${keyList(match.fields, keys, table.ownName)}`;
  const sql = compose`SELECT ${joined(columns)}, ${KEY_POSITION}
    FROM (${wanted}) AS pgrecord_wanted, ${table.sql} WHERE ${allOf([...match.tests, ...sharedTenant(table.ownName, match.fields, keys)])}`;
  const statement = { read: fieldsOf, output: table.output, prepare: false, replica: false, signal: insert.run.signal };
  const found = new Map<number, Stored | undefined>();
  for (const row of (await run({ ...toStatement(table, sql), ...statement })).rows) {
    const [isInScopes, triggers, position] = row.splice(-3);
    const at = Number(position) - 1;
    found.set(at, found.has(at) ? undefined : ({ row, isInScopes: isInScopes === 't', triggers } as Stored));
  }
  return keys.map((_, at) => found.get(at));
}

function checkScopes({ table, conflict }: Insert, { isInScopes }: Stored): void {
  if (isInScopes) return;
  const target = conflict.arbiter.fields.map(({ key }) => key).join(' and ');
  const scopes = table.scopes.map(({ name }) => name).join(', ');
  throw new StaleRecordError(
    `${table.name} was not stored: the row that it conflicts with${target && ` in ${target}`} is outside the scopes ` +
      `(${scopes}). Give it other values, or pass unscoped to reach that row.`,
  );
}

/** Undefined if there is more than one reason for which the row may have been left as it was. */
function outcomeOf(insert: Insert, stored: Stored): Outcome | undefined {
  checkScopes(insert, stored);
  const isKept = insert.conflict.action === 'keep' || insert.conflict.where.length > 0;
  return stored.triggers === (isKept ? 'none' : 'suppress') ? { row: stored.row, isKept } : undefined;
}

/**
 * Finds the stored rows by the values of the target. It leaves out a row if the server makes or changes such a value,
 * or if there is more than one reason for which the row may have been left as it was.
 */
async function findByTarget(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<Map<Cell[], Outcome>> {
  const { match } = insert.conflict.arbiter;
  const outcomes = new Map<Cell[], Outcome>();
  const known = rows.filter((row) =>
    match?.fields.every(({ index }) => row[index] != null && !(row[index] instanceof Fragment)),
  );
  if (!match || known.length === 0) return outcomes;
  const textOf = (cell: Cell): string => (typeof cell === 'string' ? cell : byteaCodec.encode(cell));
  const keys = known.map((row) => match.fields.map(({ index }) => textOf(row[index])));
  (await selectStored(insert, (next) => execute(route, next), match, keys)).forEach((stored, at) => {
    const outcome = stored && outcomeOf(insert, stored);
    if (outcome) outcomes.set(known[at], outcome);
  });
  return outcomes;
}

async function findOnCitus(insert: Insert, route: Route, rows: readonly Cell[][]): Promise<Outcome[] | undefined> {
  const keys = await undoneAfterwards(insert, route, (run) => probeOnCitus(insert, run, rows));
  const match = matchOf(insert.table, keyToProbe(insert), keys?.flat().includes(null));
  const found = keys && (await selectStored(insert, (next) => execute(route, next), match, keys));
  if (!found?.every((stored) => stored !== undefined)) return undefined;
  return found.map((stored) => outcomeOf(insert, stored) ?? throwSkipped(insert.table));
}

function throwSkipped({ name }: Table): never {
  throw new StaleRecordError(`${name} was not stored, because a trigger skipped the update of a row.`);
}

/** Reads the rows that the probe has found and locked. */
async function readProbed(insert: Insert, run: RunProbe, rows: readonly Cell[][]): Promise<Outcome[] | undefined> {
  const { table, conflict } = insert;
  const key = keyToProbe(insert);
  const answers = await probe(insert, run, rows, key);
  if (!answers) return undefined;
  const match = matchOf(
    table,
    key,
    answers.some((answer) => answer.slice(0, -2).includes(null)),
  );
  const found = await selectStored(
    insert,
    run,
    match,
    answers.map((answer) => answer.slice(0, -2)),
  );
  return found.map((stored, at) => {
    const refusal = (reason: string): Error => new StaleRecordError(`${table.name} was not stored${reason}.`);
    if (!stored) throw refusal(': it conflicts with a row that a policy hides, or whose key is not unique');
    checkScopes(insert, stored);
    const [meetsWhere, isSame] = answers[at].slice(-2).map((text) => text === 't');
    const isKept = conflict.action === 'keep' || !meetsWhere;
    if (isKept || isSame || stored.triggers === 'suppress') return { row: stored.row, isKept };
    return throwSkipped(table);
  });
}

const NOT_SUPPORTED = '0A000';

/**
 * The outcomes of rows that were not written. Undefined if a stored row has been deleted since.
 * Unless the route is a pool's, the caller has the connection to itself.
 */
export async function findStored(
  insert: Insert,
  route: Route,
  rows: readonly Cell[][],
): Promise<Outcome[] | undefined> {
  const byTarget = await findByTarget(insert, route, rows);
  const others = rows.filter((row) => !byTarget.has(row));
  if (others.length === 0) return rows.map((row) => byTarget.get(row)!);
  const byProbe = await undoneAfterwards(insert, route, (run) => readProbed(insert, run, others)).catch((error) => {
    if (isCitus(route) && isServerError(error) && error.code === NOT_SUPPORTED)
      return findOnCitus(insert, route, others);
    throw error;
  });
  let next = 0;
  return byProbe && rows.map((row) => byTarget.get(row) ?? byProbe[next++]);
}
