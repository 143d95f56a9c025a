// `set` of a `hasMany`: makes the related rows equal to a list of values.
import { checkOptions, type PlainObject } from '../../checks.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { transact } from '../../connection/transaction/transact.js';
import { RecordNotFoundError, StaleRecordError, UsageError } from '../../errors.js';
import type { AnyFindOptions } from '../../record/query/options.js';
import { findAll } from '../../record/read/find.js';
import type { Record } from '../../record/record.js';
import { keyOf } from '../../record/row/record-call.js';
import { extrasOf, snapshotOf, Stateful, type Values } from '../../record/row/state.js';
import type { Field } from '../../record/table/field.js';
import { plainValuesOf } from '../../record/table/joins.js';
import type { FieldText, Join } from '../../record/table/table.js';
import { type Creation, fill, planRows, saveAt } from '../create.js';
import { reloadFrom } from '../include.js';
import { foreignKeyTo, keyFor, marksToClear } from '../parent-key.js';
import { settleAll } from '../settle-all.js';
import { isRelatedTo } from './is-related.js';
import type { Owner } from './kind.js';
import { type ListedRow, ListedRows } from './listed-rows.js';
import { lockOwner, lockOwnersRow } from './owner-lock.js';

export interface SetOptions {
  readonly missing?: unknown;
  readonly by?: unknown;
  readonly touch?: boolean;
  readonly signal?: AbortSignal;
}

type Row = Record & Values;

/** The owner's rows, by the text that `ListedRows.match` gives for each. */
async function storedRows(owner: Owner, options: AnyFindOptions): Promise<Map<string, Row>> {
  const { target, hops } = owner.join;
  const all = { unscoped: hops[0].unscoped, replica: false, ...options };
  const rows = (await findAll(target.recordClass, owner.db, isRelatedTo(owner, []), all)) as Row[];
  return new Map(rows.map((row) => [JSON.stringify(keyOf(target, row, 'set')), row]));
}

/** The relation from a row back to the owner, as the row's class declares it if it does. */
function relationBack({ table, join }: Owner): Join {
  const { target, to, hops } = join;
  const declared = target.relationKeys.map((key) => target.relation(key)!);
  const isBack = ({ kind, hops: [{ table: parent, from }] }: Join): boolean =>
    kind === 'belongsTo' &&
    parent.sql === table.sql &&
    from.length === to.length &&
    to.every((field) => from.includes(field));
  return declared.find(isBack) ?? { ...join, hops: [{ ...hops[0], table, from: to }] };
}

/** Clears the foreign key as assigning `null` to the parent does. */
function detach(owner: Owner, row: Row): Promise<unknown> {
  const [{ target }, back] = [owner.join, relationBack(owner)];
  const fields = keyFor(target, back, null, ({ key }) => row[key]).map(([field]) => field);
  for (const { key } of [...fields, ...marksToClear(target, back)]) row[key] = null;
  return row.save();
}

/** Gives a stored row the values of its place in the list. */
function assignTo(
  row: Row,
  { path, values }: ListedRow,
  { label, target }: Join,
  filled: readonly FieldText[],
  by: readonly Field[],
): void {
  const own: PlainObject = {};
  const parents = [];
  for (const [key, value] of Object.entries(values)) {
    if (value === undefined) continue;
    const join = target.relation(key);
    if (join?.kind === 'belongsTo' && (value === null || value instanceof Stateful)) parents.push({ join, value });
    else if (join)
      throw new UsageError(`${label}: the row at ${path} is stored, so set cannot create its ${key}. Use related.`);
    else own[target.field(key).key] = value;
  }
  for (const field of target.key.filter(({ key }) => key in own)) {
    if (!by.includes(field) && !field.holds(own[field.key], field.encode(row[field.key])))
      throw new RecordNotFoundError(`${label}: the row at ${path} has the ${field.key} of another row than it names.`);
    delete own[field.key];
  }
  for (const { join, value } of parents)
    fill(
      own,
      keyFor(target, join, value, ({ key }) => own[key] ?? row[key]),
      label,
    );
  const moved = filled.find(([field, text]) => field.key in own && !field.holds(own[field.key], text));
  if (moved) throw new UsageError(`${label} sets ${moved[0].label} itself, and got another value at ${path}.`);
  Object.assign(row, own);
}

/** Saves the record through its own `save`, whether or not a field has changed. */
async function touch(record: Row): Promise<void> {
  extrasOf(record).isTouched = true;
  try {
    await record.save();
  } finally {
    extrasOf(record).isTouched = false;
  }
}

export async function setRows(owner: Owner, list: unknown, options: SetOptions = {}): Promise<Values[]> {
  const { table, record, join, db } = owner;
  const { label, target, from, to } = join;
  checkOptions(options, ['missing', 'by', 'touch', 'signal'], `${label}: set`);
  const { missing, signal } = options;
  if (missing !== 'delete' && missing !== 'detach' && missing !== 'keep')
    throw new UsageError(
      `${label}: set needs missing, for the rows that the list leaves out: 'delete', 'detach' or 'keep'.`,
    );
  const listed = new ListedRows(owner, list, options.by);
  const foreignKey = foreignKeyTo(record, table, from, label).map((text, i): FieldText => [to[i], text]);
  const filled = [...plainValuesOf(join), ...foreignKey];
  const creation: Creation = { db, options: undefined, rows: 0 };

  async function setAll(conn: Db): Promise<Values[]> {
    // The rows are locked too, so that none moves to another owner before it is written.
    const read = (): Promise<[Map<string, Row>, (string | undefined)[]]> =>
      Promise.all([storedRows(owner, { lock: 'no key update' }), listed.match()]);
    // The caller may have saved the record already, and so hold its row. Locks taken in one order cannot deadlock.
    const [, [stored, found]] = await Promise.all([
      options.touch && lockOwnersRow(owner, conn, 'NO KEY UPDATE'),
      lockOwner(owner, conn, read),
    ]);
    const matched = found.map((key) => (stored.has(key!) ? key : undefined));
    listed.check(matched);
    const kept = new Set(matched);
    const left = missing === 'keep' ? [] : [...stored].filter(([key]) => !kept.has(key));
    const snapshots = new Map([...stored.values()].map((row) => [row as Values, snapshotOf(row)]));
    const saves = listed.rows.map((one, at) => {
      const row = stored.get(matched[at]!);
      if (row) assignTo(row, one, join, filled, listed.by);
      const create = row ? undefined : planRows(join, one.values, one.path, creation);
      return {
        isNew: !row,
        run: async () => (create ? (await create(foreignKey))[0] : (await saveAt(one.path, row!, creation), row!)),
      };
    });

    // Rows go before others change, and those change before new ones come, so that each can take a unique value over.
    await settleAll(left, ([, row]) => (missing === 'delete' ? row.delete() : detach(owner, row)));
    const updates = saves.map(({ isNew, run }) => (isNew ? undefined : run()));
    const updated = Promise.allSettled(updates.filter((update) => update !== undefined));
    const records = await settleAll([...saves.entries()], ([at, { run }]) => updates[at] ?? updated.then(run));
    if (left.length > 0) {
      const now = await storedRows(owner, { returns: target.key.map(({ key }) => key), output: 'record' });
      const isUnchanged = (key: string): boolean => snapshots.get(stored.get(key)!) === snapshotOf(stored.get(key)!);
      const keys = records.map((row) => JSON.stringify(keyOf(target, row, 'set')));
      const remade = keys.findIndex((key) => stored.has(key) && !kept.has(key));
      if (remade >= 0 && options.by === undefined) throw listed.incomplete(listed.rows[remade].path);
      if (
        left.some(([key]) => now.has(key) && !keys.includes(key)) ||
        matched.some((key) => key && !now.has(key) && isUnchanged(key))
      )
        throw new StaleRecordError(
          `${label} was not changed, because a row that it removed is still there, or one that it kept is gone. ` +
            'A trigger, policy or foreign key can do that, or a soft delete without a scope.',
        );
    }
    await reloadFrom(target, record, resolve(db), {});
    if (options.touch && (left.length > 0 || records.some((row) => snapshots.get(row) !== snapshotOf(row))))
      await touch(record);
    return records;
  }
  return await transact(resolve(db), setAll, { signal });
}
