// What an application allows, checked once when its filter is made.
import { checkCount, checkOptions, isList } from '../checks.js';
import { DefinitionError } from '../errors.js';
import type { ComputedValue } from '../record/computed-types.js';
import type { FieldKey } from '../record/field-types.js';
import type { RelationKey, TargetOf, Where } from '../record/query-types.js';
import { defineComputed } from '../record/query/computed.js';
import { namesOf, rowsOf, TRIAL } from '../record/query/rows.js';
import { Field } from '../record/table/field.js';
import type { RecordClass, Table } from '../record/table/table.js';
import { quoteLiteral } from '../sql/names.js';
import { arrayLiteral } from '../types/array-text.js';
import type { Column } from '../types/column.js';
import { Expression, expressionOf, type Keyed, type Namespace } from '../where/expression.js';
import { readerFor } from './convert.js';

const EQUALITY = ['$eq', '$ne', '$in', '$nin', '$null'] as const;
const ORDER = ['$gt', '$gte', '$lt', '$lte'] as const;
const TEXT = ['$like', '$ilike', '$startsWith', '$includes'] as const;
const ELEMENTS = ['$contains', '$overlaps'] as const;
/** Allowed only where a rule lists it, since without an index it parses every row. */
const SEARCH = ['$matches'] as const;
const DEFAULT_MAX_LIMIT = 100;

export type Operator = (typeof EQUALITY | typeof ORDER | typeof TEXT | typeof ELEMENTS | typeof SEARCH)[number];

interface FieldRuleOptions {
  /** By default all that suit the field's type, except `$matches`. */
  operators?: readonly Operator[] | undefined;
  /** What a bare value means: `$eq` by default, and `$overlaps` on an array field. */
  match?: Operator | undefined;
  /** Makes `$startsWith`, `$includes` and `$like` ignore case. */
  ignoreCase?: boolean | undefined;
  /** The text search configuration of `$matches`, such as `'english'`; the session's by default. */
  config?: string | undefined;
  /** For a JSON field, the paths that are allowed, such as `'theme.dark'`; all by default. */
  paths?: readonly string[] | undefined;
}

type RelatedField<C extends RecordClass> = {
  [K in RelationKey<C>]: `${K & string}.${FieldKey<TargetOf<C, K>>}`;
}[RelationKey<C>];
export type SelectKey<C extends RecordClass, Extra> = FieldKey<C> | Extra | `${FieldKey<C>}.${string}`;

type RelationRules<C extends RecordClass> = (RuleOptions<C> | (RuleOptions<C, string> & { computed: object })) & {
  /** Allows a request to include the relation. */
  include?: boolean | undefined;
  /** The related rows that a request can test, sort by and include. */
  where?: Where<C> | undefined;
};

export interface RuleOptions<C extends RecordClass, Extra extends string = never> {
  /** What conditions may test. */
  fields?:
    | readonly NoInfer<FieldKey<C> | Extra>[]
    | { readonly [K in NoInfer<FieldKey<C> | Extra>]?: boolean | readonly Operator[] | FieldRuleOptions }
    | undefined;
  /** A key such as `'branch.name'` is a field of a to-one relation. */
  sort?: readonly NoInfer<FieldKey<C> | Extra | RelatedField<C>>[] | undefined;
  /** What a request may select: fields, computed values and JSON paths. With this, rows are plain objects. */
  select?: readonly NoInfer<SelectKey<C, Extra>>[] | undefined;
  /** Relations for `$some` and `$none`, each with its own rules. With `include: true` it can be included too. */
  relations?: { readonly [K in RelationKey<C>]?: RelationRules<TargetOf<C, K>> } | undefined;
  /** Computed values that the other rules can name. */
  computed?: { readonly [K in Extra]: ComputedValue<C> } | undefined;
  /** The most rows a request gets, and what it gets without a limit; 100 by default. For a relation, per parent. */
  maxLimit?: number | undefined;
}

export interface FieldRule extends FieldRuleOptions {
  readonly column: Expression;
  readonly operators: readonly Operator[];
  readonly match: Operator;
}

/** What the keys of a condition may be. */
export interface Vocabulary {
  readonly fields: ReadonlyMap<string, FieldRule>;
  readonly relations: ReadonlyMap<string, Rules>;
  /** The keys are those of groups, as in `having`. */
  readonly isGrouped?: boolean;
}

export interface Rules extends Vocabulary {
  readonly table: Table;
  readonly sort: ReadonlyMap<string, string | Keyed>;
  readonly select: ReadonlyMap<string, Keyed> | undefined;
  readonly computed: readonly Keyed[];
  readonly maxLimit: number;
  readonly includable: boolean;
  /** The `where` in the rules of a relation, as an option to spread: empty if there is none. */
  readonly only: { readonly where?: unknown };
}

export const RULE_OPTIONS = ['fields', 'sort', 'select', 'relations', 'computed', 'maxLimit'];

function operatorsFor(column: Column): readonly Operator[] {
  if (column.isJson && !column.array && !column.options.codec) return [...EQUALITY, ...ORDER, ...TEXT];
  const family = readerFor(column)?.family;
  if (!family) return ['$null'];
  if (column.array) return [...ELEMENTS, '$null'];
  return family === 'boolean' ? EQUALITY : [...EQUALITY, ...ORDER, ...(family === 'text' ? TEXT : [])];
}

export function isOperator(name: string): boolean {
  return [EQUALITY, ORDER, TEXT, ELEMENTS, SEARCH].flat().includes(name as Operator);
}

/** A rule need not list `$includes`, since `$like` can say the same. */
export function isUnrestricted({ column, operators }: FieldRule): boolean {
  return operatorsFor(column).every((operator) => operator === '$includes' || operators.includes(operator));
}

export function fieldRule(column: Expression, options: FieldRuleOptions = {}): FieldRule {
  checkOptions(options, ['operators', 'match', 'ignoreCase', 'config', 'paths'], `The filter of ${column.label}`);
  const { operators = operatorsFor(column), match } = options;
  const isSearchable = !column.array && (column.type === 'tsvector' || readerFor(column)?.family === 'text');
  const possible = [...operatorsFor(column), ...(isSearchable ? SEARCH : [])];
  if (!isList(operators) || !isList(options.paths ?? [])) {
    throw new DefinitionError(`The operators and paths in the filter of ${column.label} must be arrays.`);
  }
  const unsuitable = [...operators, match ?? []].flat().find((operator) => !possible.includes(operator));
  if (unsuitable) {
    throw new DefinitionError(`A filter cannot apply ${unsuitable} to ${column.label}, only ${possible.join(', ')}.`);
  }
  const allowed = match && !operators.includes(match) ? [...operators, match] : operators;
  return { ...options, column, operators: allowed, match: match ?? (column.array ? '$overlaps' : '$eq') };
}

export function checkSortable(column: Column): void {
  if (!column.abilities.sorts && !(column.type === 'other' && column.options.values)) {
    throw new DefinitionError(`A filter cannot sort or group by ${column.label}, whose type may have no order.`);
  }
}

/** `prefs.theme.dark`, as a value to select. */
function jsonPathOf(table: Table, key: string): Keyed {
  const [name, ...steps] = key.split('.');
  const field = table.field(name);
  const { label, type, isJson, array } = field;
  if (!isJson || array) throw new DefinitionError(`A filter cannot select ${key}, as ${label} is not a JSON field.`);
  const path = (names: Namespace): string => `(${field.sqlIn(names)} #> ${quoteLiteral(arrayLiteral(steps))})`;
  return new Expression(`${table.name}.${key}`, { type }, path, { key }) as Keyed;
}

/** `branch.name`, as a value to sort by. */
function relatedFieldOf(table: Table, key: string, relations: Rules['relations']): Keyed {
  const [over, ...rest] = key.split('.');
  if (table.requireRelation(over).many)
    throw new DefinitionError(`A filter cannot sort by ${key}, as ${over} has many rows. Use a computed value.`);
  return defineComputed(table, [[key, { over, value: rest.join('.'), ...relations.get(over)?.only }]])[0];
}

export function compileRules(
  table: Table,
  options: RuleOptions<RecordClass, string> & { include?: boolean; where?: unknown },
): Rules {
  const { fields = [], sort = [], select, relations = {}, computed = {} } = options;
  const values = defineComputed(table, Object.entries(computed));
  const hiding = values.find(({ key }) => table.hasField(key));
  if (hiding) throw new DefinitionError(`${hiding.label} is a field already. The computed value needs a new name.`);
  const only = 'where' in options ? { where: options.where } : {};
  // A mistake in these shows now, and not in the first request that uses them.
  for (const value of values) value.sqlIn(namesOf(table, TRIAL));
  if ('where' in only) rowsOf({ table }, only.where, TRIAL);
  const selectable = (key: string): Keyed => expressionOf({ source: table, computed: values }, key) as Keyed;
  const listed = isList(fields) ? fields.map((key) => [key, true] as const) : Object.entries(fields);
  // A rule such as `isAdmin && true` that came out false or undefined allows nothing.
  const isListed = ([, rule]: readonly [string, unknown]): boolean => rule !== undefined && rule !== false;
  const fieldRules = listed.filter(isListed).map(([key, rule]): [string, FieldRule] => {
    const own = rule === true ? {} : isList(rule) ? { operators: rule } : (rule as FieldRuleOptions);
    return [key, fieldRule(selectable(key), own)];
  });
  const isPath = (key: unknown): boolean =>
    typeof key === 'string' && key.includes('.') && !table.hasField(key) && !Object.hasOwn(computed, key);
  const related = Object.entries(relations)
    .filter(isListed)
    .map(([key, nested]): [string, Rules] => {
      const join = table.relation(key);
      if (!join) throw new DefinitionError(`${table.name} has no relation "${key}" to filter by.`);
      checkOptions(nested, [...RULE_OPTIONS, 'include', 'where'], `The filter of ${join.label}`);
      return [key, compileRules(join.target, nested as typeof options)];
    });
  const sortKeys = sort.map((key): [string, string | Keyed] => {
    const column = isPath(key) ? relatedFieldOf(table, key, new Map(related)) : selectable(key);
    checkSortable(column);
    return [key, column instanceof Field ? key : column];
  });
  if (select?.length === 0)
    throw new DefinitionError(`The select of a filter of ${table.name} needs at least one field.`);
  return {
    table,
    fields: new Map(fieldRules),
    relations: new Map(related),
    sort: new Map(sortKeys),
    select: select && new Map(select.map((key) => [key, isPath(key) ? jsonPathOf(table, key) : selectable(key)])),
    computed: values,
    maxLimit: checkCount(options.maxLimit ?? DEFAULT_MAX_LIMIT, 'maxLimit', 1),
    includable: options.include === true,
    only,
  };
}
