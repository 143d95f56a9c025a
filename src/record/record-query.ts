import type { Readable } from 'node:stream';
import { checkOptions } from '../checks.js';
import { fieldsOf } from '../connection/driver/rows.js';
import type { Db } from '../connection/session/pool.js';
import type { RowStream } from '../connection/stream/stream.js';
import { UsageError, WhereParserError } from '../errors.js';
import { deeper } from '../where/compile.js';
import { type Scope, Subquery } from '../where/nodes.js';
import { comparable } from '../where/operands.js';
import { splitDb } from './arguments.js';
import type { FieldKey } from './field-types.js';
import type { Exact, FindOptions, NoOptions, Result, Where, WithDb } from './query-types.js';
import { countRows } from './read/count.js';
import { type AnyFindOptions, FIND_OPTIONS, findAll, findStream, planFind, renderFind } from './read/find.js';
import type { OrderBy } from './read/order.js';
import { type OutputType, selectSql } from './read/select.js';
import { type Data, type DataOptions, toData } from './row/values.js';
import { type RecordClass, type Table, tableOf } from './table/table.js';

const ARRAY_METHODS = [
  ...(['at', 'concat', 'entries', 'every', 'filter', 'find', 'findIndex', 'findLast', 'findLastIndex'] as const),
  ...(['flatMap', 'forEach', 'includes', 'indexOf', 'join', 'keys', 'lastIndexOf', 'map', 'reduce'] as const),
  ...(['reduceRight', 'slice', 'some', 'toReversed', 'toSorted', 'values'] as const),
];

type ArrayMethods<T> = Pick<T[], (typeof ARRAY_METHODS)[number] & keyof T[]>;

export interface RecordQuery<C extends RecordClass = RecordClass, O = NoOptions> extends ArrayMethods<Result<C, O>> {
  readonly [index: number]: Result<C, O>;
}

/**
 * A find that is built up and then run, streamed or used as a sub-query. Refining it changes it, forgets any rows, and
 * returns it. After `run` it is iterable and has the reading methods of an array.
 */
export class RecordQuery<C extends RecordClass = RecordClass, const O = NoOptions> extends Subquery<Result<C, O>> {
  readonly #table: Table;
  readonly #db: Db | undefined;
  readonly #conditions: unknown[] = [];
  #options: AnyFindOptions;
  #rows: Result<C, O>[] | undefined;

  static {
    for (const name of ARRAY_METHODS) {
      function value(this: RecordQuery, ...args: unknown[]): unknown {
        return (this.rows[name] as (...args: unknown[]) => unknown).apply(this.rows, args);
      }
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
  }

  constructor(...args: WithDb<[recordClass: C, options?: O & FindOptions<C> & Exact<C, O, FindOptions<C>>]>) {
    super();
    const [db, recordClass, options = {}] = splitDb<[unknown, AnyFindOptions?]>(args);
    this.#table = tableOf(recordClass);
    checkOptions(options, FIND_OPTIONS, `${this.#table.name}.query`);
    this.#db = db;
    this.#options = { ...options };
  }

  /** Adds a condition, ANDed with the earlier ones. */
  where(where: Where<C>): this {
    this.#conditions.push(where);
    return this.#refine({});
  }

  /** Replaces the order. Several arguments are a list: `orderBy('a', ['b', SQL.sort.desc])`. */
  orderBy(...order: [OrderBy<FieldKey<C>>] | Extract<OrderBy<FieldKey<C>>, readonly unknown[]>): this {
    return this.#refine({ orderBy: order.length === 1 ? order[0] : order });
  }

  limit(limit: number): this {
    return this.#refine({ limit });
  }

  offset(offset: number): this {
    return this.#refine({ offset });
  }

  /** One key gives values; a list gives objects. */
  returns<const Keys extends FieldKey<C> | readonly FieldKey<C>[]>(
    returns: Keys,
  ): RecordQuery<C, Omit<O, 'returns'> & { returns: Keys }> {
    if (arguments.length > 1) throw new UsageError('returns takes one key, or one array of keys.');
    return this.#refine({ returns }) as never;
  }

  output<const Output extends OutputType>(output: Output): RecordQuery<C, Omit<O, 'output'> & { output: Output }> {
    return this.#refine({ output }) as never;
  }

  /** Reads the rows. A query made with `stream: true` reads them as it is iterated instead. */
  async run(): Promise<this> {
    const options = this.#options;
    if (options.stream) return this;
    const rows = await findAll(this.#table.recordClass, this.#db, this.#conditions, options);
    if (options !== this.#options) throw new UsageError('The query was refined while it ran. Run it again.');
    return this.#hold(rows as Result<C, O>[]);
  }

  /** How many rows meet the conditions, whatever the limit and offset. */
  count(): Promise<number> {
    const { replica, prepare, signal } = this.#options;
    return countRows(this.#table, this.#db, this.#conditions, { replica, prepare, signal });
  }

  /** The statement for the rows, with its values in text form. */
  getSql(): { query: string; values: unknown[] } {
    const { text, values } = renderFind(planFind(this.#table, this.#conditions, this.#options), fieldsOf);
    return { query: text, values: [...values!] };
  }

  get isLoaded(): boolean {
    return this.#rows !== undefined;
  }

  /** @throws UsageError before `run`, where an empty array would look like no matches. */
  get rows(): Result<C, O>[] {
    if (this.#rows) return this.#rows;
    const remedy = this.#options.stream ? 'It streams, so read it with for await' : 'Await its run() first';
    throw new UsageError(`The query of ${this.#table.name} has no rows yet. ${remedy}.`);
  }

  get length(): number {
    return this.rows.length;
  }

  /** The rows, with records as plain objects. */
  data(options?: DataOptions<FieldKey<C>>): Data<Result<C, O>>[] {
    return this.rows.map((row) => toData(row, options) as Data<Result<C, O>>);
  }

  toJSON(): Result<C, O>[] {
    return this.rows;
  }

  [Symbol.iterator](): Iterator<Result<C, O>> {
    return this.rows.values();
  }

  /** The rows that `run` read, or else a stream of them through a cursor. */
  [Symbol.asyncIterator](): AsyncIterator<Result<C, O>> {
    const rows = this.#rows?.values();
    return rows ? { next: () => Promise.resolve(rows.next()) } : this.#stream()[Symbol.asyncIterator]();
  }

  /** Streams the rows through a cursor, an array at a time. */
  batches(): AsyncIterable<Result<C, O>[]> {
    return this.#stream().batches();
  }

  /** Streams the rows through a cursor, as a Node stream in object mode. */
  readable(): Readable {
    return this.#stream().readable();
  }

  /** @internal */
  toSubquery(outer: Scope, oneColumn: boolean): string {
    const [table, options] = [this.#table, this.#options];
    const plan = planFind(table, this.#conditions, options);
    const { returned } = plan;
    if (oneColumn && (options.returns === undefined || returned.length > 1)) {
      throw new WhereParserError(`A sub-query of ${table.name} needs returns with one field.`);
    }
    const scope = table.scope(outer.parameters, deeper(outer));
    // Order matters only for which rows are kept.
    const order = plan.limit === undefined && plan.offset === undefined ? [] : plan.order;
    // Qualified, since a column that the table lacks would otherwise be looked up in the enclosing query.
    const column = oneColumn ? comparable(returned[0], `${scope.tables.at(-1)}.${returned[0].sql}`) : '1';
    return selectSql({ ...plan, order }, scope, column);
  }

  #stream(): RowStream<Result<C, O>> {
    return findStream(this.#table, this.#db, this.#conditions, this.#options) as RowStream<Result<C, O>>;
  }

  #refine(changes: AnyFindOptions): this {
    this.#options = { ...this.#options, ...changes };
    return this.#hold(undefined);
  }

  /** The rows are also properties, so that `query[0]` works as on an array. */
  #hold(rows: Result<C, O>[] | undefined): this {
    for (let i = (this.#rows?.length ?? 0) - 1; i >= 0; i--) Reflect.deleteProperty(this, i);
    this.#rows = rows;
    rows?.forEach((row, i) => ((this as { [index: number]: unknown })[i] = row));
    return this;
  }
}
