// Turns a class into rows to select from. Every read, and the condition of every bulk write, starts here.
import { compose, type Sql } from '../../sql/compose.js';
import { compileTests } from '../../where/compile.js';
import type { Keyed, Namespace } from '../../where/expression.js';
import type { Hop, Join, Table } from '../table/table.js';
import { columnsOf, joinedTo, ownedBy } from './hops.js';
import { newQuery, type Path, type Query } from './query.js';
import { renderSelect } from './render.js';

/** What a query needs to know of the statement around it. */
export type Outer = Pick<Namespace, 'aliases' | 'depth'>;

const TOP: Outer = { aliases: [], depth: 0 };

export interface Rows {
  /** It has no columns yet. */
  readonly query: Query;
  /** For the columns, order and further tests of the query. */
  readonly names: Namespace;
}

/** The names of a table's rows. Inside a statement on a table of the same name, the table gets an alias. */
export function namesOf(table: Table, outer = TOP, computed: readonly Keyed[] = []): Namespace {
  const { aliases, depth } = outer;
  const alias = aliases.includes(table.ownName) ? `pgrecord_${aliases.length}` : table.ownName;
  function relation(key: string): ReturnType<Namespace['relation']> {
    const join = table.relation(key);
    return join && ((where, names) => someRelated(join, where, names));
  }
  return { table, source: table, computed, aliases: [...aliases, alias], depth, written: new Map(), relation };
}

/** The rows of a class that meet a condition. */
export function rowsOf(table: Table, where: unknown, outer?: Outer, computed?: readonly Keyed[]): Rows {
  const names = namesOf(table, outer, computed);
  return { query: newQuery(table, names.aliases.at(-1)!, compileTests(where, names)), names };
}

/** The hops of a relation, with the rows of each table that lies between the owner and the target. */
export function pathOf({ hops }: Join, { depth } = TOP): Path {
  const linkRows = ({ table, where }: Hop): Query => rowsOf(table, where, { aliases: [], depth }).query;
  return { hops, links: hops.slice(0, -1).map(linkRows) };
}

/** The condition on the target of a relation: that of its last hop, and `where`. */
export function targetCondition({ hops }: Join, where: unknown): unknown {
  return [hops.at(-1)!.where, where];
}

/** The rows that meet `where` and are related to the row of `outer`. */
export function relatedRows(join: Join, where: unknown, outer: Namespace, relate = ownedBy): Rows {
  const { query, names } = rowsOf(join.target, targetCondition(join, where), outer);
  return { query: relate(query, pathOf(join, outer), columnsOf(outer.aliases.at(-1)!, join.from)), names };
}

function someRelated(join: Join, where: unknown, outer: Namespace): Sql {
  return compose`(${renderSelect(relatedRows(join, where, outer, joinedTo).query)})`;
}
