// The plan of a find, and its SQL.
import { checkCount, checkOptions } from '../../checks.js';
import type { ReadOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { compileRequired, compileTests, whereClause } from '../../where/compile.js';
import type { Scope } from '../../where/nodes.js';
import type { Field } from '../table/field.js';
import type { Join, Table } from '../table/table.js';
import { orderClause, orderOf, type Term } from './order.js';

/** What a find gives for each row. */
export const outputType = Object.freeze({ record: 'record', object: 'object', value: 'value' });
export type OutputType = keyof typeof outputType;

type LockMode = 'update' | 'no key update' | 'share' | 'key share';
export type Lock = LockMode | { mode: LockMode; skipLocked?: boolean; noWait?: boolean };

/** A find whose options have been checked. Nothing after `planFind` looks at the options themselves. */
export interface FindPlan extends Range {
  readonly table: Table;
  readonly where: unknown;
  /** The call, if it refuses an empty condition. */
  readonly requiredBy?: string;
  /** Undefined for the default, which is the primary key. */
  readonly order: readonly Term[] | undefined;
  /** ` FOR UPDATE` or the like, or nothing. */
  readonly lock: string;
  readonly output: OutputType;
  /** The fields that were asked for. */
  readonly returned: readonly Field[];
  /** Those, then the ones that saving and relations need. */
  readonly selected: readonly Field[];
  readonly includes: readonly { readonly key: string; readonly join: Join; readonly plan: FindPlan }[];
  readonly run: ReadOptions;
}

interface Range {
  readonly limit: number | undefined;
  readonly offset: number | undefined;
}

const LOCK_MODES: readonly unknown[] = ['update', 'no key update', 'share', 'key share'];

export function lockClause(lock: Lock | undefined): string {
  if (lock === undefined) return '';
  const options = typeof lock === 'string' ? { mode: lock } : lock;
  checkOptions(options, ['mode', 'skipLocked', 'noWait'], 'lock');
  const { mode, skipLocked, noWait } = options;
  if (!LOCK_MODES.includes(mode)) throw new UsageError(`A lock's mode is one of: ${LOCK_MODES.join(', ')}.`);
  if (skipLocked && noWait) throw new UsageError('A lock takes skipLocked or noWait, not both.');
  return ` FOR ${mode.toUpperCase()}${skipLocked ? ' SKIP LOCKED' : noWait ? ' NOWAIT' : ''}`;
}

export function checkRange({ limit, offset }: { limit?: unknown; offset?: unknown }): Range {
  return {
    limit: limit === undefined ? undefined : checkCount(limit, 'limit'),
    offset: offset === undefined ? undefined : checkCount(offset, 'offset'),
  };
}

export function limitClause({ limit, offset }: Range): string {
  return `${limit === undefined ? '' : ` LIMIT ${limit}`}${offset === undefined ? '' : ` OFFSET ${offset}`}`;
}

export function selectList({ table, selected }: FindPlan): string {
  return selected === table.fields ? table.columns : selected.map(({ sql }) => sql).join(', ');
}

/** @param more Tests to come before those of the plan's condition. */
export function selectSql(plan: FindPlan, scope: Scope, columns = selectList(plan), more: string[] = []): string {
  const { table, where, requiredBy } = plan;
  const tests = requiredBy ? compileRequired(where, scope, requiredBy) : compileTests(where, scope);
  const order = orderClause(plan.order ?? orderOf(table, undefined), scope);
  const from = `${table.from(scope)}${whereClause([...more, ...tests])}`;
  return `SELECT ${columns} FROM ${from}${order}${limitClause(plan)}${plan.lock}`;
}
