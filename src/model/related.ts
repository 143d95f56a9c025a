// `Model.related`: reading and writing one relation of one record.
import { checkArity, checkOptions, isPlainObject, kindOf, toList } from '../checks.js';
import type { Db } from '../connection/session/pool.js';
import { CALL_OPTIONS, type CallOptions } from '../connection/statement/statement.js';
import { UsageError } from '../errors.js';
import { ownedBy } from '../record/query/hops.js';
import { sampleOf } from '../record/query/key-list.js';
import { newQuery } from '../record/query/query.js';
import { pathOf, targetCondition } from '../record/query/rows.js';
import type { NoOptions, Where } from '../record/query-types.js';
import type { Record } from '../record/record.js';
import { RecordQuery } from '../record/record-query.js';
import type { Values } from '../record/row/state.js';
import { type Join, type RecordClass, type Table, tableOf } from '../record/table/table.js';
import { compose, Slot, typedLike } from '../sql/compose.js';
import { allOf } from '../where/compile.js';
import { Predicate } from '../where/nodes.js';
import { referenceTo } from './assignments.js';
import { dbOf } from './include.js';
import { belongsTo } from './relations/belongs-to.js';
import { has } from './relations/has.js';
import type { LinkChange, Owner, RelationKind } from './relations/kind.js';
import { manyToMany } from './relations/many-to-many.js';

const KINDS: { [Kind in Join['kind']]: RelationKind } = { belongsTo, hasOne: has, hasMany: has, manyToMany };

/** The condition that a row of the relation's target is related to the record. */
function relatedTo({ table, record, join }: Owner): Predicate {
  const texts = referenceTo(record, table, join.from, join.label);
  return new Predicate((names) => {
    const key = join.from.map((field, i) => compose`(${typedLike(sampleOf(table, field), new Slot(texts[i], table))})`);
    const target = newQuery(join.target, names.aliases.at(-1)!, []);
    return allOf(ownedBy(target, pathOf(join, names), key).tests);
  });
}

/** The arguments of `add` and its like: records, keys and lists of them, then perhaps `{ signal }`. */
function splitTargets(args: readonly unknown[], call: string): [targets: unknown[], options: { signal?: AbortSignal }] {
  const last = args.at(-1);
  const hasOptions = args.length > 1 && isPlainObject(last) && Object.keys(last).every((key) => key === 'signal');
  if (args.length === 0) throw new UsageError(`${call} takes records or keys. For none, pass an empty array.`);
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

  query(where: unknown = {}, options?: NoOptions): RecordQuery {
    checkArity(arguments, 2, 'related.query');
    const owner = this.#owner();
    const { db, join } = owner;
    const Class = join.target.recordClass;
    const query = db ? new RecordQuery(db, Class, options) : new RecordQuery(Class, options);
    return query.where(relatedTo(owner)).where(targetCondition(join, where) as Where<RecordClass>);
  }

  async create(values: unknown = {}, options?: CallOptions): Promise<unknown> {
    checkArity(arguments, 2, 'related.create');
    checkOptions(options ?? {}, CALL_OPTIONS, 'related.create');
    return await KINDS[this.#join.kind].create(this.#owner(), values, options);
  }

  add(...args: unknown[]): Promise<void> {
    return this.#changeLinks('add', args);
  }

  remove(...args: unknown[]): Promise<void> {
    return this.#changeLinks('remove', args);
  }

  set(...args: unknown[]): Promise<void> {
    return this.#changeLinks('set', args);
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
    await writes.changeLinks(this.#owner(), change, ...splitTargets(args, `${label}: ${change}`));
  }
}
