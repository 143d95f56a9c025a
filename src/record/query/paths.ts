// Values that a row has through its relations, and the paths such as `charge.metric.code` that name them.
import { UsageError } from '../../errors.js';
import { compose, type Sql } from '../../sql/compose.js';
import { deeper, Expression, expressionOf, hasKey, type Keyed, type Namespace } from '../../where/expression.js';
import type { Field } from '../table/field.js';
import { joinThrough, picksOne } from '../table/joins.js';
import { NONE_LIFTED } from '../table/scope.js';
import { type Join, perTable, Table } from '../table/table.js';
import { isLookup, joinedOnce, joinedTo } from './hops.js';
import { Joinable } from './joinable.js';
import { renderSelect } from './render.js';
import { relatedRows } from './rows.js';

/** The related rows that a value is worked out from. */
export interface Over {
  readonly join: Join;
  readonly where: unknown;
  readonly unscoped: readonly string[];
}

/** The query of one value that is worked out from the related rows. */
export function selectOver(
  { join, where, unscoped }: Over,
  value: Expression,
  names: Namespace,
  relate = joinedOnce,
): Sql {
  const { query, names: inner } = relatedRows(join, where, unscoped, deeper(names), relate);
  return renderSelect({ ...query, columns: [{ sql: value.sqlIn(inner) }] });
}

/** A field of the one related row, or NULL if there is none. */
export function fieldOver(over: Over, field: Field, key: string, label: string): Keyed {
  const traits = { key, isPrivate: field.isPrivate, typedBy: field };
  // A join would repeat a row that has several related ones, where a sub-query fails.
  const canJoin = !picksOne(over.join) && over.join.hops.every(isLookup);
  return (
    canJoin
      ? new Joinable(label, field.options, (names) => selectOver(over, field, names, joinedTo), traits)
      : new Expression(label, field.options, (names) => compose`(${selectOver(over, field, names)})`, traits)
  ) as Keyed;
}

const MAX_STEPS = 32;

/** The relation that goes through these, each of which has one row. */
function joinOfSteps(table: Table, steps: readonly string[]): Join {
  if (steps.length > MAX_STEPS) throw new UsageError(`A path can have ${MAX_STEPS} relations.`);
  let target = table;
  for (const step of steps) {
    const join = target.requireRelation(step);
    if (join.many) throw new UsageError(`${join.label} has many rows, and a path goes through relations with one.`);
    target = join.target;
  }
  if (steps.length === 1) return table.requireRelation(steps[0]);
  return joinThrough(table, `${table.name}.${steps.join('.')}`, false, {
    target: () => target.recordClass,
    through: steps,
  });
}

/** What `over` names: a relation, or a path of them. */
export function joinAt(table: Table, over: unknown): Join {
  const isPath = typeof over === 'string' && over.includes('.') && !table.relationKeys.includes(over);
  return isPath ? joinOfSteps(table, over.split('.')) : table.requireRelation(over);
}

const MAX_PATHS = 1000;

/** A path is one expression each time that a call names it, so that its table is joined once. */
const pathsOf = perTable(() => new Map<string, Keyed>());

/** What a key in an order or among the groups names: a field, a computed value or a path. */
export function valueAt(keys: Pick<Namespace, 'source' | 'computed'>, key: unknown): Expression {
  const { source: table } = keys;
  if (typeof key !== 'string' || !key.includes('.') || !(table instanceof Table) || hasKey(keys, key))
    return expressionOf(keys, key);
  const paths = pathsOf(table);
  if (!paths.has(key)) {
    const steps = key.split('.');
    const over = { join: joinOfSteps(table, steps.slice(0, -1)), where: {}, unscoped: NONE_LIFTED };
    if (paths.size >= MAX_PATHS) paths.clear();
    paths.set(key, fieldOver(over, over.join.target.field(steps.at(-1)), key, `${table.name}.${key}`));
  }
  return paths.get(key)!;
}
