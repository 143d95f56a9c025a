// The SQL of a class's scopes and relations, for the server to judge.
import { isList, isPlainObject } from '../../checks.js';
import { DefinitionError, FieldNotFoundError } from '../../errors.js';
import { hasOrder, orderOfRelation, planOrder } from '../../record/query/order.js';
import { newQuery } from '../../record/query/query.js';
import { renderSelect } from '../../record/query/render.js';
import { declaredTests, namesOf, relatedRows, TRIAL } from '../../record/query/rows.js';
import { type NamedScope, NONE_LIFTED } from '../../record/table/scope.js';
import type { Join, Table } from '../../record/table/table.js';
import { compose, type Sql } from '../../sql/compose.js';

/** The server parses this and reads its values, but neither plans nor runs the query. So it needs no settings or grants. */
const unplanned = (query: Sql): Sql => compose`SELECT CASE WHEN false THEN EXISTS (${query}) END`;

/** The conditions that all have to hold. Each is tried by itself, so that one mistake does not hide the next. */
function partsOf(where: unknown): unknown[] {
  if (isList(where)) return where.flatMap(partsOf);
  return isPlainObject(where) ? Object.entries(where).map(([key, value]) => ({ [key]: value })) : [where];
}

/** Whether an error is the class's fault, whatever request there is or is not. */
export const isOfDeclaration = (error: unknown): boolean =>
  error instanceof FieldNotFoundError || error instanceof DefinitionError;

/** For each part of the scope, a function that gives its statement. */
export function statementsOfScope(table: Table, { where }: NamedScope): (() => Sql)[] {
  return partsOf(typeof where === 'function' ? (where as () => unknown)() : where).map((part) => () => {
    const names = namesOf(table, TRIAL);
    return unplanned(renderSelect(newQuery(table, names.alias, declaredTests(table, part, names))));
  });
}

/** The relation with its keys, conditions and order, and without the scopes of its tables. */
export function statementOfRelation(table: Table, join: Join): Sql {
  const owner = namesOf(table, TRIAL);
  const { query, names } = relatedRows(join, {}, NONE_LIFTED, owner);
  const order = hasOrder(join) ? planOrder(orderOfRelation(join), names) : [];
  return unplanned(
    renderSelect(newQuery(table, owner.alias, [compose`EXISTS (${renderSelect({ ...query, order })})`])),
  );
}
