import type { Readable } from 'node:stream';
import { checkArity, checkOptions, type PlainObject } from '../checks.js';
import { currentContext, inContext } from '../connection/context/context.js';
import type { LocalSettings } from '../connection/context/local-settings.js';
import type { Db } from '../connection/pool/pool.js';
import { splitDb } from '../connection/route/arguments.js';
import { currentSettings } from '../connection/route/settings.js';
import { READ_OPTIONS } from '../connection/statement/statement.js';
import type { RowStream } from '../connection/stream/stream.js';
import { UsageError, WhereParserError } from '../errors.js';
import { numbered, type Sql } from '../sql/compose.js';
import { EMBED, type EmbeddedQuery } from '../sql/fragment.js';
import { copyValue } from '../types/copy-value.js';
import { deeper, type Namespace } from '../where/expression.js';
import { Subquery } from '../where/nodes.js';
import type { ComputedKey } from './computed-types.js';
import type { ExplainArguments, Explaining } from './explain-types.js';
import type { FieldKey } from './field-types.js';
import type { ExactPaths, PathKey } from './path-types.js';
import { checkTaken, optionsOfQueryFor } from './query/calls.js';
import { type AnyFindOptions, checkFind, type OutputType } from './query/options.js';
import type { OrderBy } from './query/order.js';
import { planFind } from './query/plan.js';
import { renderSelect } from './query/render.js';
import { rowsOf } from './query/rows.js';
import { embeddedQuery, subquerySql } from './query/subquery.js';
import type {
  AlsoIncluding,
  Exact,
  ExactInclude,
  FindOptions,
  Include,
  NoOptions,
  PageOf,
  PagePosition,
  Result,
  Returns,
  WhereOfQuery,
  WithDb,
} from './query-types.js';
import { countRows } from './read/count.js';
import { explainFind, findAll, findStream } from './read/find.js';
import { type AnyPageOptions, paginate, POSITION_OPTIONS } from './read/paginate.js';
import { type Data, DATA_OPTIONS, type DataOptions, toData } from './row/data.js';
import { Field } from './table/field.js';
import { type RecordClass, type Table, tableOf } from './table/table.js';

const ARRAY_METHODS = [
  ...(['at', 'concat', 'entries', 'every', 'filter', 'find', 'findIndex', 'findLast', 'findLastIndex'] as const),
  ...(['flatMap', 'forEach', 'includes', 'indexOf', 'join', 'keys', 'lastIndexOf', 'map', 'reduce'] as const),
  ...(['reduceRight', 'slice', 'some', 'toReversed', 'toSorted', 'toSpliced', 'values', 'flat', 'with'] as const),
];
const CHANGING_METHODS = [
  'copyWithin',
  'fill',
  'pop',
  'push',
  'reverse',
  'shift',
  'sort',
  'splice',
  'unshift',
] as const;

type ArrayMethods<T> = Pick<T[], (typeof ARRAY_METHODS | typeof CHANGING_METHODS)[number] & keyof T[]>;

type OrderArguments<Key> = [OrderBy<Key>] | Extract<OrderBy<Key>, readonly unknown[]>;

export interface RecordQuery<C extends RecordClass = RecordClass, O = NoOptions>
  extends ArrayMethods<Result<C, O>>, Explaining {
  readonly [index: number]: Result<C, O>;
}

/**
 * A find that is built up and then run, streamed or used as a sub-query. Refining it changes it, forgets any rows, and
 * returns it. After `run` it is iterable and has the methods of an array.
 */
export class RecordQuery<C extends RecordClass = RecordClass, const O = NoOptions> extends Subquery<Result<C, O>> {
  readonly #table: Table;
  readonly #db: Db | undefined;
  readonly #conditions: unknown[] = [];
  #options: AnyFindOptions;
  #rows: Result<C, O>[] | undefined;
  #indexes = 0;
  /** The settings under which the query was made or, if it streams, run. */
  #settings: LocalSettings | undefined;
  /** The pool of the `SQL.withPool` in which the query was made. */
  readonly #pool = currentContext().pool;

  static {
    for (const name of [...ARRAY_METHODS, ...CHANGING_METHODS]) {
      const changes = (CHANGING_METHODS as readonly string[]).includes(name);
      function value(this: RecordQuery, ...args: unknown[]): unknown {
        const { rows } = this;
        const result = (rows[name] as (...args: unknown[]) => unknown).apply(rows, args);
        if (changes) this.#hold(rows);
        return result;
      }
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
    async function explain(this: RecordQuery, options: ExplainArguments[0] = {}): Promise<string> {
      checkArity(arguments, 1, 'query.explain');
      checkOptions(options, ['analyze'], 'query.explain');
      const analyze = options.analyze === true;
      return await this.#inOwnContext(() =>
        explainFind(this.#table, this.#db, this.#conditions, this.#options, analyze),
      );
    }
    Object.defineProperty(this.prototype, 'explain', { value: explain, writable: true, configurable: true });
  }

  constructor(
    ...args: WithDb<
      [recordClass: C, options?: O & FindOptions<C, NoInfer<ComputedKey<O>>> & Exact<C, O, FindOptions<C>>]
    >
  ) {
    super();
    const [db, recordClass, options = {}] = splitDb<[unknown, AnyFindOptions?]>(args, 2, 'new RecordQuery');
    this.#table = tableOf(recordClass);
    checkTaken('find', options, `${this.#table.name}.query`);
    this.#db = db;
    this.#settings = currentSettings(db);
    this.#options = { ...options };
  }

  /** Adds a condition, ANDed with the earlier ones. */
  where(where: WhereOfQuery<C, O>): this {
    checkArity(arguments, 1, 'query.where');
    this.#conditions.push(where);
    return this.#refine({});
  }

  /** Replaces the order. Several arguments are a list: `orderBy('a', ['b', SQL.sort.desc])`. */
  orderBy(...order: OrderArguments<FieldKey<C> | ComputedKey<O>>): this;
  /** Replaces the order, with one that has a path such as `'customer.name'`. */
  orderBy<const Order extends OrderArguments<FieldKey<C> | ComputedKey<O> | PathKey<C>>>(
    ...order: Order & NoInfer<ExactPaths<C, Order, ComputedKey<O>>>
  ): this;
  orderBy(...order: readonly unknown[]): this {
    return this.#refine({ orderBy: order.length === 1 ? order[0] : order });
  }

  /** `null` takes the limit away. */
  limit(limit: number | null): this {
    checkArity(arguments, 1, 'query.limit');
    return this.#refine({ limit: limit ?? undefined });
  }

  offset(offset: number | null): this {
    checkArity(arguments, 1, 'query.offset');
    return this.#refine({ offset: offset ?? undefined });
  }

  /** One key gives values; a list gives objects. */
  returns<const Keys extends Returns<C, ComputedKey<O>>>(
    returns: Keys,
  ): RecordQuery<C, Omit<O, 'returns'> & { returns: Keys }> {
    if (arguments.length > 1) throw new UsageError('returns takes one key, or one array of keys.');
    return this.#refine({ returns }) as never;
  }

  output<const Output extends OutputType>(output: Output): RecordQuery<C, Omit<O, 'output'> & { output: Output }> {
    checkArity(arguments, 1, 'query.output');
    return this.#refine({ output }) as never;
  }

  /** Adds relations to those that are included. */
  include<const I extends Include<C>>(include: I & ExactInclude<C, I>): RecordQuery<C, AlsoIncluding<O, I>> {
    checkArity(arguments, 1, 'query.include');
    checkFind(this.#table, { include: include ?? null });
    return this.#refine({ include: this.mergeIncludes(this.#options.include, include) }) as never;
  }

  /** @internal The option `include` after a call of that method. The query of a filter overrides it. */
  mergeIncludes(before: unknown, added: PlainObject): PlainObject {
    return { ...(before as object), ...added };
  }

  /** Reads the rows. A query made with `stream: true` reads them as it is iterated instead. */
  async run(): Promise<this> {
    checkArity(arguments, 0, 'query.run');
    const options = this.#options;
    if (options.stream) {
      this.#settings = currentSettings(this.#db) ?? this.#settings;
      return this;
    }
    const rows = await this.#inOwnContext(() => findAll(this.#table.recordClass, this.#db, this.#conditions, options));
    if (options !== this.#options) throw new UsageError('The query was refined while it ran. Run it again.');
    return this.#hold(rows as Result<C, O>[]);
  }

  /** How many rows meet the conditions, whatever the limit and offset. */
  async count(): Promise<number> {
    checkArity(arguments, 0, 'query.count');
    const options = optionsOfQueryFor('count', this.#options);
    return await this.#inOwnContext(() => countRows(this.#table, this.#db, this.#conditions, options));
  }

  /**
   * One page of the rows, as `paginate` of the class gives it. The limit and the offset are the query's unless they are
   * given, and a cursor takes the place of that offset.
   */
  async paginate<const P extends PagePosition = NoOptions>(
    position?: P & Exact<C, P, PagePosition>,
  ): Promise<PageOf<Result<C, O>, P>> {
    checkArity(arguments, 1, 'query.paginate');
    const given: AnyPageOptions = position === undefined ? {} : position;
    checkOptions(given, [...POSITION_OPTIONS, ...READ_OPTIONS], 'query.paginate');
    const own: AnyFindOptions = optionsOfQueryFor('paginate', this.#options);
    if (own.lock) throw new UsageError(`A query of ${this.#table.name} that has a lock cannot be read in pages.`);
    const hasCursor = (given.after ?? given.before ?? null) !== null;
    const offset = given.offset ?? (hasCursor ? undefined : own.offset);
    const options = { ...own, ...given, limit: given.limit ?? own.limit, offset };
    return (await this.#inOwnContext(() => paginate(this.#table, this.#db, this.#conditions, options, 0))) as never;
  }

  /** The statement for the rows, with its values in text form. */
  getSql(): { query: string; values: unknown[] } {
    checkArity(arguments, 0, 'query.getSql');
    const find = checkFind(this.#table, this.#options);
    const { text, values } = numbered(renderSelect(planFind(find, rowsOf(find, this.#conditions))));
    return { query: text, values };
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
  data(options: DataOptions<FieldKey<C> | ComputedKey<O>> = {}): Data<Result<C, O>>[] {
    checkArity(arguments, 1, 'query.data');
    checkOptions(options, DATA_OPTIONS, 'data');
    const { output, returned, computed } = checkFind(this.#table, this.#options);
    const missing =
      options.includePrivate &&
      output === 'object' &&
      this.#options.returns === undefined &&
      [...this.#table.fields, ...computed].find(({ isPrivate }) => isPrivate);
    if (missing) throw new UsageError(`data cannot include ${missing.label}, which was not read. Name it in returns.`);
    const shown = returned.filter((one) => !(one instanceof Field));
    if (output !== 'value')
      return this.rows.map((row) => toData(this.#table, row as PlainObject, options, shown) as never);
    if (Object.values(options).some((value) => value !== undefined))
      throw new UsageError('data takes no options where the rows are bare values.');
    return this.rows.map((value) => returned[0].copy(value) as never);
  }

  toJSON(): Result<C, O>[] {
    return copyValue(this.rows, true) as Result<C, O>[];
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
    checkArity(arguments, 0, 'query.batches');
    return this.#stream().batches();
  }

  /** Streams the rows through a cursor, as a Node stream in object mode. */
  readable(): Readable {
    checkArity(arguments, 0, 'query.readable');
    return this.#stream().readable();
  }

  /** @internal */
  toSubquery(outer: Namespace, use: 'comparison' | 'exists'): Sql {
    const find = checkFind(this.#table, this.#options);
    if (use === 'comparison' && (this.#options.returns === undefined || find.returned.length > 1)) {
      throw new WhereParserError(`A sub-query of ${this.#table.name} needs returns with one field.`);
    }
    return subquerySql(find, this.#conditions, deeper(outer), use);
  }

  /** @internal A fragment cannot be changed, so later refinements of the query do not reach it. */
  [EMBED](): EmbeddedQuery {
    return embeddedQuery(checkFind(this.#table, this.#options), copyValue(this.#conditions));
  }

  /** A query that is used outside any settings, or any `SQL.withPool`, has what it was made under. */
  #inOwnContext<T>(work: () => T): T {
    const pool = this.#pool;
    if (pool && !currentContext().pool) return inContext({ pool }, () => this.#inOwnContext(work));
    const settings = this.#settings;
    return settings && !currentSettings(this.#db) ? inContext({ settings }, work) : work();
  }

  #stream(): RowStream<Result<C, O>> {
    const [own, current] = [this.#settings, currentSettings(this.#db)];
    if (own && current && own.key !== current.key) {
      throw new UsageError(
        `This query of ${this.#table.name} was made under other settings than those that it is being streamed under. ` +
          'Make the query where it is read.',
      );
    }
    const find = (): unknown => findStream(this.#table, this.#db, this.#conditions, this.#options);
    return this.#inOwnContext(find) as RowStream<Result<C, O>>;
  }

  #refine(changes: AnyFindOptions): this {
    this.#options = { ...this.#options, ...changes };
    return this.#hold(undefined);
  }

  /** The rows are also properties, so that `query[0]` works as on an array. */
  #hold(rows: Result<C, O>[] | undefined): this {
    for (let i = this.#indexes - 1; i >= (rows?.length ?? 0); i--) Reflect.deleteProperty(this, i);
    this.#indexes = rows?.length ?? 0;
    this.#rows = rows;
    rows?.forEach((row, i) => ((this as { [index: number]: unknown })[i] = row));
    return this;
  }
}
