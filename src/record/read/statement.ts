// Makes a statement of SQL that pgrecord wrote.
import { type Output, outputOf } from '../../connection/statement/output.js';
import { maskedAmong, type Numbered, numbered, type Sql } from '../../sql/compose.js';
import type { Find } from '../query/options.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

/**
 * The guards (see `Statement.guards`) of the columns that values are bound for. Undefined if we cannot tell which.
 * @param described The fields that are plain columns of the result. The server itself notices if their types change.
 */
export function guardsOf({ slots, hasRawValues }: Numbered, described: readonly object[]): string[] | undefined {
  if (hasRawValues) return undefined;
  const columns = new Map<string, Set<string>>();
  for (const { typedBy } of slots) {
    for (const field of typedBy instanceof Field ? [typedBy] : ((typedBy as Table | undefined)?.fields ?? [])) {
      const { sql } = field.table;
      if (!described.includes(field)) columns.set(sql, (columns.get(sql) ?? new Set<string>()).add(field.sql));
    }
  }
  return Array.from(columns, ([table, names]) => `SELECT ${[...names].sort().join(', ')} FROM ${table}`);
}

export interface Written {
  readonly text: string;
  readonly values: Numbered['values'];
  readonly masked: readonly number[] | undefined;
  readonly guards: readonly string[] | undefined;
  readonly table: Table;
}

export function toStatement(table: Table, sql: Sql, described: readonly Field[] = []): Written {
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
