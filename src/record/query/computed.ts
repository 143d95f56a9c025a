// The `computed` option: values that a statement works out for each row, under keys that serve as those of fields do.
import { checkOptions, isPlainObject, kindOf, type PlainObject } from '../../checks.js';
import { DefinitionError, UsageError } from '../../errors.js';
import { compose, type Sql } from '../../sql/compose.js';
import { fragmentValue } from '../../sql/embed.js';
import { Bound, Fragment, partsOf } from '../../sql/fragment.js';
import { namesIn } from '../../sql/statements.js';
import { allOf, compileTests } from '../../where/compile.js';
import { deeper, Expression, type Keyed, type Namespace } from '../../where/expression.js';
import { checkFieldOptions, type FieldOptions } from '../table/field.js';
import { picksOne } from '../table/joins.js';
import { isReservedKey } from '../table/members.js';
import { checkUnscoped } from '../table/scope.js';
import type { Join, Table } from '../table/table.js';
import { Aggregate } from './aggregate-functions.js';
import { isLookup, joinedTo, ownedBy } from './hops.js';
import { Joinable } from './joinable.js';
import { renderSelect } from './render.js';
import { relatedRows } from './rows.js';

const NONE: readonly Keyed[] = [];

/** The related rows that a value is worked out from. */
interface Over {
  readonly join: Join;
  readonly where: unknown;
  readonly unscoped: readonly string[];
}

/** The query of one value that is worked out from the related rows. */
function selectOver({ join, where, unscoped }: Over, value: Expression, names: Namespace, relate = ownedBy): Sql {
  const { query, names: inner } = relatedRows(join, where, unscoped, deeper(names), relate);
  return renderSelect({ ...query, columns: [{ sql: value.sqlIn(inner) }] });
}

/** An aggregate of related rows. It keeps its parts, so that a find can work out several in one pass over the rows. */
export class Total extends Expression {
  constructor(
    key: string,
    readonly over: Over,
    readonly aggregate: Expression,
  ) {
    const { label, options } = aggregate;
    super(label, options, (names) => compose`(${selectOver(over, aggregate, names)})`, { ...aggregate, key });
  }
}

function overRelation(table: Table, key: string, label: string, given: PlainObject): Expression {
  checkOptions(given, ['over', 'value', 'where', 'unscoped'], label);
  const join = table.requireRelation(given.over);
  const { value } = given;
  const where = 'where' in given ? given.where : NONE;
  const over = { join, where, unscoped: checkUnscoped(join.target, given.unscoped) };
  if (value instanceof Aggregate) return new Total(key, over, value.of({ source: join.target, computed: NONE }, label));
  const field = join.target.field(value);
  if (join.many)
    throw new UsageError(`${label}: ${join.label} has many rows, so value must be an aggregate such as SQL.max.`);
  const traits = { key, isPrivate: field.isPrivate, typedBy: field };
  if (!picksOne(join) && join.hops.every(isLookup))
    return new Joinable(label, field.options, (names) => selectOver(over, field, names, joinedTo), traits);
  // A join would repeat a row that has several related ones, where a sub-query fails.
  return new Expression(label, field.options, (names) => compose`(${selectOver(over, field, names)})`, traits);
}

function ofTest(key: string, label: string, given: PlainObject, earlier: readonly Keyed[]): Expression {
  checkOptions(given, ['test'], label);
  const write = (names: Namespace): Sql =>
    compose`((${allOf(compileTests(given.test, { ...deeper(names), computed: earlier }))}) IS TRUE)`;
  return new Expression(label, { type: 'boolean' }, write, { key, nullable: false });
}

/**
 * Whether the SQL names a private column of the table or of a related table that it names too, or holds a query that
 * selects a private field.
 */
function showsPrivateField(table: Table, fragment: Fragment): boolean {
  const parts = partsOf(fragment);
  if (parts.some((part) => typeof part !== 'string' && !(part instanceof Bound) && part.showsPrivate())) return true;
  const names = namesIn(parts.map((part) => (typeof part === 'string' ? part : ' ')).join(''));
  const related = table.relationKeys.map((key) => table.relation(key)!.target);
  return [table, ...related.filter(({ tableName }) => names.includes(tableName))].some(({ fields }) =>
    fields.some(({ isPrivate, columnName }) => isPrivate && names.includes(columnName)),
  );
}

export function ofSql(table: Table, key: string, label: string, given: PlainObject): Expression {
  checkOptions(given, ['type', 'sql', 'array', 'as', 'values', 'codec', 'nullable'], label);
  const { sql, ...options } = given as unknown as FieldOptions & { sql: unknown };
  if (!(sql instanceof Fragment)) throw new DefinitionError(`${label}: sql must be a fragment, got ${kindOf(sql)}.`);
  checkFieldOptions(label, options);
  const traits = { key, nullable: options.nullable !== false, isPrivate: showsPrivateField(table, sql) };
  return new Expression(label, options, (names) => fragmentValue(sql, options.type, names), traits);
}

/** Makes the expressions of computed values, in order. A `test` can use the values that are declared before it. */
export function defineComputed(table: Table, entries: readonly (readonly [string, unknown])[]): Keyed[] {
  const computed: Keyed[] = [];
  for (const [key, given] of entries) {
    const label = `${table.name}.${key}`;
    if (!isPlainObject(given) || !('over' in given || 'test' in given || 'sql' in given))
      throw new DefinitionError(`${label}: a computed value is { over, value }, { test } or { type, sql }.`);
    let value: Expression;
    if ('over' in given) value = overRelation(table, key, label, given);
    else value = 'test' in given ? ofTest(key, label, given, [...computed]) : ofSql(table, key, label, given);
    computed.push(value as Keyed);
  }
  return computed;
}

/** Refuses a key that is taken, since a computed value becomes a property of records. */
export function checkComputedKey(table: Table, key: string): void {
  const isMember = isReservedKey(key) || key in table.recordClass.prototype || table.ownKeys.includes(key);
  const taken = table.hasField(key) ? 'field' : table.relationKeys.includes(key) ? 'relation' : isMember && 'member';
  if (taken) throw new UsageError(`${table.name}.${key} is a ${taken} already. Give the computed value another key.`);
}

/** Checks the option `computed`, and gives its expressions. */
export function checkComputed(table: Table, option: unknown): readonly Keyed[] {
  if (option === undefined) return NONE;
  if (!isPlainObject(option)) throw new UsageError(`computed takes an object of keys, got ${kindOf(option)}.`);
  for (const key of Object.keys(option)) checkComputedKey(table, key);
  return defineComputed(table, Object.entries(option));
}
