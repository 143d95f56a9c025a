import { checkArity, checkOptions, isList, type PlainObject } from '../checks.js';
import type { Db } from '../connection/pool/pool.js';
import { UsageError } from '../errors.js';
import type { Row, Unscoped } from '../record/field-types.js';
import type { NoOptions, Where } from '../record/query-types.js';
import { aggregate } from '../record/read/aggregate.js';
import { RecordQuery } from '../record/record-query.js';
import { type RecordClass, tableOf } from '../record/table/table.js';
import { aggregateOptionsOf, type AggregateRules, checkAggregateRules } from './aggregates.js';
import { conditionsOf } from './conditions.js';
import { FUNCTION_NAMES, type FunctionName } from './functions.js';
import { checkSize } from './limits.js';
import { narrowIncludes } from './narrowing.js';
import { parseQuery } from './query-string.js';
import { Reading } from './reading.js';
import { findOptionsOf, partsOf } from './request.js';
import { compileRules, RULE_OPTIONS, type RuleOptions } from './rules.js';

export interface FilterOptions<C extends RecordClass, Computed extends string = never> extends RuleOptions<
  C,
  Computed
> {
  aggregates?: AggregateRules<C, NoInfer<Computed>> | undefined;
  /** What `$func` may call, and `'cond'` for `$cond`. */
  functions?: readonly FunctionName[] | undefined;
  /** What a key that is not allowed does; `'error'` by default. */
  unknown?: 'error' | 'ignore' | undefined;
  /** Drops a condition whose value is an empty text, as a form sends it for a field that was not filled in. */
  blank?: 'ignore' | undefined;
}

export interface RequestOptions<C extends RecordClass = RecordClass> {
  /** The values that `{ $var: 'name' }` may stand for. */
  vars?: { readonly [name: string]: unknown } | undefined;
  db?: Db | undefined;
  /** The scopes of the class to lift. A request itself can lift none. */
  unscoped?: Unscoped<C> | undefined;
}

export interface AggregateQuery<C extends RecordClass> {
  /** Adds a condition on the rows, ANDed with the request's. */
  where(where: Where<C>): this;
  run(): Promise<{ [key: string]: unknown }[]>;
}

/** Each method throws `FilterError` at once for a bad request, and runs nothing. */
export interface Filter<C extends RecordClass, O = NoOptions> {
  /** Takes a query string, `URLSearchParams`, or the object that a framework parsed. */
  fromQuery(query: string | URLSearchParams | object, options?: RequestOptions<C>): RecordQuery<C, O>;
  /** Takes `{ where, sort, limit, offset, select, include }`. */
  fromJson(request: unknown, options?: RequestOptions<C>): RecordQuery<C, O>;
  /** Takes `{ where, groupBy, select, having, sort, limit, offset }`. */
  aggregateFromJson(request: unknown, options?: RequestOptions<C>): AggregateQuery<C>;
}

type Selection<C extends RecordClass, Selected, Functions> = [Selected] extends [never]
  ? NoOptions
  : [Exclude<Selected, keyof Row<C>> | Functions] extends [never]
    ? { returns: Selected[]; partial: true }
    : { returns: Extract<Selected, keyof Row<C>>[]; partial: true; open: true };

const FIND_PARTS = ['sort', 'limit', 'offset', 'select', 'include'];
const AGGREGATE_PARTS = ['where', 'groupBy', 'select', 'having', 'sort', 'limit', 'offset'];

/** Makes queries from untrusted requests. Nothing is allowed unless `options` lists it. */
export function createFilter<
  C extends RecordClass,
  Computed extends string = never,
  const Selected extends keyof Row<C> | string = never,
  Functions extends FunctionName = never,
>(
  recordClass: C,
  options: FilterOptions<C, Computed> & { select?: readonly Selected[]; functions?: readonly Functions[] },
): Filter<C, Selection<C, Selected, Functions>>;
export function createFilter(
  recordClass: RecordClass,
  options: FilterOptions<RecordClass, string>,
): Filter<RecordClass> {
  checkArity(arguments, 2, 'createFilter');
  checkOptions(options, [...RULE_OPTIONS, 'aggregates', 'functions', 'unknown', 'blank'], 'createFilter');
  const { aggregates = {}, functions = [], unknown = 'error', blank } = options;
  if (unknown !== 'error' && unknown !== 'ignore') throw new UsageError("unknown must be 'error' or 'ignore'.");
  if (blank !== undefined && blank !== 'ignore') throw new UsageError("blank must be 'ignore', or be left out.");
  const ignores = { unknown: unknown === 'ignore', blank: blank === 'ignore' };
  if (!isList(functions) || !functions.every((name) => FUNCTION_NAMES.includes(name)))
    throw new UsageError(`functions must be an array of these: ${FUNCTION_NAMES.join(', ')}.`);
  const table = tableOf(recordClass);
  const rules = compileRules(table, options);
  checkAggregateRules(rules, aggregates);

  class FilterQuery extends RecordQuery {
    override mergeIncludes(before: unknown, added: PlainObject): PlainObject {
      return narrowIncludes(rules, before, added);
    }
  }

  function startReading(fromText: boolean, requestOptions: RequestOptions): Reading {
    checkOptions(requestOptions, ['vars', 'db', 'unscoped'], 'A filter');
    return new Reading(fromText, ignores, requestOptions.vars ?? {}, functions);
  }

  function toQuery(
    parts: PlainObject,
    wherePath: string,
    reading: Reading,
    { db, unscoped }: RequestOptions,
  ): RecordQuery {
    const where = conditionsOf(parts.where ?? {}, wherePath, rules, reading) as Where<RecordClass>;
    const find = { unscoped, ...findOptionsOf(parts, rules, reading) } as NoOptions;
    return (db ? new FilterQuery(db, recordClass, find) : new FilterQuery(recordClass, find)).where(where);
  }

  return {
    fromQuery(query, requestOptions = {}) {
      checkArity(arguments, 2, 'fromQuery');
      const entries = Object.entries(parseQuery(query));
      const where = Object.fromEntries(entries.filter(([key]) => !FIND_PARTS.includes(key)));
      const parts = { ...Object.fromEntries(entries.filter(([key]) => FIND_PARTS.includes(key))), where };
      return toQuery(parts, '', startReading(true, requestOptions), requestOptions);
    },
    fromJson(request, requestOptions = {}) {
      checkArity(arguments, 2, 'fromJson');
      checkSize(request);
      const reading = startReading(false, requestOptions);
      return toQuery(partsOf(request, ['where', ...FIND_PARTS], reading), 'where', reading, requestOptions);
    },
    aggregateFromJson(request, requestOptions = {}) {
      checkArity(arguments, 2, 'aggregateFromJson');
      checkSize(request);
      const reading = startReading(false, requestOptions);
      const parts = partsOf(request, AGGREGATE_PARTS, reading);
      const conditions = conditionsOf(parts.where ?? {}, 'where', rules, reading);
      const { db, unscoped } = requestOptions;
      const aggregateOptions = { unscoped, ...aggregateOptionsOf(parts, rules, aggregates, reading) };
      return {
        where(where) {
          checkArity(arguments, 1, 'where');
          conditions.push(where);
          return this;
        },
        async run() {
          checkArity(arguments, 0, 'run');
          return await aggregate(table, db, conditions, aggregateOptions, rules.computed);
        },
      };
    },
  };
}
