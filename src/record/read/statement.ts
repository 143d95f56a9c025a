// Makes a statement of SQL that pgrecord wrote.
import type { Guard } from '../../connection/session/prepared.js';
import { type Output, outputOf } from '../../connection/statement/output.js';
import { maskedAmong, type Numbered, numbered, type Sql } from '../../sql/compose.js';
import { checkFind, type Find } from '../query/options.js';
import { planFind } from '../query/plan.js';
import { renderSelect } from '../query/render.js';
import { ALL_LIFTED, rowsOf } from '../query/rows.js';
import { Field } from '../table/field.js';
import { KeyCondition } from '../table/keys.js';
import { perTable, Table, tableOf } from '../table/table.js';

/** SQL that selects the full row whose key is in `$1` onwards, whatever the scopes. */
export const lookupTextOf = perTable((table) => {
  const find = { ...checkFind(table, {}), order: [], unscoped: ALL_LIFTED };
  return numbered(renderSelect(planFind(find, rowsOf(find, new KeyCondition(table, table.key.map(String)))))).text;
});

/**
 * The guards (see `Statement.guards`) of the columns that values are bound for. Undefined if we cannot tell which.
 * @param described The fields that are plain columns of the result. The server itself notices if their types change.
 */
export function guardsOf({ slots, hasRawValues }: Numbered, described: readonly object[]): Guard[] | undefined {
  if (hasRawValues) return undefined;
  const columns = new Map<Table, Set<string>>();
  for (const { typedBy } of slots) {
    for (const field of typedBy instanceof Field ? [typedBy] : typedBy instanceof Table ? typedBy.fields : []) {
      const table = tableOf(field.table.recordClass);
      if (!described.includes(field)) columns.set(table, (columns.get(table) ?? new Set<string>()).add(field.sql));
    }
  }
  return Array.from(columns, ([table, names]) => [
    `SELECT ${[...names].sort().join(', ')} FROM ${table.sql}`,
    lookupTextOf(table),
  ]);
}

export interface WrittenStatement {
  readonly text: string;
  readonly values: Numbered['values'];
  readonly masked: readonly number[] | undefined;
  readonly guards: readonly Guard[] | undefined;
  readonly table: Table;
}

export function toStatement(table: Table, sql: Sql, described: readonly Field[] = []): WrittenStatement {
  const result = numbered(sql);
  const { text, values, slots } = result;
  return { text, values, masked: maskedAmong(slots), guards: guardsOf(result, described), table };
}

/** Which of the values that a find selects, and that its includes do, depend on the session's output settings. */
export function outputOfFind({ table, selected, includes }: Find): Output {
  let { dates, floats } = selected.every((value) => value instanceof Field)
    ? table.output
    : outputOf(selected.map(({ type }) => type));
  for (const include of includes) {
    const inner = outputOfFind(include.find);
    dates ||= inner.dates;
    floats ||= inner.floats;
  }
  return { dates, floats };
}
