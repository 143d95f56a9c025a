// The SQL of a find.
import { UsageError } from '../errors.js';
import { checkCount, checkOptions } from '../types/inspect-value.js';
import { whereClause } from '../where/compile.js';
import type { Scope } from '../where/nodes.js';
import type { Model } from './model.js';
import { ascending, orderClause, parseOrder, type Term } from './order.js';

type LockMode = 'update' | 'no key update' | 'share' | 'key share';
export type Lock = LockMode | { mode: LockMode; skipLocked?: boolean; noWait?: boolean };

export interface SelectOptions {
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
  lock?: Lock;
}

const LOCK_MODES: readonly unknown[] = ['update', 'no key update', 'share', 'key share'];

function lockClause(lock: Lock | undefined): string {
  if (lock === undefined) return '';
  const options = typeof lock === 'string' ? { mode: lock } : lock;
  checkOptions(options, ['mode', 'skipLocked', 'noWait'], 'lock');
  const { mode, skipLocked, noWait } = options;
  if (!LOCK_MODES.includes(mode)) throw new UsageError(`A lock's mode is one of: ${LOCK_MODES.join(', ')}.`);
  if (skipLocked && noWait) throw new UsageError('A lock takes skipLocked or noWait, not both.');
  return ` FOR ${mode.toUpperCase()}${skipLocked ? ' SKIP LOCKED' : noWait ? ' NOWAIT' : ''}`;
}

export function limitClause({ limit, offset }: SelectOptions): string {
  const first = limit === undefined ? '' : ` LIMIT ${checkCount(limit, 'limit')}`;
  return offset === undefined ? first : `${first} OFFSET ${checkCount(offset, 'offset')}`;
}

/** The terms of `orderBy`, which is the primary key unless given. */
export function orderOf(model: Model, orderBy: unknown): Term[] {
  if (orderBy === undefined) return model.key.map(({ key }) => ascending(key));
  return parseOrder(orderBy, (key) => model.hasField(key));
}

export function selectSql(
  model: Model,
  columns: string,
  tests: string[],
  options: SelectOptions,
  scope: Scope,
): string {
  const order = orderClause(orderOf(model, options.orderBy), scope);
  return `SELECT ${columns} FROM ${model.from(scope)}${whereClause(tests)}${order}${limitClause(options)}${lockClause(options.lock)}`;
}
