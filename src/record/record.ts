import { checkArity, checkOptions } from '../checks.js';
import type { Db } from '../connection/pool/pool.js';
import type { SqlArguments } from '../connection/raw.js';
import { splitDb } from '../connection/route/arguments.js';
import { originOf } from '../connection/route/route.js';
import type { CallOptions, ReadOptions } from '../connection/statement/statement.js';
import type { Fragment } from '../sql/fragment.js';
import type { JsonNull } from '../types/json.js';
import type { ComputedValues, Declaring, WithComputed } from './computed-types.js';
import type { FieldKey, Input, Instance, PrimaryKey } from './field-types.js';
import type { JsonOf, Stringified } from './json-types.js';
import type { PathKey } from './path-types.js';
import type { AnyFindOptions } from './query/options.js';
import type {
  AggregateOptions,
  AggregateRow,
  Arguments,
  Checked,
  CountOptions,
  Exact,
  ExactOverPath,
  FindOneOptions,
  FindOptions,
  Found,
  InsertOptions,
  KeysOfComputed,
  LookupOptions,
  NoOptions,
  PageOf,
  PageOptions,
  Result,
  SaveOptions,
  ScopeOptions,
  Selection,
  Where,
  WhereOfRecord,
  WhereWith,
  WithDb,
  WriteOptions,
  Written,
} from './query-types.js';
import { aggregate, type AnyAggregateOptions } from './read/aggregate.js';
import { findBySql } from './read/by-sql.js';
import { countRows, rowsExist } from './read/count.js';
import { findAll, findStream } from './read/find.js';
import { load, type LoadOptions } from './read/load.js';
import { findSingle } from './read/lookup.js';
import { paginate } from './read/paginate.js';
import { orNull, orThrow } from './read/results.js';
import { RecordQuery } from './record-query.js';
import { fromDbRow } from './row/adopt.js';
import { type Data, DATA_OPTIONS, type DataOptions, type PropertyKeys, toData } from './row/data.js';
import { toJsonOf } from './row/json.js';
import { restore } from './row/restore.js';
import { setState, snapshotOf, Stateful, type Values } from './row/state.js';
import { isDirty, toValues } from './row/values.js';
import { type RecordClass, type Table, tableOf } from './table/table.js';
import { deleteWhere, updateWhere } from './write/by-condition.js';
import { copyRows } from './write/copy-rows.js';
import { deleteByPk, deleteRecord } from './write/delete.js';
import { type AnyInsertOptions, insertMany } from './write/insert-many.js';
import { save } from './write/save.js';

type FindArguments = [where?: unknown, options?: AnyFindOptions];
type Rows<C extends RecordClass> = Input<C> | Instance<C>;

/** The arguments of a record's constructor. A class that declares its constructor with them gets its values checked. */
export type NewArguments<C extends RecordClass> = readonly [dbOrValues?: Db | Input<C>, values?: Input<C>];

/** @param arity That of the constructor of the record's class. */
function fill(table: Table, record: Values, args: readonly unknown[], arity: number): void {
  const [db, values = {}] = splitDb<[unknown?]>(args, Math.max(1, arity), `new ${table.name}`);
  if (db) setState(record, undefined, originOf(db));
  const given = toValues(table, values);
  for (const key of Object.keys(given)) record[table.field(key).key] = given[key];
}

function partsOf(record: Stateful): [Table, Values] {
  return [tableOf(record.constructor), record as Values];
}

/**
 * One row of a table. A subclass declares `static table` and `static fields`, and may declare `schema`,
 * `primaryKeyFields`, `privateFields`, `versionField`, `readOnly`, `relations` and scopes. The constructor and every static
 * method take a `pg` pool or client as an optional first argument.
 */
export class Record extends Stateful {
  /** An unsaved record. @throws FieldNotFoundError for a key that is not a field. */
  constructor(...args: readonly [dbOrValues?: object, values?: object]) {
    super();
    const table = tableOf(new.target);
    table.onConstruct?.(this);
    if (args.length > 0) fill(table, this as Stateful as Values, args, new.target.length);
  }

  /** The record with this key, or `null`. A composite key is an object. */
  static findByPk<
    C extends RecordClass,
    const O extends LookupOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [key: PrimaryKey<C>, options?: Checked<C, O, LookupOptions<C>, Keys>]>
  ): Promise<Result<C, O> | null> {
    return findSingle(this, args, 'findByPk', 'findByPk', orNull);
  }

  /** As `findByPk`. @throws RecordNotFoundError */
  static findByPkOrThrow<
    C extends RecordClass,
    const O extends LookupOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [key: PrimaryKey<C>, options?: Checked<C, O, LookupOptions<C>, Keys>]>
  ): Promise<Result<C, O>> {
    return findSingle(this, args, 'findByPk', 'findByPkOrThrow', orThrow);
  }

  /** The matching record, or `null`. @throws MultipleRowsError if several match and `orderBy` does not pick one. */
  static findOne<
    C extends RecordClass,
    const O extends FindOneOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where: WhereWith<C, O, Keys>, options?: Checked<C, O, FindOneOptions<C>, Keys>]>
  ): Promise<Result<C, O> | null> {
    return findSingle(this, args, 'findOne', 'findOne', orNull);
  }

  /** As `findOne`. @throws RecordNotFoundError */
  static findOneOrThrow<
    C extends RecordClass,
    const O extends FindOneOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where: WhereWith<C, O, Keys>, options?: Checked<C, O, FindOneOptions<C>, Keys>]>
  ): Promise<Result<C, O>> {
    return findSingle(this, args, 'findOne', 'findOneOrThrow', orThrow);
  }

  /** The matching records, in key order by default. With `stream: true`, an async iterable over a cursor. */
  static find<
    C extends RecordClass,
    const O extends FindOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where?: WhereWith<C, O, Keys>, options?: Checked<C, O, FindOptions<C>, Keys>]>
  ): Found<C, O> {
    const [db, where = {}, options = {}] = splitDb<FindArguments>(args, 2, 'find');
    return (
      options?.stream === true ? findStream(tableOf(this), db, where, options) : findAll(this, db, where, options)
    ) as never;
  }

  /** A find that has not run, to refine or to use as a sub-query. */
  static query<
    C extends RecordClass,
    const O extends FindOptions<C, Keys> = NoOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where?: WhereWith<C, O, Keys>, options?: Checked<C, O, FindOptions<C>, Keys>]>
  ): RecordQuery<C, O> {
    const [db, where = {}, options] = splitDb<[Where<C>?, undefined?]>(args, 2, 'query');
    return (db ? new RecordQuery<C>(db, this, options) : new RecordQuery<C>(this, options)).where(where);
  }

  /** Records from hand-written SQL, by column name. Other columns are dropped, and missing fields stay unset. */
  static async findBySql<C extends RecordClass>(
    this: C,
    ...args: WithDb<SqlArguments<ReadOptions>>
  ): Promise<Instance<C>[]> {
    const [db, ...sql] = splitDb<SqlArguments<ReadOptions>>(args, 3, 'findBySql');
    return (await findBySql(tableOf(this), db, sql)) as Instance<C>[];
  }

  static async count<
    C extends RecordClass,
    const O extends CountOptions<C, Keys> = ReadOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where?: WhereWith<C, O, Keys>, options?: Checked<C, O, CountOptions<C>, Keys>]>
  ): Promise<number> {
    return await countRows(tableOf(this), ...splitDb<FindArguments>(args, 2, 'count'));
  }

  static async exists<
    C extends RecordClass,
    const O extends CountOptions<C, Keys> = ReadOptions,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where?: WhereWith<C, O, Keys>, options?: Checked<C, O, CountOptions<C>, Keys>]>
  ): Promise<boolean> {
    return await rowsExist(tableOf(this), ...splitDb<FindArguments>(args, 2, 'exists'));
  }

  /** One row per group, or one in all without `groupBy`. */
  static async aggregate<
    C extends RecordClass,
    const Group extends FieldKey<C> | Keys | PathKey<C> = never,
    const Select extends Selection<Declaring<C, Given, Keys>> = { [K in never]: never },
    const Given extends ComputedValues<C> = { [K in never]: never },
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<
      Count,
      Connect,
      [
        where: WhereWith<C, { computed: Given }, Keys>,
        options: AggregateOptions<NoInfer<Declaring<C, Given, Keys>>, Group, Select> & {
          computed?: Given & NoInfer<{ [K in keyof Given]: ExactOverPath<C, Given[K]> }>;
        } & KeysOfComputed<Keys> &
          NoInfer<ScopeOptions<C>>,
      ]
    >
  ): Promise<AggregateRow<WithComputed<C, Given>, Group, Select>[]> {
    return (await aggregate(tableOf(this), ...splitDb<[unknown, AnyAggregateOptions]>(args, 2, 'aggregate'))) as never;
  }

  /** A page of rows that starts after a cursor or ends before one, so that a late page costs what the first does. */
  static async paginate<
    C extends RecordClass,
    const O extends PageOptions<C, Keys>,
    Keys extends string = never,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where: WhereWith<C, O, Keys>, options: Checked<C, O, PageOptions<C>, Keys>]>
  ): Promise<PageOf<Result<C, O>, O>> {
    return (await paginate(tableOf(this), ...splitDb<[unknown, AnyFindOptions]>(args, 2, 'paginate'))) as never;
  }

  /** Inserts any number of rows, all or none, and returns their records in the same order. */
  static async insertMany<
    C extends RecordClass,
    const O extends InsertOptions<C> = NoOptions,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [rows: readonly Rows<C>[], options?: O & Exact<C, O, InsertOptions<C>>]>
  ): Promise<Written<C, O, Instance<C>[]>> {
    return (await insertMany(tableOf(this), ...splitDb<[unknown, AnyInsertOptions?]>(args, 2, 'insertMany'))) as never;
  }

  /** Inserts rows by COPY, all or none, in constant memory. Returns how many. */
  static async copyFrom<C extends RecordClass, const Count = unknown, Connect = false>(
    this: C,
    ...args: Arguments<
      Count,
      Connect,
      [rows: Iterable<Rows<C>> | AsyncIterable<Rows<C>>, options?: { signal?: AbortSignal | undefined }]
    >
  ): Promise<number> {
    return await copyRows(tableOf(this), ...splitDb<[unknown, CallOptions?]>(args, 2, 'copyFrom'));
  }

  /** Returns how many rows it updated, or with `returns` their values. An empty condition is refused; `SQL.everyRow` means all. */
  static async updateWhere<
    C extends RecordClass,
    const O extends WriteOptions<C> = NoOptions,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where: Where<C>, values: Input<C>, options?: O & Exact<C, O, WriteOptions<C>>]>
  ): Promise<Written<C, O, number>> {
    return (await updateWhere(
      tableOf(this),
      ...splitDb<[unknown, unknown, CallOptions?]>(args, 3, 'updateWhere'),
    )) as never;
  }

  /** Returns how many rows it deleted, or with `returns` their values. An empty condition is refused; `SQL.everyRow` means all. */
  static async deleteWhere<
    C extends RecordClass,
    const O extends WriteOptions<C> = NoOptions,
    const Count = unknown,
    Connect = false,
  >(
    this: C,
    ...args: Arguments<Count, Connect, [where: Where<C>, options?: O & Exact<C, O, WriteOptions<C>>]>
  ): Promise<Written<C, O, number>> {
    return (await deleteWhere(tableOf(this), ...splitDb<[unknown, CallOptions?]>(args, 2, 'deleteWhere'))) as never;
  }

  /** Returns whether there was such a row. */
  static async deleteByPk<C extends RecordClass, const Count = unknown, Connect = false>(
    this: C,
    ...args: Arguments<Count, Connect, [key: PrimaryKey<C>, options?: CallOptions & ScopeOptions<C>]>
  ): Promise<boolean> {
    return await deleteByPk(tableOf(this), ...splitDb<[unknown, CallOptions?]>(args, 2, 'deleteByPk'));
  }

  /** A loaded record from a row as `pg` returns it, keyed by column names. */
  static newFromDbRow<C extends RecordClass>(this: C, ...args: WithDb<[row: object]>): Instance<C> {
    const [db, row] = splitDb<[unknown]>(args, 1, 'newFromDbRow');
    return fromDbRow(tableOf(this), row, db && originOf(db)) as Instance<C>;
  }

  /**
   * Inserts the record, or updates the columns that changed, and takes the stored values back. Returns false, having
   * sent nothing, if nothing changed, and also if `onConflict` kept a stored row. @throws StaleRecordError if the row is gone or has a newer version.
   */
  async save(options?: SaveOptions): Promise<boolean> {
    checkArity(arguments, 1, 'save');
    return await save(...partsOf(this), options);
  }

  /** Reads the row that matches `where`; without that, by key once loaded, else by the fields set. A miss changes nothing. */
  async load(where?: WhereOfRecord<this>, options?: LoadOptions): Promise<boolean> {
    checkArity(arguments, 2, 'load');
    return await load(...partsOf(this), where, options);
  }

  /** Returns whether it deleted the row. If so the record keeps its values, and saving it inserts it again. */
  async delete(options?: CallOptions): Promise<boolean> {
    checkArity(arguments, 1, 'delete');
    return await deleteRecord(...partsOf(this), options);
  }

  /** The fields and included relations as a plain object, without private fields. */
  data(options?: Omit<DataOptions, 'fields' | 'onlyDirty' | 'onlySet'>): Data<this>;
  data(options: DataOptions<keyof this & string>): Partial<Data<this>>;
  data(options: DataOptions = {}): unknown {
    checkArity(arguments, 1, 'data');
    checkOptions(options, DATA_OPTIONS, 'data');
    return toData(...partsOf(this), options);
  }

  /** The fields, computed values and included relations, without private ones. */
  toJSON<This>(this: This): JsonOf<This>;
  // A library that infers the result, as Hono and tRPC do, reads the last signature, and needs what arrives as JSON. The
  // compiler ignores the type parameters of overloads when it compares them, so an override can give anything.
  toJSON<Json extends Stringified<JsonOf<this>>>(): Json;
  toJSON(): object {
    // JSON.stringify passes the key that the record has in its parent. An override would look at the result.
    const isStringified = arguments.length > 0 && this.toJSON === Record.prototype.toJSON;
    return toJsonOf(tableOf(this.constructor))(this as Stateful as Values, isStringified);
  }

  /** Whether the record stands for a row, so that saving it is an update. */
  get isLoaded(): boolean {
    return snapshotOf(this) !== undefined;
  }

  /** Whether any field differs from what was loaded, by assignment or by a change in place. */
  isDirty(): boolean {
    checkArity(arguments, 0, 'isDirty');
    const [table, record] = partsOf(this);
    return table.fields.some((field) => isDirty(record, field));
  }

  isFieldDirty(key: keyof this & string): boolean {
    checkArity(arguments, 1, 'isFieldDirty');
    const [table, record] = partsOf(this);
    return isDirty(record, table.field(key));
  }

  get<K extends keyof this & string>(key: K): this[K] {
    checkArity(arguments, 1, 'get');
    const [table, record] = partsOf(this);
    return record[table.field(key).key] as this[K];
  }

  /** As an assignment, but it checks the key, and its type allows SQL as the value. */
  set<K extends keyof this & string>(key: K, value: this[K] | Fragment | JsonNull): this {
    checkArity(arguments, 2, 'set');
    const [table, record] = partsOf(this);
    record[table.field(key).key] = value;
    return this;
  }

  /** Takes values from a cache, such as `data()` after a trip through JSON, with its included relations, as if they had been loaded. */
  restore(values: { [K in PropertyKeys<this>]?: unknown }): this {
    checkArity(arguments, 1, 'restore');
    restore(...partsOf(this), values);
    return this;
  }
}
