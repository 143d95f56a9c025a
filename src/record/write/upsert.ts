// The option `onConflict`.
import { checkOptions, isList } from '../../checks.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Route } from '../../connection/route/route.js';
import { execute } from '../../connection/statement/execute.js';
import { UsageError } from '../../errors.js';
import { compose, rawTextsIn, Slot, type Sql } from '../../sql/compose.js';
import { quoteName } from '../../sql/names.js';
import { withTableNames } from '../../sql/qualify.js';
import { bareNamesIn } from '../../sql/statements.js';
import { allOf, compileTests } from '../../where/compile.js';
import type { Namespace } from '../../where/expression.js';
import { onOwnRow } from '../query/own-row.js';
import { AMONG_OTHERS, rowsOf } from '../query/rows.js';
import { snapshotOf, Stateful, type Values } from '../row/state.js';
import { type Change, checkWritable } from '../row/values.js';
import { Field } from '../table/field.js';
import { checkUnscoped } from '../table/scope.js';
import type { Table } from '../table/table.js';
import { type Arbiter, arbiterOf } from './arbiter.js';
import { assignments, changesOf } from './by-condition.js';
import { holdsChange, holdsSql } from './outcomes.js';

export interface AnyConflictOptions {
  onConflict?:
    'ignore' | { target?: unknown; targetWhere?: unknown; update?: unknown; keep?: boolean; where?: unknown };
  unscoped?: unknown;
}

export interface Conflict {
  /** ` ON CONFLICT ...`, or nothing. */
  readonly clause: Sql;
  /** `clause` without the tests that a stored row has to pass. */
  readonly untested: Sql;
  /** What becomes of a row that conflicts. Under `update` and `keep`, the stored row is its result. */
  readonly action: 'fail' | 'skip' | 'update' | 'keep';
  readonly arbiter: Arbiter;
  /** What a conflict overwrites, with the new row's value where there is no other. */
  readonly updates: readonly (Field | Change)[];
  /** The tests of the class's scopes, which a stored row has to pass. */
  readonly scopes: readonly Sql[];
  /** A stored row that fails these is kept. */
  readonly where: readonly Sql[];
  /** Tests that a stored row holds what the update would write. */
  readonly isSame: Sql;
}

function withoutUpdate(
  action: Conflict['action'],
  clause: Sql,
  arbiter: Arbiter,
  scopes: readonly Sql[] = [],
): Conflict {
  return { clause, untested: clause, action, arbiter, updates: [], scopes, where: [], isSame: 'FALSE' };
}

const noArbiter = (fields: readonly Field[]): Arbiter => ({ sql: '', fields, identity: [], match: undefined });

/** The tests of a stored row as one. Beside `excluded`, a bare column in the application's SQL would be ambiguous. */
export function besideExcluded(table: Table, tests: readonly Sql[]): Sql {
  const names = [...new Set(rawTextsIn(tests).flatMap(bareNamesIn))];
  if (names.length === 0) return allOf(tests);
  // The whole row needs the privilege to read every column.
  if (!names.every((name) => table.keysByColumn.has(name))) return onOwnRow({ table, alias: table.ownName }, tests);
  const qualified = withTableNames(allOf(tests), table.ownName);
  if (qualified) return qualified;
  const columns = names.map((name) => `${table.ownName}.${quoteName(name)}`).join(', ');
  return compose`EXISTS (SELECT 1 FROM (SELECT ${columns}) AS pgrecord_row WHERE ${allOf(tests)})`;
}

function holds(update: Field | Change, names: Namespace): Sql {
  return update instanceof Field
    ? holdsSql(update, update.sqlIn(names), `excluded.${update.sql}`, true)
    : holdsChange(update.field.sqlIn(names), update, names);
}

/** Checks `onConflict` and plans its clause. Returns a promise only if a validator of a model does. */
export function planConflict(table: Table, options: AnyConflictOptions): Conflict | Promise<Conflict> {
  const { onConflict } = options;
  const unscoped = checkUnscoped(table, options.unscoped);
  if (onConflict === undefined) return withoutUpdate('fail', '', noArbiter([]));
  if (onConflict === 'ignore') return withoutUpdate('skip', ' ON CONFLICT DO NOTHING', noArbiter(table.key));
  checkOptions(onConflict, ['target', 'targetWhere', 'update', 'keep', 'where'], 'onConflict');
  const { update, keep } = onConflict;
  const hasWhere = 'where' in onConflict;
  if (keep && (update !== undefined || hasWhere))
    throw new UsageError('onConflict with keep changes no stored row, so it takes neither update nor where.');
  if (!keep && update === undefined)
    throw new UsageError('onConflict needs update, with the keys to overwrite or new values, or else keep: true.');
  const arbiter = arbiterOf(table, onConflict.target, onConflict.targetWhere);
  const nothing = compose` ON CONFLICT ${arbiter.sql} DO NOTHING`;
  if (isList(update) && update.length === 0) return withoutUpdate('skip', nothing, arbiter);

  const rows = rowsOf({ table, unscoped }, {}, AMONG_OTHERS);
  // The server reads this value as `now()`, which Citus does not allow after ON CONFLICT.
  const names = { ...rows.names, now: compose`${new Slot('now')}::timestamptz` };
  const scopes = rows.query.tests;
  if (keep) return withoutUpdate('keep', nothing, arbiter, scopes);
  const where = hasWhere ? compileTests(onConflict.where, names) : [];
  const excluded = isList(update) ? update.map((key) => checkWritable(table.field(key))) : [];
  function finish(changes: readonly Change[]): Conflict {
    const updates = [...excluded, ...changes];
    const tests = [...scopes, ...where];
    const untested = compose` ON CONFLICT ${arbiter.sql} DO UPDATE SET ${assignments(table, updates, names)}`;
    const clause = tests.length > 0 ? compose`${untested} WHERE ${besideExcluded(table, tests)}` : untested;
    const isSame = allOf(updates.map((one) => holds(one, names)));
    return { clause, untested, action: 'update', arbiter, updates, scopes, where, isSame };
  }
  const changes = changesOf(table, 'upsert', isList(update) ? {} : update, excluded);
  return changes instanceof Promise ? changes.then(finish) : finish(changes);
}

/** Refuses a partly loaded record whose upsert would overwrite a field that it never loaded with a default. */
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
