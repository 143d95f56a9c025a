// One statement for rows and their relations. Each relation is a CTE that joins to the one above it, and a UNION ALL
// gives each its own columns, so that values keep their types and their text. The last column is the row's tag: NULL
// for the rows themselves, and for related ones the relation's number and the key that they were found by.
import type { Parameters } from '../../sql/parameters.js';
import { compileTests, whereClause } from '../../where/compile.js';
import { comparable, isNull } from '../../where/operands.js';
import { Computed } from './computed.js';
import { keyOrder, orderClause } from './order.js';
import { type FindPlan, scopeOf, type Selectable, selectList, selectSql } from './select.js';

export type PlannedInclude = FindPlan['includes'][number];

/** One relation in the statement. */
export interface Branch extends PlannedInclude {
  readonly include: PlannedInclude;
  readonly number: number;
  /** How many columns come before its own. */
  readonly start: number;
  /** Undefined if the relations below it do not fit into the statement. */
  readonly below: readonly Branch[] | undefined;
}

/** One SELECT of the UNION. */
interface Part {
  readonly name: string;
  readonly fields: readonly Selectable[];
  readonly tag: string;
  /** A table that has all those fields, and is cheaper to plan than the CTE. */
  readonly table?: string;
}

/** A result can have 1,664. */
const MAX_COLUMNS = 1650;

function widthOf(includes: readonly PlannedInclude[]): number {
  return includes.reduce((sum, { plan }) => sum + plan.selected.length + widthOf(plan.includes), 0);
}

export function fitsBeside(columns: number, includes: readonly PlannedInclude[]): boolean {
  return columns + widthOf(includes) <= MAX_COLUMNS;
}

/** The tag of the rows that are related to a parent with this key. */
export function tagOf({ number }: Branch, key: readonly (string | null)[]): string {
  return `${number}:${key.length === 1 ? key[0] : JSON.stringify(key)}`;
}

/**
 * The same rows, of which the planner expects ten, as it does of any array that it cannot see. It then uses an index
 * on the related table if there is one, where for more it would read a mid-sized table whole. Without an index it
 * reads the table once, where for a wrong guess of one row it would do so for each.
 */
function asTenRows(query: string, names: readonly string[]): string {
  return `SELECT ${names.map((name) => `unnest(array_agg(${name}))`).join(', ')} FROM (${query}) AS keys (${names.join(', ')})`;
}

function relatedSql({ join, plan, number }: Branch, parent: string, isOne: boolean, parameters: Parameters): string {
  const { target, from } = join;
  const scope = scopeOf(plan, parameters);
  const names = from.map((_, i) => `pgrecord_key_${i}`);
  const columns = from.map(({ sql }) => sql).join(', ');
  // By their text, so that parents whose keys are equal but spelt differently each find theirs.
  const text = from.length === 1 ? columns : `to_json(ARRAY[${from.map(({ sql }) => `concat(${sql})`).join(', ')}])`;
  const distinct = `SELECT DISTINCT ON (1) concat('${number}:', ${text}) COLLATE "C", ${columns} FROM ${parent} WHERE ${from.map((field) => isNull(field, true)).join(' AND ')}`;
  const asItIs = isOne || from.some(({ array, type }) => array || type === 'other');
  const keys = `(${asItIs ? distinct : asTenRows(distinct, ['pgrecord_tag', ...names])}) AS pgrecord_keys (pgrecord_tag, ${names.join(', ')})`;
  const related = [
    join.matches(
      from.map((field, i) => comparable(field, names[i])),
      scope.tables[0],
    ),
  ];
  if (plan.limit !== undefined) {
    return `SELECT related.*, pgrecord_tag FROM ${keys}, LATERAL (${selectSql(plan, scope, selectList(plan, scope), related)}) AS related`;
  }
  const where = whereClause([...related, ...compileTests(plan.where, scope)]);
  const order = join.many ? orderClause(plan.order ?? keyOrder(target), scope) : '';
  return `SELECT ${selectList(plan, scope)}, pgrecord_tag FROM ${keys}, ${target.sql}${where}${order}`;
}

/**
 * @param parents A query of the rows that the relations belong to.
 * @param isOne It is by key.
 * @param shown Its columns, if its rows are to be in the result.
 */
export function includeSql(
  parents: string,
  isOne: boolean,
  shown: readonly Selectable[],
  includes: readonly PlannedInclude[],
  parameters: Parameters,
): { text: string; top: Branch[]; all: Branch[] } {
  const all: Branch[] = [];
  const queries = [`pgrecord_rows_0 AS MATERIALIZED (${parents})`];
  const parts: Part[] = shown.length > 0 ? [{ name: 'pgrecord_rows_0', fields: shown, tag: 'NULL' }] : [];
  const goesDeep = fitsBeside(shown.length, includes);
  let width = shown.length;

  function add(include: PlannedInclude, parent: string, hasOneParent: boolean): Branch {
    const { selected, includes: inner } = include.plan;
    const below: Branch[] = [];
    const branch = { ...include, include, number: all.length + 1, start: width, below: goesDeep ? below : undefined };
    const name = `pgrecord_rows_${branch.number}`;
    const storage = inner.length > 0 ? 'MATERIALIZED' : 'NOT MATERIALIZED';
    all.push(branch);
    queries.push(`${name} AS ${storage} (${relatedSql(branch, parent, hasOneParent, parameters)})`);
    const table = selected.some((one) => one instanceof Computed) ? undefined : include.join.target.sql;
    parts.push({ name, fields: selected, tag: `${name}.pgrecord_tag`, table });
    width += selected.length;
    if (goesDeep) for (const next of inner) below.push(add(next, name, hasOneParent && !include.join.many));
    return branch;
  }
  const top = includes.map((include) => add(include, 'pgrecord_rows_0', isOne));

  const columnsOf = ({ name, fields }: Part): string => fields.map(({ sql }) => `${name}.${sql}`).join(', ');
  const selects = parts.map((part, i) => {
    // A UNION types its parts pair by pair, and makes text of a NULL beside a NULL. So the first part borrows the types
    // of those after the second, by joins that find nothing but have to be planned.
    const typed = i === 0 ? parts.slice(2) : [];
    const columns = parts.map((one) =>
      one === part || typed.includes(one) ? columnsOf(one) : one.fields.map(() => 'NULL').join(', '),
    );
    const joins = typed.map(({ name, table = name }) => ` LEFT JOIN ${table} AS ${name} ON false`);
    return `SELECT ${columns.join(', ')}, ${part.tag} FROM ${part.name}${joins.join('')}`;
  });
  return { text: `WITH ${queries.join(', ')} ${selects.join(' UNION ALL ')}`, top, all };
}
