// The one cache of reads. It holds checked options, texts and readers, and never a value.
//
// A plan depends on the call's options and on the conditions that it reads. Equal options have an equal signature. The
// conditions are read again for each call, which gives its values, and a plan is used only if they come to the same SQL.
import type { Guard } from '../../connection/session/prepared.js';
import { numbered, rawIn, Slot, type Sql } from '../../sql/compose.js';
import { copyValue } from '../../types/copy-value.js';
import { type ReadCall, checkTaken } from '../query/calls.js';
import { type AnyFindOptions, checkFind, checkRange, type Find } from '../query/options.js';
import { notingReadings, type Reading, type Rows, sqlOfRows } from '../query/readings.js';
import { PER_CALL, signatureOf } from '../query/signature.js';
import { perTable, type Table } from '../table/table.js';
import { guardsOf } from './statement.js';

/** For each class. With the bound on the length of a key, they take some megabytes at most. */
const MAX_ENTRIES = 400;
const MAX_KEY_LENGTH = 4000;

interface Entry {
  /** What the plan read besides the rows of the call itself. */
  readonly readings: readonly Reading[];
  /** What they came to. */
  readonly text: string;
  readonly planned: unknown;
}

/** The plans for one call with one set of options, by the SQL of its own rows. */
export interface Plans {
  readonly entries: Map<string, Entry>;
  readonly find: Find;
}

const cacheOf = perTable(() => ({ size: 0, bySignature: new Map<string, Plans>() }));

function makeRoom(table: Table): void {
  const cache = cacheOf(table);
  if (++cache.size <= MAX_ENTRIES) return;
  cache.size = 1;
  cache.bySignature.clear();
}

export interface CheckedCall {
  readonly find: Find;
  /** Undefined if the options hold values. */
  readonly plans: Plans | undefined;
}

const NO_OPTIONS: AnyFindOptions = {};

/**
 * Checks the options of a call, or finds that equal ones have been checked.
 * @param method The name of the call. Two methods never share a plan.
 */
export function checkCall(table: Table, call: ReadCall, method: string, options = NO_OPTIONS): CheckedCall {
  if (options !== NO_OPTIONS) checkTaken(call, options, `${table.name}.${method}`);
  const signature = options === NO_OPTIONS ? '' : signatureOf(options);
  if (signature === undefined || signature.length > MAX_KEY_LENGTH)
    return { find: checkFind(table, options), plans: undefined };
  const plans = cacheOf(table).bySignature.get(method + signature) ?? addPlans(table, method + signature, options);
  const { find } = plans;
  if (options.limit === undefined && options.offset === undefined && options.signal === undefined)
    return { find, plans };
  const { limit, offset } = checkRange(options);
  return { find: { ...find, limit, offset, run: { ...find.run, signal: options.signal } }, plans };
}

function addPlans(table: Table, key: string, options: AnyFindOptions): Plans {
  const lasting = Object.fromEntries(Object.entries(options).filter(([name]) => !PER_CALL.includes(name)));
  // A copy, since the application may change its options later.
  const plans = { find: checkFind(table, copyValue(lasting) as AnyFindOptions), entries: new Map() };
  makeRoom(table);
  cacheOf(table).bySignature.set(key, plans);
  return plans;
}

/** A statement without its values. */
export interface Template {
  readonly text: string;
  /** For each parameter, its place among the slots of the call. */
  readonly places: readonly number[];
  /** The parameters that the query log must not show, whatever the slots of the call say. */
  readonly hidden: readonly boolean[];
  readonly guards: readonly Guard[] | undefined;
  /** It holds raw SQL from the application. */
  readonly hasRaw: boolean;
}

/** @param described The values that are plain columns of the result. */
export type ToTemplate = (sql: Sql, described: readonly object[]) => Template;

/** Makes templates over `slots`, and adds to those the slots that they lack. */
function templatesOver(slots: Slot[]): ToTemplate {
  const known = new Map(slots.map((slot, i) => [slot, i]));
  return (sql, described) => {
    const result = numbered(sql);
    const places = result.slots.map((slot) => known.get(slot) ?? known.get(slot.original!) ?? slots.push(slot) - 1);
    const hidden = result.slots.map(({ isPrivate }) => isPrivate);
    return { text: result.text, places, hidden, guards: guardsOf(result, described), hasRaw: rawIn(sql).length > 0 };
  };
}

/** The text of what was read. Its slots are added to `slots`. */
function textOf(sql: Sql, slots: Slot[]): string {
  if (sql === '') return '\0';
  const { text, slots: own } = numbered(sql);
  for (let i = 0; i < own.length; i++) slots.push(own[i]);
  return `${text}\0${own.length}\0`;
}

/** The rows of a call itself. */
export interface OwnRows {
  /** Their query has all that the call adds to its signature, such as its limit. */
  readonly rows: () => Rows;
  /** The primary key, if that is all there is to them. Their SQL is then always the same, and has just these values. */
  readonly key: readonly string[] | undefined;
}

const BY_KEY = 'by key';

/** What a call has to go on with: what was planned for it, and the slots that have its values. */
interface Planned<T> {
  readonly planned: T;
  readonly slots: readonly Slot[];
}

type Plan<T> = () => (toTemplate: ToTemplate) => T;

/** What `plan` makes for a call with these rows, or has made for an earlier one. */
export function cached<T>(
  { plans, rows, key: values }: OwnRows & Pick<CheckedCall, 'plans'>,
  plan: Plan<T>,
): Planned<T> {
  const slots: Slot[] = [];
  if (!plans) return { planned: plan()(templatesOver(slots)), slots };
  if (values) for (let i = 0; i < values.length; i++) slots.push(new Slot(values[i]));
  const key = values ? BY_KEY : textOf(sqlOfRows(rows()), slots);
  const entry = plans.entries.get(key);
  if (!entry) return planAnew(plans, key, rows(), plan);
  let text = '';
  for (let i = 0; i < entry.readings.length; i++) text += textOf(entry.readings[i](), slots);
  return text === entry.text ? { planned: entry.planned as T, slots } : planAnew(plans, key, rows(), plan);
}

function planAnew<T>(plans: Plans, key: string, rows: Rows, plan: Plan<T>): Planned<T> {
  const slots = [...numbered(sqlOfRows(rows)).slots];
  const { readings, results, planned: render } = notingReadings(plan);
  const text = results.map((sql) => textOf(sql, slots)).join('');
  const read = slots.length;
  const planned = render(templatesOver(slots));
  // A value that no reading gave, as in the order of a relation, could not be had again.
  if (slots.length === read && key.length + text.length <= MAX_KEY_LENGTH) {
    if (!plans.entries.has(key)) makeRoom(plans.find.table);
    plans.entries.set(key, { readings, text, planned });
  }
  return { planned, slots };
}
