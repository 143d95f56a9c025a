// The plan of a find, and its SQL.
import { checkCount, checkOptions } from '../../checks.js';
import { type Output, outputOf } from '../../connection/statement/session-check.js';
import type { ReadOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import type { Parameters } from '../../sql/parameters.js';
import { compileRequired, compileTests, whereClause } from '../../where/compile.js';
import type { Scope } from '../../where/nodes.js';
import type { Field } from '../table/field.js';
import type { Join, Table } from '../table/table.js';
import { Computed, withComputed } from './computed.js';
import { keyOrder, orderClause, type Term } from './order.js';

/** What a find gives for each row. */
export const outputType = Object.freeze({ record: 'record', object: 'object', value: 'value' });
export type OutputType = keyof typeof outputType;

type LockMode = 'update' | 'no key update' | 'share' | 'key share';
export type Lock = LockMode | { mode: LockMode; skipLocked?: boolean; noWait?: boolean };

export type Selectable = Field | Computed;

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
  /** All that are declared, whether or not they are selected. */
  readonly computed: readonly Computed[];
  /** The fields and computed values that were asked for. */
  readonly returned: readonly Selectable[];
  /** Those, then the ones that saving and relations need. */
  readonly selected: readonly Selectable[];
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

export function scopeOf({ table, computed }: FindPlan, parameters: Parameters, outer?: Scope): Scope {
  return withComputed(table.scope(parameters, outer), computed);
}

export function computedSql({ computed }: FindPlan, one: Computed, scope: Scope): string {
  return (computed.includes(one) ? scope.source.field(one.key) : one.columnIn(scope)).sql;
}

export function selectList(plan: FindPlan, scope: Scope): string {
  const { table, selected } = plan;
  if (selected === table.fields) return table.columns;
  return selected
    .map((one) => (one instanceof Computed ? `${computedSql(plan, one, scope)} AS ${one.sql}` : one.sql))
    .join(', ');
}

/** What the session's settings bear on, among the selected values. */
export function outputOfPlan({ table, selected }: FindPlan): Output {
  const hasComputed = selected !== table.fields && selected.some((one) => one instanceof Computed);
  return hasComputed ? outputOf(selected.map(({ type }) => type)) : table.output;
}

/** @param more Tests to come before those of the plan's condition. */
export function selectSql(
  plan: FindPlan,
  scope: Scope,
  columns = selectList(plan, scope),
  more: string[] = [],
): string {
  const { table, where, requiredBy } = plan;
  const tests = requiredBy ? compileRequired(where, scope, requiredBy) : compileTests(where, scope);
  const order = orderClause(plan.order ?? keyOrder(table), scope);
  const from = `${table.from(scope)}${whereClause([...more, ...tests])}`;
  return `SELECT ${columns} FROM ${from}${order}${limitClause(plan)}${plan.lock}`;
}
