// Turns a class into rows to select from. Every read, and the condition of every bulk write, starts here.
import { DefinitionError } from '../../errors.js';
import { compose, markValues, type Sql } from '../../sql/compose.js';
import { compileTests } from '../../where/compile.js';
import type { Expression, Keyed, Namespace } from '../../where/expression.js';
import { hopsOf } from '../table/joins.js';
import { type NamedScope, NONE_LIFTED } from '../table/scope.js';
import type { Hop, Join, Table } from '../table/table.js';
import { testsHandedOn } from './fixed-keys.js';
import { joinedTo, ownedBy, relatedTo, startAt } from './hops.js';
import { Joinable } from './joinable.js';
import { orderOfRelation, orderOfStep, planOrder } from './order.js';
import { needsOwnName, onOwnRow } from './own-row.js';
import { narrowed, newQuery, type Path, type PlannedHop, type Query } from './query.js';
import { read, type Rows } from './readings.js';
import { renderSelect } from './render.js';
import { unseen } from './steering.js';

/** What a query needs to know of the statement around it. */
export type Outer = Pick<Namespace, 'aliases' | 'depth' | 'isTrial'>;

const NONE: readonly never[] = [];

/** For rows that keep the name of their table, in a statement that has other tables too. */
export const AMONG_OTHERS: Outer = { aliases: NONE, depth: 0, isTrial: false };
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
}

function freeAlias({ ownName }: Table, taken: readonly string[]): string {
  let alias = ownName;
  for (let number = taken.length; taken.includes(alias); number++) alias = `pgrecord_${number}`;
  return alias;
}

/**
 * The names of a table's rows. Inside a statement on a table of the same name, the table gets an alias.
 * @param outer Undefined where no other table is in reach.
 */
export function namesOf(table: Table, outer?: Outer, computed: readonly Keyed[] = NONE): Namespace {
  const { aliases, depth, isTrial } = outer ?? AMONG_OTHERS;
  const alias = freeAlias(table, aliases);
  // If such a column were missing, its bare name would mean the whole row.
  const prefix = outer || table.keysByColumn.has(table.tableName) ? `${alias}.` : '';
  function relation(key: string): ReturnType<Namespace['relation']> {
    const join = table.relation(key);
    return join && ((where, names) => someRelated(join, where, names));
  }
  const [all, written] = [[...aliases, alias], new Map<Expression, Sql>()];
  return {
    table,
    source: table,
    computed,
    aliases: all,
    alias,
    prefix,
    tests: NONE,
    depth,
    isTrial,
    written,
    relation,
  };
}

/**
 * The tests of a condition that a scope or relation declares. They mean the same wherever in a statement they stand,
 * since they are written as if no table were around theirs.
 */
export function declaredTests(table: Table, where: unknown, names: Namespace): Sql[] {
  const { alias } = names;
  const aliases = alias === table.ownName ? [alias] : [table.ownName, alias];
  const tests = compileTests(where, { ...names, computed: NONE, aliases });
  // Next to a key, these values only filter the one row. Mark them as not affecting the plan, so a lookup stays
  // prepared.
  markValues(tests, false);
  return needsOwnName(tests, names) ? [onOwnRow(names, tests)] : tests;
}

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

function readRows(view: View, where: unknown, outer: Outer | undefined, hop: Hop | undefined): Rows {
  const { table, unscoped = NONE_LIFTED, computed, joined = NONE } = view;
  const names = namesOf(table, outer ?? (joined.length > 0 ? AMONG_OTHERS : undefined), computed);
  joined.forEach((value, i) => names.written.set(value, Joinable.columnAt(i)));
  const tests = compileTests(where, names);
  if (unscoped !== ALL_LIFTED && !names.isTrial) {
    for (const scope of table.scopes) {
      if (!unscoped.includes(scope.name) && !hop?.unscoped.includes(scope.name))
        tests.push(...testsOfScope(table, scope, names));
    }
  }
  if (hop) tests.push(...declaredTests(table, hop.where, names));
  names.tests = tests;
  const query = newQuery(table, names.alias, tests);
  return {
    query: joined.length > 0 ? { ...query, joins: joined.map((value, i) => value.joinAt(i, names)) } : query,
    names,
  };
}

/**
 * The rows of a class that are in its scopes and meet a condition.
 * @param hop The hop that leads to them, with its own condition and the scopes that it lifts.
 */
export function rowsOf(view: View, where: unknown, outer?: Outer, hop?: Hop): Rows {
  // A reading may be kept, and a whole namespace would bring its values along.
  const around = outer && { aliases: outer.aliases, depth: outer.depth, isTrial: outer.isTrial };
  return read(readRows.bind(undefined, view, where, around, hop));
}

/** As `rowsOf`, for all the rows that a hop can lead to. They keep the name of their table. */
export function rowsOfHop(hop: Hop, outer = AMONG_OTHERS, unscoped = NONE_LIFTED): Rows {
  return rowsOf({ table: hop.table, unscoped }, {}, { ...outer, aliases: NONE }, hop);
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
  const target = rowsOfHop(join.hops[join.hops.length - 1], outer, lifted);
  const { path, query, names } = planWay({ hops: join.hops, unscoped: lifted }, target, outer, before);
  return {
    ...hop,
    picked: { path, query: { ...query, order: planOrder(orderOfRelation(join), names), limit: unseen(1) } },
  };
}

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
export function planWay(way: Way, target: Rows, outer: Outer, before: readonly Sql[]): Rows & { path: Path } {
  const { unscoped, followsSteps } = way;
  const links: Query[] = [];
  const hops = way.hops.map((hop, i) => {
    const isLast = i === way.hops.length - 1;
    const planned = hop.picks ? withPicked(hop, hop.picks, isLast ? unscoped : NONE, outer, before) : hop;
    if (isLast) return planned;
    const { query, names } = handOn(hop, rowsOfHop(hop, outer), before);
    links.push(followsSteps && hop.step ? { ...query, order: planOrder(orderOfStep(hop), names) } : query);
    before = query.tests;
    return planned;
  });
  return { ...handOn(hops[links.length], target, before), path: { hops, links, followsSteps } };
}

/** The rows that meet `where` and are related to the row of `outer`. */
export function relatedRows(
  join: Join,
  where: unknown,
  unscoped: readonly string[],
  outer: Namespace,
  relate = ownedBy,
): Rows {
  const hops = hopsOf(join);
  const target = rowsOf({ table: join.target, unscoped }, where, outer, hops[hops.length - 1]);
  const { path, query, names } = planWay({ hops, unscoped }, target, outer, outer.tests);
  return { query: relatedTo(query, path, startAt(outer.alias), relate), names };
}

function someRelated(join: Join, where: unknown, outer: Namespace): Sql {
  return compose`(${renderSelect(relatedRows(join, where, NONE_LIFTED, outer, joinedTo).query)})`;
}
