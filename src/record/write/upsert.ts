// The `onConflict` option of `insertMany`.
import { checkOptions, isList, toList } from '../../checks.js';
import { fieldsOf, type RawRow, type ServerRow } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/session/route.js';
import { execute } from '../../connection/statement/execute.js';
import { UsageError } from '../../errors.js';
import { compose, joined, Slot, type Sql } from '../../sql/compose.js';
import { fragmentClause } from '../../sql/embed.js';
import { Fragment } from '../../sql/fragment.js';
import { namesIn } from '../../sql/statements.js';
import { byteaCodec } from '../../types/text.js';
import { withEquality } from '../../where/operands.js';
import { KEY_POSITION, keyList } from '../query/key-list.js';
import { narrowed } from '../query/query.js';
import { renderSelect } from '../query/render.js';
import { namesOf, rowsOf } from '../query/rows.js';
import { toStatement } from '../read/statement.js';
import { snapshotOf, Stateful, type Values } from '../row/state.js';
import { type Cell, type Change, checkWritable } from '../row/values.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { assignments, changesOf } from './by-condition.js';
import { holdsChange, holdsSql } from './outcomes.js';

export type OnConflict = 'ignore' | { target?: unknown; update: unknown };

export interface Conflict {
  /** ` ON CONFLICT ...`, or nothing. */
  readonly clause: Sql;
  /** The fields that say which stored row is meant. For a fragment, those that it names, or else the key. */
  readonly target: readonly Field[];
  /** What a conflict overwrites, with the new row's value where there is no other. Empty if it is ignored. */
  readonly updates: readonly (Field | Change)[];
}

function fieldsNamedIn(table: Table, { text }: Fragment): readonly Field[] {
  const names = namesIn(text.split(/\bwhere\b/i)[0]);
  const named = table.fields.filter(({ columnName }) => names.includes(columnName));
  return named.length > 0 ? named : table.key;
}

/** It gives a promise only if a validator of a model does. */
export function planConflict(table: Table, onConflict: OnConflict | undefined): Conflict | Promise<Conflict> {
  if (onConflict === undefined) return { clause: '', target: [], updates: [] };
  if (onConflict === 'ignore') return { clause: ' ON CONFLICT DO NOTHING', target: table.key, updates: [] };
  checkOptions(onConflict, ['target', 'update'], 'onConflict');
  const { target: given, update } = onConflict;
  if (update === undefined) throw new UsageError('onConflict needs update: the keys to overwrite, or new values.');
  let target: readonly Field[];
  if (given === undefined) target = table.requireKey('onConflict without a target');
  else target = given instanceof Fragment ? fieldsNamedIn(table, given) : toList(given).map((key) => table.field(key));
  const arbiter = given instanceof Fragment ? fragmentClause(given) : `(${target.map(({ sql }) => sql).join(', ')})`;

  const excluded = isList(update) ? update.map((key) => checkWritable(table.field(key))) : [];
  function finish(changes: readonly Change[]): Conflict {
    const updates = [...excluded, ...changes];
    const action = updates.length > 0 ? compose`UPDATE SET ${assignments(table, updates, namesOf(table))}` : 'NOTHING';
    return { clause: compose` ON CONFLICT ${arbiter} DO ${action}`, target, updates };
  }
  if (isList(update) && update.length === 0) return finish([]);
  const changes = changesOf(table, 'upsert', isList(update) ? {} : update, excluded);
  return changes instanceof Promise ? changes.then(finish) : finish(changes);
}

/** A partly loaded record would overwrite a stored value, which it never saw, with a default. */
export function checkWasRead({ updates }: Conflict, row: unknown): void {
  if (!(row instanceof Stateful) || !snapshotOf(row)) return;
  const unread = updates.find((update) => update instanceof Field && (row as Values)[update.key] === undefined);
  if (unread instanceof Field) {
    throw new UsageError(
      `${unread.label} was not loaded, and the upsert would overwrite it. Select it, or leave it out of update.`,
    );
  }
}

/** Those of the generated `fields` that the server computes from others. Unlike an identity, they cannot be given. */
export async function computedAmong(table: Table, route: Route, fields: readonly Field[]): Promise<Field[]> {
  const text = "SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = $1::regclass AND attgenerated <> ''";
  const names = (await execute(route, { text, values: [table.sql], read: fieldsOf, prepare: false })).rows.flat();
  return fields.filter(({ columnName }) => names.includes(columnName));
}

/** The text of a returned row's last columns, which are the target. Undefined with a NULL, which conflicts with nothing. */
export function targetText({ target }: Conflict, row: ServerRow): string | undefined {
  const texts = fieldsOf(row).slice(-target.length);
  return target.length === 0 || texts.includes(null) ? undefined : texts.join('\0');
}

/** Tests that no trigger but PostgreSQL's own for redundant updates can skip a row of the table. */
function onlySuppresses(table: Table): Sql {
  const name = new Slot(table.sql);
  return compose`(SELECT bool_and(tgfoid = 'suppress_redundant_updates_trigger'::regproc) FROM pg_catalog.pg_trigger
    WHERE (tgrelid = ${name}::regclass OR tgrelid IN (SELECT relid FROM pg_partition_tree(${name}::regclass)))
      AND tgtype & 3 = 3 AND tgtype & 20 <> 0)`; // BEFORE ROW, on INSERT or UPDATE
}

/**
 * Adds the rows that an upsert did not return because they were stored as given already, and a trigger suppressed the
 * update. Undefined if one is missing for another reason.
 */
export async function withUnchanged(
  table: Table,
  route: Route,
  conflict: Conflict,
  { fields, rows, selected }: { fields: readonly Field[]; rows: readonly Cell[][]; selected: readonly Field[] },
  returned: readonly ServerRow[],
): Promise<ServerRow[] | undefined> {
  const { target, updates } = conflict;
  if (target.length === 0) return undefined;
  const known = [...new Set([...fields, ...target, ...updates.filter((update) => update instanceof Field)])];
  const texts = rows.map((row) => known.map(({ index }) => textOfCell(row[index])));
  const { query, names } = rowsOf(table, {});
  const stored = ({ sql }: Field): string => `${table.sql}.${sql}`;
  const wanted = ({ sql }: Field): string => `excluded.${sql}`;
  const matches = target.map(
    (field) => compose`${withEquality(field, stored(field))} = ${withEquality(field, wanted(field))}`,
  );
  const tests = updates.map((update) =>
    update instanceof Field
      ? holdsSql(update, stored(update), wanted(update), true)
      : holdsChange(stored(update.field), update, names),
  );
  const isSame = compose`${joined(tests, ' AND ')} OR ${onlySuppresses(table)}`;
  const columns = [...selected.map(stored), KEY_POSITION, isSame].map((sql) => ({ sql }));
  const sql = renderSelect({ ...narrowed(query, matches), beside: keyList(table, known, texts, 'excluded'), columns });
  const statement = { ...toStatement(table, sql), read: fieldsOf, output: table.output, prepare: false };

  const written = new Set(returned.map((row) => targetText(conflict, row)));
  const unchanged = new Map<number, RawRow>();
  for (const row of (await execute(route, statement)).rows) {
    const [position, isSame] = row.splice(-2);
    if (isSame === 't' && !written.has(targetText(conflict, row))) unchanged.set(Number(position) - 1, row);
  }
  if (unchanged.size + returned.length !== rows.length) return undefined;
  let next = 0;
  return rows.map((_, i) => unchanged.get(i) ?? returned[next++]);
}

function textOfCell(cell: Cell): string | null {
  return typeof cell === 'string' ? cell : Buffer.isBuffer(cell) ? byteaCodec.encode(cell) : null;
}
