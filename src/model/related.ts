// `Model.related`: reading and writing one relation of one record.
import { checkArity, checkOptions, isList, isPlainObject, kindOf, toList } from '../checks.js';
import type { Db } from '../connection/pool/pool.js';
import { CALL_OPTIONS } from '../connection/statement/statement.js';
import { UsageError } from '../errors.js';
import { checkTaken } from '../record/query/calls.js';
import type { AnyFindOptions } from '../record/query/options.js';
import { ascending, hasOrder, orderOfRelation, toOrderBy } from '../record/query/order.js';
import type { NoOptions, Where } from '../record/query-types.js';
import type { Record } from '../record/record.js';
import { RecordQuery } from '../record/record-query.js';
import type { Values } from '../record/row/state.js';
import { checkUnscoped } from '../record/table/scope.js';
import { type Join, type RecordClass, type Table, tableOf } from '../record/table/table.js';
import { planRows, withoutSignal } from './create.js';
import { dbOf } from './include.js';
import { isRelatedTo, placeIn } from './relations/is-related.js';
import type { LinkChange, LinkOptions, Owner } from './relations/kind.js';
import { KINDS } from './relations/kinds.js';
import { type SetOptions, setRows } from './relations/set-rows.js';

/** The arguments of `add` and its like: records, keys and lists of them, then perhaps options. */
function splitTargets(args: readonly unknown[], change: LinkChange, label: string): [unknown[], LinkOptions] {
  const last = args.at(-1);
  const hasOptions =
    args.length > 1 && isPlainObject(last) && Object.keys(last).every((key) => key === 'signal' || key === 'link');
  if (args.length === 0)
    throw new UsageError(`${label}: ${change} takes records or keys. For none, pass an empty array.`);
  if (hasOptions && change === 'remove') checkOptions(last, ['signal'], `${label}: remove`);
  return [(hasOptions ? args.slice(0, -1) : args).flatMap((arg) => [...toList(arg)]), hasOptions ? last : {}];
}

export class RelatedRows {
  readonly #table: Table;
  readonly #db: Db | undefined;
  readonly #record: Record & Values;
  readonly #key: string;
  readonly #join: Join;

  constructor(table: Table, db: Db | undefined, record: unknown, key: unknown) {
    if (!(record instanceof table.recordClass))
      throw new UsageError(`${table.name}.related: expected a record of ${table.name}, got ${kindOf(record)}.`);
    this.#table = tableOf(record.constructor);
    this.#join = this.#table.requireRelation(key);
    this.#db = db;
    this.#record = record as Record & Values;
    this.#key = key as string;
  }

  query(where: unknown = {}, options: AnyFindOptions = {}): RecordQuery {
    checkArity(arguments, 2, 'related.query');
    checkTaken('find', options, 'related.query');
    const owner = this.#owner();
    const { db, join } = owner;
    const unscoped = [...join.hops[join.hops.length - 1].unscoped, ...checkUnscoped(join.target, options.unscoped)];
    const all = { ...options, unscoped };
    if (options.orderBy === undefined && hasOrder(join))
      all.orderBy = toOrderBy([
        ...(join.followsSteps ? [ascending(placeIn(owner, unscoped))] : []),
        ...orderOfRelation(join),
      ]);
    const Class = join.target.recordClass;
    const query = db ? new RecordQuery(db, Class, all as NoOptions) : new RecordQuery(Class, all as NoOptions);
    return query.where(isRelatedTo(owner, unscoped)).where(where as Where<RecordClass>);
  }

  async create(values: unknown = {}, options: LinkOptions = {}): Promise<unknown> {
    checkArity(arguments, 2, 'related.create');
    const owner = this.#owner();
    const { join, db } = owner;
    checkOptions(options, join.kind === 'manyToMany' ? ['link', ...CALL_OPTIONS] : CALL_OPTIONS, 'related.create');
    const { link, ...forSave } = options;
    const creation = { db, options: Object.keys(forSave).length > 0 ? forSave : undefined, rows: 0 };
    const createRows = planRows(join, values, '', creation);
    if (creation.rows > 1) withoutSignal(creation);
    const created = await KINDS[join.kind].create(owner, createRows, options, creation.rows === 1);
    return isList(values) ? created : created[0];
  }

  add(...args: unknown[]): Promise<void> {
    return this.#changeLinks('add', args);
  }

  remove(...args: unknown[]): Promise<void> {
    return this.#changeLinks('remove', args);
  }

  async set(...args: unknown[]): Promise<unknown> {
    if (this.#join.kind !== 'hasMany') return await this.#changeLinks('set', args);
    checkArity(args, 2, 'related.set');
    return await setRows(this.#owner(), args[0], args[1] as SetOptions);
  }

  #owner(): Owner {
    const [table, record, key, join] = [this.#table, this.#record, this.#key, this.#join];
    return { table, record, key, join, db: this.#db ?? dbOf(record) };
  }

  async #changeLinks(change: LinkChange, args: unknown[]): Promise<void> {
    const { label, kind } = this.#join;
    const writes = KINDS[kind];
    if (!writes.changeLinks)
      throw new UsageError(`${label} has no link table for ${change} to write. Change the foreign key, and save.`);
    await writes.changeLinks(this.#owner(), change, ...splitTargets(args, change, label));
  }
}
