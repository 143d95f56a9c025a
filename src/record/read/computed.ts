// The `computed` option: values that a statement works out for each row, under keys that serve as those of fields do.
import { checkOptions, isPlainObject, kindOf, type PlainObject } from '../../checks.js';
import { DefinitionError, UsageError } from '../../errors.js';
import { Fragment } from '../../sql/fragment.js';
import { Parameters } from '../../sql/parameters.js';
import { namesIn } from '../../sql/statements.js';
import { Column, type ColumnOptions } from '../../types/column.js';
import { compileTests, deeper } from '../../where/compile.js';
import { Expression, type Related, type Scope } from '../../where/nodes.js';
import { checkFieldOptions, type FieldOptions } from '../table/field.js';
import { isReservedKey } from '../table/members.js';
import type { Table } from '../table/table.js';
import { Aggregate } from './aggregate-functions.js';

/** What one of the four forms comes to. */
interface Form {
  readonly options: ColumnOptions;
  readonly nullable: boolean;
  readonly isPrivate: boolean;
  /** The expression, in parentheses. */
  render(scope: Scope): string;
}

export class Computed extends Expression {
  readonly isPrivate: boolean;
  readonly nullable: boolean;

  constructor(
    label: string,
    override readonly key: string,
    position: number,
    private readonly form: Form,
  ) {
    super(label, `pgrecord_computed_${position}`, form.options);
    ({ isPrivate: this.isPrivate, nullable: this.nullable } = form);
  }

  columnIn(scope: Scope): Column {
    return new Column(this.label, this.form.render(scope), this.options);
  }
}

const NONE: readonly Computed[] = [];

/** The scope with these keys too. Each is written out when it is first used, so that an unused one binds nothing. */
export function withComputed(scope: Scope, computed: readonly Computed[]): Scope {
  if (computed.length === 0) return scope;
  const { source } = scope;
  const columns = new Map<string, Column | undefined>();
  function field(key: string): Column {
    if (!columns.has(key)) columns.set(key, computed.find((value) => value.key === key)?.columnIn(scope));
    return columns.get(key) ?? source.field(key);
  }
  const isComputed = (key: string): boolean => computed.some((value) => value.key === key);
  const hasField = (key: string): boolean => isComputed(key) || source.hasField(key);
  const relation = (key: string): Related | undefined => (isComputed(key) ? undefined : source.relation?.(key));
  return { ...scope, source: { name: source.name, field, hasField, relation } };
}

function overRelation(table: Table, label: string, given: PlainObject): Form {
  checkOptions(given, ['over', 'value', 'where'], label);
  const join = table.requireRelation(given.over);
  const { value } = given;
  const where = 'where' in given ? given.where : {};
  if (value instanceof Aggregate) {
    const { shows } = value;
    return {
      options: value.compile(join.target.scope(new Parameters()))[1],
      nullable: shows !== undefined,
      isPrivate: shows !== undefined && join.target.field(shows).isPrivate,
      render: (scope) => join.select(where, deeper(scope), (inner) => value.compile(inner)[0]),
    };
  }
  const { options, isPrivate, sql } = join.target.field(value);
  if (join.many)
    throw new UsageError(`${label}: ${join.label} has many rows, so value must be an aggregate such as SQL.max.`);
  const column = (inner: Scope): string => `${inner.tables.at(-1)}.${sql}`;
  return { options, nullable: true, isPrivate, render: (scope) => join.select(where, deeper(scope), column) };
}

function ofTest(label: string, given: PlainObject, earlier: readonly Computed[]): Form {
  checkOptions(given, ['test'], label);
  function render(scope: Scope): string {
    const tests = compileTests(given.test, withComputed(deeper(scope), earlier));
    return `((${tests.join(' AND ') || 'TRUE'}) IS TRUE)`;
  }
  return { options: { type: 'boolean' }, nullable: false, isPrivate: false, render };
}

/** Whether the SQL names a private column of the table, or of a related table that it names too. */
function namesPrivateField(table: Table, { text }: Fragment): boolean {
  const names = namesIn(text);
  const related = table.relationKeys.map((key) => table.relation(key)!.target);
  return [table, ...related.filter(({ tableName }) => names.includes(tableName))].some(({ fields }) =>
    fields.some(({ isPrivate, columnName }) => isPrivate && names.includes(columnName)),
  );
}

function ofSql(table: Table, label: string, given: PlainObject): Form {
  checkOptions(given, ['type', 'sql', 'array', 'as', 'values', 'codec', 'nullable'], label);
  const { sql, ...options } = given as unknown as FieldOptions & { sql: unknown };
  if (!(sql instanceof Fragment)) throw new DefinitionError(`${label}: sql must be a fragment, got ${kindOf(sql)}.`);
  checkFieldOptions(label, options);
  return {
    options,
    nullable: options.nullable !== false,
    isPrivate: namesPrivateField(table, sql),
    render: ({ parameters }) => parameters.expression(sql, new Column(label, '', options)),
  };
}

/** A test can use the values before it. */
export function defineComputed(table: Table, entries: readonly (readonly [string, unknown])[]): Computed[] {
  const computed: Computed[] = [];
  for (const [key, given] of entries) {
    const label = `${table.name}.${key}`;
    if (!isPlainObject(given) || !('over' in given || 'test' in given || 'sql' in given))
      throw new DefinitionError(`${label}: a computed value is { over, value }, { test } or { type, sql }.`);
    let form: Form;
    if ('over' in given) form = overRelation(table, label, given);
    else form = 'test' in given ? ofTest(label, given, [...computed]) : ofSql(table, label, given);
    computed.push(new Computed(label, key, computed.length, form));
  }
  return computed;
}

/** A key becomes a property of records. */
export function checkComputedKey(table: Table, key: string): void {
  const isMember = isReservedKey(key) || key in table.recordClass.prototype || table.ownKeys.includes(key);
  const taken = table.hasField(key) ? 'field' : table.relationKeys.includes(key) ? 'relation' : isMember && 'member';
  if (taken) throw new UsageError(`${table.name}.${key} is a ${taken} already. Give the computed value another key.`);
}

/** Checks the option. */
export function planComputed(table: Table, option: unknown): readonly Computed[] {
  if (option === undefined) return NONE;
  if (!isPlainObject(option)) throw new UsageError(`computed takes an object of keys, got ${kindOf(option)}.`);
  for (const key of Object.keys(option)) checkComputedKey(table, key);
  return defineComputed(table, Object.entries(option));
}
