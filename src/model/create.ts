// Creates records, with the related rows that are among their values.
import { checkOptions, isList, isPlainObject, kindOf, type PlainObject } from '../checks.js';
import type { Db } from '../connection/pool/pool.js';
import { resolve } from '../connection/route/route.js';
import { transact } from '../connection/transaction/transact.js';
import { InvalidValueError, UsageError, ValidationError } from '../errors.js';
import { checkFind, type Include } from '../record/query/options.js';
import type { Record } from '../record/record.js';
import { relatedOf } from '../record/row/data.js';
import { Stateful, type Values } from '../record/row/state.js';
import { toValues } from '../record/row/values.js';
import { plainValuesOf } from '../record/table/joins.js';
import { checkUnscoped } from '../record/table/scope.js';
import type { FieldText, Join, Table } from '../record/table/table.js';
import { type AnySaveOptions, SAVE_OPTIONS } from '../record/write/save.js';
import { includeFor } from './include.js';
import { logIncluded, noteIncluded } from './included.js';
import { keyFor } from './parent-key.js';
import type { CreateRows, NestedSteps } from './relations/kind.js';
import { KINDS } from './relations/kinds.js';
import { settleAll } from './settle-all.js';

const MAX_DEPTH = 32;

/** One call that creates rows. */
export interface Creation {
  readonly db: Db | undefined;
  /** For the `save` of each row. */
  options: AnySaveOptions | undefined;
  /** How many rows the call is going to save. A `manyToMany` counts as one. */
  rows: number;
}

/** The option `include` that would load what has been created. */
type Included = { [key: string]: { include: Included } };

/** A row that is to be created. */
interface Draft {
  readonly table: Table;
  /** The row's place among the values of the call, such as `lines.1`. Empty at the top. */
  readonly path: string;
  readonly values: PlainObject;
  readonly nested: readonly { readonly key: string; readonly join: Join; readonly steps: NestedSteps }[];
}

export const within = (path: string, step: string | number): string => (path ? `${path}.${step}` : String(step));

function construct({ recordClass }: Table, db: Db | undefined, values: unknown): Record & Values {
  const Class = recordClass as unknown as new (...args: unknown[]) => Record & Values;
  return db ? new Class(db, values) : new Class(values);
}

/** Without options, a class's own `save` gets no argument, as in a plain `record.save()`. */
function save(record: Record, options: AnySaveOptions | undefined): Promise<unknown> {
  return options === undefined ? record.save() : record.save(options as never);
}

/** Saves the record, and has its errors say where in the values it stands. */
export async function saveAt(path: string, record: Record, { options }: Creation): Promise<void> {
  try {
    await save(record, options);
  } catch (error) {
    if (path && error instanceof InvalidValueError && error.field) error.field = within(path, error.field);
    if (!path || !(error instanceof ValidationError)) throw error;
    const issues = error.issues.map(({ field, message }) => ({ field: field ? within(path, field) : path, message }));
    throw new ValidationError(`${error.message} That is the row at ${path}.`, issues);
  }
}

/** Gives a row the values that a relation decides. */
export function fill(values: PlainObject, filled: readonly FieldText[], label: string): void {
  for (const [field, text] of filled) {
    if (values[field.key] !== undefined && !field.holds(values[field.key], text))
      throw new UsageError(`${label}: create sets ${field.label} itself, and was given another value for it.`);
    values[field.key] = field.decode(text);
  }
}

/** Makes the record of a draft, once its parents exist. */
function recordOf(
  { table, values }: Draft,
  parents: [string, Join, Values | null][],
  db: Db | undefined,
): Record & Values {
  // Fill in parents before `null`s, so that a `null` can see that a shared key belongs to a parent of another class.
  for (const [, join, parent] of parents.toSorted((a, b) => Number(a[2] === null) - Number(b[2] === null)))
    fill(
      values,
      keyFor(table, join, parent, ({ key }) => values[key]),
      join.label,
    );
  const record = construct(table, db, values);
  for (const [key, , parent] of parents) record[key] = parent;
  return record;
}

/** Creates the rows of one level. Calls that start together in a transaction share a round trip. */
async function createDrafts(drafts: readonly Draft[], included: Included, creation: Creation): Promise<Values[]> {
  const relations = drafts.flatMap(({ nested }, at) => nested.map((relation) => ({ at, ...relation })));
  const parents = drafts.map((): [string, Join, Values | null][] => []);
  for (const { at, key, join, steps } of relations)
    if (steps.parent !== undefined) parents[at].push([key, join, steps.parent]);
  const withNewParent = relations.filter(({ steps }) => steps.before !== undefined);
  // Without an `await` before it, a save takes its place in a transaction's order when the call is made.
  if (withNewParent.length > 0)
    await settleAll(withNewParent, async ({ at, key, join, steps }) =>
      parents[at].push([key, join, await steps.before!()]),
    );
  const records = drafts.map((draft, at) => recordOf(draft, parents[at], creation.db));
  const saves = drafts.map(
    ({ path }, at) =>
      () =>
        saveAt(path, records[at], creation),
  );
  await settleAll(
    [
      ...saves,
      ...relations.map(
        ({ steps }) =>
          () =>
            steps.beside?.(),
      ),
    ],
    (step) => step(),
  );
  await settleAll(relations, async ({ at, key, steps }) => {
    if (steps.after) records[at][key] = await steps.after(records[at]);
  });
  if (relations.length === 0 || !drafts[0].table.behaviour) return records;

  const [{ table }] = drafts;
  const includes = new Map<string, Include>(
    checkFind(table, { include: included }).includes.map((one) => [one.key, one]),
  );
  const undoLog = resolve(creation.db).block?.undoLog;
  for (const { at, key } of relations) {
    // The save drops a parent that the stored row does not refer to.
    if (relatedOf(table, records[at], key) === undefined) continue;
    logIncluded(records[at], key, undoLog);
    noteIncluded(records[at], includes.get(key)!);
  }
  return records;
}

function draftOf(table: Table, given: unknown, path: string, included: Included, creation: Creation, depth = 0): Draft {
  const values = { ...toValues(table, given) };
  const keys = Object.keys(values).filter((key) => table.relationKeys.includes(key));
  if (keys.length > 0 && depth >= MAX_DEPTH) throw new UsageError(`create can nest ${MAX_DEPTH} levels deep.`);
  creation.rows++;
  const nested = keys.flatMap((key) => {
    const [join, related, place] = [table.relation(key)!, values[key], within(path, key)];
    delete values[key];
    if (related === undefined) return [];
    const inner = (included[key] ??= { include: {} }).include;
    const steps = KINDS[join.kind].nest({
      table,
      join,
      db: creation.db,
      given: related,
      planRows: () => planRows(join, checkNested(join, related), place, creation, inner, depth + 1),
      planLinks(link) {
        creation.rows++;
        return async (filled, position) => {
          const row = {};
          fill(row, filled, join.label);
          await saveAt(within(place, position), construct(link, creation.db, row), creation);
        };
      },
    });
    return { key, join, steps };
  });
  return { table, path, values, nested };
}

/** Checks the values for nested rows. Records are refused, since each would be copied into a second row. */
function checkNested({ label, many }: Join, given: unknown): unknown {
  if (many && !isList(given)) throw new UsageError(`${label} takes a list of values, got ${kindOf(given)}.`);
  if ([given].flat().some((one) => one instanceof Stateful))
    throw new UsageError(
      `${label} takes the values of new rows, and not records. To move one, change its foreign key.`,
    );
  return given;
}

/**
 * Checks the values for new rows of a relation's target, and gives the function that creates them.
 * @param given The values of one row, or a list of them.
 */
export function planRows(
  join: Join,
  given: unknown,
  path: string,
  creation: Creation,
  included: Included = {},
  depth = 0,
): CreateRows {
  const { label, target, many } = join;
  if (isList(given) && !many) throw new UsageError(`${label} has one row, and was given a list.`);
  const draft = (values: unknown, place: string): Draft => draftOf(target, values, place, included, creation, depth);
  const drafts = isList(given)
    ? Array.from(given, (values, i) => draft(values, within(path, i)))
    : [draft(given, path)];
  const declared = plainValuesOf(join);
  return async (filled) => {
    for (const { values } of drafts) fill(values, [...declared, ...filled], label);
    return await createDrafts(drafts, included, creation);
  };
}

/** Takes the signal off the saves, since a save with a signal shares no round trip. Their transaction handles it. */
export function withoutSignal(creation: Creation): void {
  const { signal, ...options } = creation.options ?? {};
  if (signal) creation.options = options;
}

/** `Model.create`. */
export async function create(
  table: Table,
  db: Db | undefined,
  values: unknown,
  options?: AnySaveOptions,
): Promise<Values> {
  if (!isPlainObject(values) || !table.relationKeys.some((key) => key in values)) {
    const record = construct(table, db, values);
    await save(record, options);
    return record;
  }
  checkOptions(options ?? {}, SAVE_OPTIONS, 'create');
  const { unscoped, ...forEachRow } = options ?? {};
  const isUpsert = options?.onConflict !== undefined;
  checkUnscoped(table, unscoped);
  const [creation, included] = [{ db, options: isUpsert || !options ? options : forEachRow, rows: 0 }, {}];
  const draft = draftOf(table, values, '', included, creation);
  if (isUpsert && (creation.rows > 1 || draft.nested.some(({ join }) => join.kind !== 'belongsTo'))) {
    throw new UsageError(
      `${table.name}.create takes onConflict or new related rows, not both, since a stored row has its own. Use two calls.`,
    );
  }
  async function run(): Promise<Values> {
    const [record] = await createDrafts([draft], included, creation);
    // The stored row of a conflict may have other parents than those that were given.
    const others = draft.nested.filter(({ key }) => relatedOf(table, record, key) === undefined);
    if (others.length > 0)
      await includeFor(table, db, record, Object.fromEntries(others.map(({ key }) => [key, true])), { replica: false });
    return record;
  }
  const isOneStatement = creation.rows === 1 && !(isUpsert && draft.nested.length > 0);
  if (isOneStatement) return await run();
  withoutSignal(creation);
  return await transact(resolve(db), run, { signal: options?.signal });
}
