// Lets the application's SQL name its table where the statement knows that table by an alias, or has a second row of it.
import { compose, rawTextsIn, type Sql } from '../../sql/compose.js';
import { namesIn } from '../../sql/statements.js';
import { allOf } from '../../where/compile.js';
import type { Namespace } from '../../where/expression.js';

type Place = Pick<Namespace, 'table' | 'alias'>;

/** Whether the application's SQL names the table, and the table has an alias here. */
export function needsOwnName(sql: Sql, { table, alias }: Place): boolean {
  const { ownName, tableName } = table;
  return alias !== ownName && rawTextsIn(sql).some((text) => namesIn(text).includes(tableName));
}

/** A FROM item with just the row, under the name of its table. */
export function ownRow({ table, alias }: Place): string {
  return `(SELECT ${alias}.*) AS ${table.ownName}`;
}

/** Tests the row, in a place where a bare column or the table's name would otherwise mean another. */
export function onOwnRow(place: Place, tests: readonly Sql[]): Sql {
  return compose`EXISTS (SELECT 1 FROM ${ownRow(place)} WHERE ${allOf(tests)})`;
}
