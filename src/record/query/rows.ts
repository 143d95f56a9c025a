// Turns a class into rows to select from. Every read, and the condition of every bulk write, starts here.
import { isList, isPlainObject } from '../../checks.js';
import { DefinitionError } from '../../errors.js';
import { compose, Equality, markValues, type Sql } from '../../sql/compose.js';
import { compileTests } from '../../where/compile.js';
import type { Expression, Keyed, Namespace, Reached } from '../../where/expression.js';
import type { Field } from '../table/field.js';
import { hopsOf } from '../table/joins.js';
import { type NamedScope, NONE_LIFTED } from '../table/scope.js';
import type { Hop, Join, Table } from '../table/table.js';
import { type Distinct, distinctRows } from './distinct.js';
import { fixedFields, fixesTenant, testsHandedOn } from './fixed-keys.js';
import { joinedOnce, joinedTo, relatedTo, startAt } from './hops.js';
import { Joinable } from './joinable.js';
import { orderOfRelation, orderOfStep, planOrder } from './order.js';
import { needsOwnName, onOwnRow } from './own-row.js';
import { narrowed, newQuery, type Path, type PlannedHop, type Query } from './query.js';
import { isKept, read, type Rows } from './readings.js';
import { renderSelect } from './render.js';
import { unseen } from './steering.js';

/** What a query needs to know of the statement around it. */
export type Outer = Pick<Namespace, 'aliases' | 'reach' | 'depth' | 'isTrial'>;

const NONE: readonly never[] = [];

/** For rows that keep the name of their table, in a statement that has other tables too. */
export const AMONG_OTHERS: Outer = { aliases: NONE, reach: NONE, depth: 0, isTrial: false };
export const TRIAL: Outer = { ...AMONG_OTHERS, isTrial: true };

/** Lifts every scope. It is for the row of a record in hand, and no application can ask for it. */
export const ALL_LIFTED: readonly string[] = [];

/** A class as one call sees it. A `Find` is one. */
export interface View {
  readonly table: Table;
  /** The names of the scopes to leave out. */
  readonly unscoped?: readonly string[];
  readonly computed?: readonly Keyed[];
  readonly joined?: readonly Joinable[];
  readonly distinct?: Distinct | undefined;
}

function freeAlias({ ownName }: Table, { aliases, reach }: Outer): string {
  if (!aliases.includes(ownName)) return ownName;
  let number = aliases.length;
  while (reach.some(({ alias }) => alias === `pgrecord_${number}`)) number++;
  return `pgrecord_${number}`;
}

/**
 * The names of a table's rows. Inside a statement on a table of the same name, the table gets an alias.
 * @param outer Undefined where no other table is in reach.
 */
export function namesOf(table: Table, outer?: Outer, computed: readonly Keyed[] = NONE): Namespace {
  const { aliases, reach, depth, isTrial } = outer ?? AMONG_OTHERS;
  const alias = freeAlias(table, outer ?? AMONG_OTHERS);
  // If such a column were missing, its bare name would mean the whole row.
  const prefix = outer || table.keysByColumn.has(table.tableName) ? `${alias}.` : '';
  function relation(key: string): ReturnType<Namespace['relation']> {
    const join = table.relation(key);
    return join && ((where, names) => someRelated(join, where, names));
  }
  return {
    table,
    source: table,
    computed,
    aliases: [...aliases, alias],
    reach: [...reach, { table: table.sql, alias }],
    alias,
    prefix,
    tests: NONE,
    depth,
    isTrial,
    written: new Map<Expression, Sql>(),
    relation,
  };
}

/**
 * The tests of a condition that a scope or relation declares. They mean the same wherever in a statement they stand,
 * since they are written as if no table were around theirs.
 */
export function declaredTests(table: Table, where: unknown, names: Namespace): Sql[] {
  const { alias, reach } = names;
  const { ownName } = table;
  const aliases = alias === ownName ? [alias] : [ownName, alias];
  let tests = compileTests(where, { ...names, computed: NONE, aliases });
  if (needsOwnName(tests, names)) {
    // Under its own name, the row hides any other of that name.
    const refusedIn = `a relation to another table called ${ownName}`;
    const around = reach.slice(0, -1).map((one) => (one.alias === ownName ? { ...one, refusedIn } : one));
    tests = [onOwnRow(names, compileTests(where, namesOf(table, { ...names, aliases: NONE, reach: around })))];
  }
  // Next to a key, these values only filter the one row. Mark them as not affecting the plan, so a lookup stays
  // prepared.
  markValues(tests, false);
  return tests;
}

/** The names, with a change to each of the rows around their own. */
function withAround(names: Namespace, change: Partial<Reached>): Namespace {
  const { reach } = names;
  if (reach.length === 1) return names;
  return { ...names, reach: reach.map((one, i) => (i < reach.length - 1 ? { ...one, ...change } : one)) };
}

const IN_STEP = { refusedIn: 'a relation that is a step of a through relation or of a path' };

/** A scope has no rows around its own, wherever its class is reached from. */
const IN_SCOPE = { table: '' };

/** Counts the relations that have been followed, so that a reading can tell whether its conditions follow one. */
let relationsRead = 0;

function testsOfScope(table: Table, scope: NamedScope, names: Namespace): Sql[] {
  const { name, where } = scope;
  if (scope.isOpen) {
    throw new DefinitionError(
      `The scope ${table.name}.${name} depends on itself. Give unscoped to the relation or query that leads back to it.`,
    );
  }
  const condition: unknown = typeof where === 'function' ? (where as () => unknown)() : where;
  scope.isOpen = true;
  try {
    return declaredTests(table, condition, names);
  } finally {
    scope.isOpen = false;
  }
}

function testsOf(
  { table, unscoped = NONE_LIFTED }: View,
  where: unknown,
  hop: Hop | undefined,
  names: Namespace,
): Sql[] {
  const tests = compileTests(where, names);
  if (unscoped !== ALL_LIFTED && !names.isTrial) {
    for (const scope of table.scopes) {
      if (!unscoped.includes(scope.name) && !hop?.unscoped.includes(scope.name))
        tests.push(...testsOfScope(table, scope, withAround(names, IN_SCOPE)));
    }
  }
  if (hop) tests.push(...declaredTests(table, hop.where, hop.isInStep ? withAround(names, IN_STEP) : names));
  return tests;
}

function readRows(
  view: View,
  where: unknown,
  outer: Outer | undefined,
  hop: Hop | undefined,
  before: readonly Sql[],
): Rows {
  const { table, computed, joined = NONE } = view;
  function namesWith(known: readonly Sql[]): Namespace {
    const names = namesOf(table, outer ?? (joined.length > 0 ? AMONG_OTHERS : undefined), computed);
    joined.forEach((value, i) => names.written.set(value, Joinable.columnAt(i)));
    names.tests = hop && before.length > 0 ? [...testsHandedOn(hop, names.alias, before), ...known] : known;
    return names;
  }
  let names = namesWith(NONE);
  const seen = relationsRead;
  let tests = testsOf(view, where, hop, names);
  // The tenant may come after a test of a relation, whose rows are to get it too.
  if (relationsRead > seen && names.tests.length === 0 && fixesTenant(tests)) {
    const fixed = tests.filter((test) => test instanceof Equality);
    names = namesWith(fixed);
    tests = [...fixed, ...testsOf(view, where, hop, names).filter((test) => !(test instanceof Equality))];
  }
  names.tests = names.tests.length > 0 && hop ? [...names.tests, ...tests] : tests;
  let query = newQuery(table, names.alias, tests);
  if (joined.length > 0) query = { ...query, joins: joined.map((value, i) => value.joinAt(i, names)) };
  return { query: view.distinct ? distinctRows(query, view.distinct, names) : query, names };
}

const isEmpty = (where: unknown): boolean =>
  isList(where) ? where.length === 0 : isPlainObject(where) && Object.keys(where).length === 0;

/** Whether reading the rows involves no condition of the application's, and no other table. */
export function hasNoCondition({ table, joined = NONE, distinct }: View, where: unknown = NONE, hop?: Hop): boolean {
  return table.scopes.length + joined.length === 0 && !distinct && isEmpty(where) && (!hop || isEmpty(hop.where));
}

/**
 * The rows of a class that are in its scopes and meet a condition.
 * @param hop The hop that leads to them, with its own condition and the scopes that it lifts.
 * @param before The tests of the rows that the hop starts from.
 */
export function rowsOf(view: View, where: unknown, outer?: Outer, hop?: Hop, before: readonly Sql[] = NONE): Rows {
  // A reading may be kept, and a whole namespace would bring its values along.
  const around = outer && { aliases: outer.aliases, reach: outer.reach, depth: outer.depth, isTrial: outer.isTrial };
  return read(
    readRows.bind(undefined, view, where, around, hop, isKept() ? NONE : before),
    hasNoCondition.bind(undefined, view, where, hop),
  );
}

/** As `rowsOf`, for all the rows that a hop can lead to. They keep the name of their table. */
export function rowsOfHop(hop: Hop, outer = AMONG_OTHERS, unscoped = NONE_LIFTED, before?: readonly Sql[]): Rows {
  return rowsOf({ table: hop.table, unscoped }, {}, { ...outer, aliases: NONE }, hop, before);
}

/** The rows of a hop, with the tests that follow from those of the rows before it. */
function handOn(hop: Hop, { query, names }: Rows, before: readonly Sql[]): Rows {
  const rows = narrowed(query, testsHandedOn(hop, query.alias, before));
  return { query: rows, names: { ...names, tests: rows.tests } };
}

/** The hop, with the query of the row that it picks. */
function withPicked(
  hop: Hop,
  join: Join,
  unscoped: readonly string[],
  outer: Outer,
  before: readonly Sql[],
): PlannedHop {
  const lifted = [...hop.unscoped, ...unscoped];
  if (hop.isInStep) outer = { ...outer, reach: outer.reach.map((one) => ({ ...one, ...IN_STEP })) };
  const target: Target = (tests) => rowsOfHop(join.hops[join.hops.length - 1], outer, lifted, tests);
  const { path, query, names } = planWay({ hops: join.hops, unscoped: lifted }, target, outer, before);
  return {
    ...hop,
    picked: { path, query: { ...query, order: planOrder(orderOfRelation(join), names), limit: unseen(1) } },
  };
}

/** Gives the rows at the end of a relation, from the tests of the rows before them. */
type Target = (before: readonly Sql[]) => Rows;

/** How one call follows a relation. */
export interface Way {
  readonly hops: readonly Hop[];
  /** The scopes of the target that the call lifts. */
  readonly unscoped: readonly string[];
  readonly followsSteps?: boolean;
}

/**
 * Plans the way to the rows `target`, with the rows of each table that lies between the owner and them.
 * @param before The tests that the owner passes.
 */
export function planWay(way: Way, target: Target, outer: Outer, before: readonly Sql[]): Rows & { path: Path } {
  const { unscoped, followsSteps } = way;
  const links: Query[] = [];
  const hops = way.hops.map((hop, i) => {
    const isLast = i === way.hops.length - 1;
    const planned: PlannedHop = hop.picks ? withPicked(hop, hop.picks, isLast ? unscoped : NONE, outer, before) : hop;
    // The row that is picked has passed the tests of the query that picks it.
    if (planned.picked) before = planned.picked.query.tests;
    if (isLast) return planned;
    const { query, names } = handOn(hop, rowsOfHop(hop, outer, NONE_LIFTED, before), before);
    links.push(
      followsSteps && hop.step ? { ...query, order: planOrder(orderOfStep(hop), withAround(names, IN_STEP)) } : query,
    );
    before = query.tests;
    return planned;
  });
  const rows = handOn(hops[links.length], target(before), before);
  // From a table that all tenants share, the tenant is first named at the end of the way.
  for (let i = links.length - 1; i >= 0 && !hops[i + 1].picked; i--) {
    const { from, to } = hops[i + 1];
    const known = fixedFields(links[i].tests);
    const tests = testsHandedOn({ from: to, to: from }, links[i].alias, (links[i + 1] ?? rows.query).tests);
    links[i] = narrowed(
      links[i],
      tests.filter(({ column }) => !known.has(column as Field)),
    );
  }
  return { ...rows, path: { hops, links, followsSteps } };
}

/** The rows that meet `where` and are related to the row of `outer`. */
export function relatedRows(
  join: Join,
  where: unknown,
  unscoped: readonly string[],
  outer: Namespace,
  relate = joinedOnce,
): Rows {
  const hops = hopsOf(join);
  relationsRead++;
  const target: Target = (before) =>
    rowsOf({ table: join.target, unscoped }, where, outer, hops[hops.length - 1], before);
  const { path, query, names } = planWay({ hops, unscoped }, target, outer, outer.tests);
  return { query: relatedTo(query, path, startAt(outer.alias), relate), names };
}

function someRelated(join: Join, where: unknown, outer: Namespace): Sql {
  return compose`(${renderSelect(relatedRows(join, where, NONE_LIFTED, outer, joinedTo).query)})`;
}
