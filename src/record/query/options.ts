// Checks the options of a find. Nothing after `checkFind` looks at the options themselves.
import { checkCount, checkOptions, isList, isPlainObject, kindOf, toList } from '../../checks.js';
import type { ReadOptions } from '../../connection/statement/statement.js';
import { UsageError } from '../../errors.js';
import { Expression, expressionOf, type Keyed } from '../../where/expression.js';
import { Field } from '../table/field.js';
import { hopsOf, picksOne } from '../table/joins.js';
import { checkUnscoped } from '../table/scope.js';
import type { Hop, Join, Table } from '../table/table.js';
import { checkTaken } from './calls.js';
import { checkComputed, checkComputedKey } from './computed.js';
import { type Joinable, joinablesIn } from './joinable.js';
import { hasOrder, orderOfRelation, parseOrder, type Term, toOrderBy } from './order.js';

/** What a find gives for each row. */
export const outputType = Object.freeze({ record: 'record', object: 'object', value: 'value' });
export type OutputType = keyof typeof outputType;

type LockMode = 'update' | 'no key update' | 'share' | 'key share';
export type Lock = LockMode | { mode: LockMode; skipLocked?: boolean | undefined; noWait?: boolean | undefined };

export interface AnyFindOptions extends ReadOptions {
  orderBy?: unknown;
  limit?: unknown;
  offset?: unknown;
  lock?: Lock;
  returns?: unknown;
  output?: unknown;
  include?: unknown;
  computed?: unknown;
  unscoped?: unknown;
  stream?: boolean;
  batchSize?: number;
}

interface Range {
  readonly limit: number | undefined;
  readonly offset: number | undefined;
}

/** The checked options of a find. */
export interface Find extends Range {
  readonly table: Table;
  /** The names of the scopes that the find lifts. */
  readonly unscoped: readonly string[];
  /** Undefined for the default, which is the primary key. */
  readonly order: readonly Term[] | undefined;
  /** ` FOR UPDATE` or the like, or nothing. */
  readonly lock: string;
  readonly output: OutputType;
  /** All declared computed values, whether or not they are selected. */
  readonly computed: readonly Keyed[];
  /** The fields and computed values that were asked for. */
  readonly returned: readonly Keyed[];
  /** `returned`, then the fields that saving and relations need. */
  readonly selected: readonly Keyed[];
  readonly includes: readonly Include[];
  /** The values of related rows that it sorts or groups by. */
  readonly joined: readonly Joinable[];
  readonly run: ReadOptions;
}

export interface Include {
  readonly key: string;
  readonly join: Join;
  /** The way to the rows that `where` and `find` choose from. */
  readonly hops: readonly Hop[];
  readonly where: unknown;
  /** The order of the relation's steps comes before that of `find`. */
  readonly followsSteps: boolean;
  readonly find: Find;
}

const LOCK_MODES: readonly unknown[] = ['update', 'no key update', 'share', 'key share'];
const MAX_INCLUDE_DEPTH = 32;

function checkLock(lock: Lock | undefined): string {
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

function checkOutput({ returns, output }: AnyFindOptions): OutputType {
  output ??= returns === undefined ? 'record' : isList(returns) || returns instanceof Set ? 'object' : 'value';
  if (typeof output === 'string' && Object.hasOwn(outputType, output)) return output as OutputType;
  throw new UsageError('output must be one of SQL.outputType.');
}

function checkReturns(
  table: Table,
  computed: readonly Keyed[],
  returns: unknown,
  output: OutputType,
): readonly Keyed[] {
  if (returns === undefined) {
    const all: readonly Keyed[] = computed.length > 0 ? [...table.fields, ...computed] : table.fields;
    return output === 'record' ? all : all.filter(({ isPrivate }) => !isPrivate);
  }
  // A filter passes expressions instead of keys, since its keys need not be those that the condition uses.
  const returned = Array.from(
    toList(returns),
    (key) => (key instanceof Expression ? key : expressionOf({ source: table, computed }, key)) as Keyed,
  );
  if (output === 'record') for (const one of returned) if (!(one instanceof Field)) checkComputedKey(table, one.key);
  if (returned.length === 0) throw new UsageError('returns needs at least one field key.');
  return returned;
}

/** The selected values, then those of `more` that are not among them. */
export function withAll(selected: readonly Keyed[], more: readonly Keyed[]): readonly Keyed[] {
  return more.every((value) => selected.includes(value)) ? selected : [...new Set([...selected, ...more])];
}

function checkIncludes(table: Table, include: unknown, output: OutputType, depth: number): Include[] {
  if (!isPlainObject(include))
    throw new UsageError(`include takes an object of relation keys, got ${kindOf(include)}.`);
  if (depth > MAX_INCLUDE_DEPTH) throw new UsageError(`include can nest ${MAX_INCLUDE_DEPTH} levels deep.`);
  const includes = [];
  for (const [key, wanted] of Object.entries(include)) {
    const join = table.requireRelation(key);
    if (wanted === false || wanted === undefined) continue;
    const options = (wanted === true ? {} : wanted) as AnyFindOptions & { where?: unknown };
    checkTaken('include', options, `include of ${join.label}`);
    const { returns } = options;
    // With `where`, the relation picks its one row first and the condition tests that row. Without, LIMIT 1 is cheaper.
    const isPicked = picksOne(join) && options.orderBy === undefined && 'where' in options;
    const hasDefault = options.orderBy === undefined && hasOrder(join) && !isPicked;
    const orderBy = hasDefault ? toOrderBy(orderOfRelation(join)) : options.orderBy;
    const nested = {
      ...options,
      output: returns === undefined ? output : undefined,
      // A single related row needs no order, and an order picks one of several.
      orderBy: orderBy === undefined && !join.many ? [] : orderBy,
      limit: options.limit ?? (join.many || orderBy === undefined ? undefined : 1),
    };
    const where = 'where' in options ? options.where : {};
    const hops = isPicked ? hopsOf(join) : join.hops;
    const find = checkFind(join.target, nested, depth + 1);
    // Parents share the record of a row, and its key tells that row from one that looks the same.
    const selected = join.many ? find.selected : withAll(find.selected, join.to);
    includes.push({
      key,
      join,
      hops,
      where,
      followsSteps: hasDefault && join.followsSteps,
      find: { ...find, selected },
    });
  }
  return includes;
}

/** Checks the values of the options. `checkTaken` has checked which options there are. */
export function checkFind(table: Table, options: AnyFindOptions, depth = 0): Find {
  const { returns, include, orderBy, signal, prepare } = options;
  const output = checkOutput(options);
  const computed = checkComputed(table, options.computed);
  const returned = checkReturns(table, computed, returns, output);
  const includes = include === undefined ? [] : checkIncludes(table, include, output, depth);
  if (output === 'value' && (returns === undefined || returned.length > 1 || includes.length > 0)) {
    throw new UsageError('To get bare values, name one field in returns and include nothing.');
  }
  let selected = returned;
  if (returned !== table.fields) {
    const all = new Set(returned);
    if (output === 'record') for (const field of table.key) all.add(field);
    if (output === 'record' && table.version) all.add(table.version);
    for (const { join } of includes) for (const field of join.from) all.add(field);
    selected = [...all];
  }
  const order = orderBy === undefined ? undefined : parseOrder(orderBy, { source: table, computed });
  const { limit, offset } = checkRange(options);
  if (options.batchSize !== undefined) checkCount(options.batchSize ?? 1, 'batchSize', 1);
  const lock = checkLock(options.lock);
  const run = { signal, prepare, replica: lock ? false : options.replica };
  const unscoped = checkUnscoped(table, options.unscoped);
  // When a lock makes the server read a row again, it runs the row's sub-queries again, but not its joins.
  const joined = lock ? [] : joinablesIn(order?.map(({ by }) => by) ?? []);
  return { table, unscoped, order, limit, offset, lock, output, computed, returned, selected, includes, joined, run };
}
