// What a query of a relation's target needs in order to be that of one record.
import { keyColumns, relatedTo, type Start } from '../../record/query/hops.js';
import { Joinable } from '../../record/query/joinable.js';
import { sampleOf } from '../../record/query/key-list.js';
import { PLACE, selectPlace } from '../../record/query/link-keys.js';
import { newQuery } from '../../record/query/query.js';
import { declaredTests, planWay, type Way } from '../../record/query/rows.js';
import { hopsOf } from '../../record/table/joins.js';
import { compose, privateAs, Slot, type Sql, typedLike } from '../../sql/compose.js';
import type { Namespace } from '../../where/expression.js';
import { Predicate } from '../../where/nodes.js';
import { referenceTo } from '../parent-key.js';
import type { Owner } from './kind.js';

function startOf({ table, record, join }: Owner): Start {
  const texts = referenceTo(record, table, join.from, join.label);
  return {
    columnOf: (field) =>
      privateAs(field, compose`(${typedLike(sampleOf(field), new Slot(texts[join.from.indexOf(field)], field))})`),
  };
}

/** The way to the rows of `names`, of which it asks `tests`. */
function wayTo({ join }: Owner, way: Way, names: Namespace, tests: Sql[]): ReturnType<typeof planWay> {
  return planWay(way, () => ({ query: newQuery(join.target, names.alias, tests), names }), names, []);
}

/**
 * The condition that a row of the relation's target is related to the record.
 * @param unscoped The scopes of the target that the call lifts, which bear on the row that the relation picks.
 */
export function isRelatedTo(owner: Owner, unscoped: readonly string[]): Predicate {
  const [start, hops] = [startOf(owner), hopsOf(owner.join)];
  const record = { table: owner.table.sql, alias: '', refusedIn: `${owner.join.label} when it is reached by related` };
  return new Predicate((own) => {
    const names = { ...own, reach: [record, ...own.reach] };
    const declared = declaredTests(owner.join.target, hops[hops.length - 1].where, names);
    const { query, path } = wayTo(owner, { hops, unscoped }, names, declared);
    return [...relatedTo(query, path, start).tests];
  });
}

/** The place of a related row in the order of the relation's steps. */
export function placeIn(owner: Owner, unscoped: readonly string[]): Joinable {
  const { label, hops } = owner.join;
  const start = startOf(owner);
  function select(names: Namespace): Sql {
    const { query, path } = wayTo(owner, { hops, unscoped, followsSteps: true }, names, []);
    return selectPlace(query, path, keyColumns(path.hops[0], start));
  }
  return new Joinable(`The place in ${label}`, { type: 'bigint' }, select, { key: PLACE, nullable: false });
}
