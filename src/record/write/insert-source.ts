// The rows of an INSERT, as SQL.
import { compose, joined, type Sql } from '../../sql/compose.js';
import { Fragment, valueNow } from '../../sql/fragment.js';
import { unnested } from '../query/key-list.js';
import type { Cell } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { valueSql } from './write-sql.js';

/** Keeps one statement's message, and the server's memory for it, moderate. */
const MAX_CHARACTERS = 16_000_000;

/** What comes before the rows. */
export function insertHead(table: Table, fields: readonly Field[]): string {
  const overriding = fields.some(({ options }) => options.generated) ? ' OVERRIDING SYSTEM VALUE' : '';
  return `INSERT INTO ${table.sql} (${fields.map(({ sql }) => sql).join(', ')})${overriding}`;
}

/** Whether each column can travel as one array, which spares the server from parsing a tuple per row. */
export function isColumnar(fields: readonly Field[], rows: readonly Cell[][]): boolean {
  const isPlain = (field: Field): boolean =>
    !field.array &&
    field.abilities.travelsInArray &&
    rows.every((row) => typeof row[field.index] === 'string' || row[field.index] === null);
  const isNow = (field: Field): boolean => rows.every((row) => row[field.index] === valueNow);
  return rows.length > 1 && fields.some(isPlain) && fields.every((field) => isPlain(field) || isNow(field));
}

export function columnarSource(fields: readonly Field[], rows: readonly Cell[][]): Sql {
  const columns = fields.map((field) => {
    if (rows[0][field.index] === valueNow) return valueSql({ field, value: valueNow });
    const texts = rows.map((row) => row[field.index] as string | null);
    return unnested(field, texts);
  });
  return compose`SELECT ${joined(columns)}`;
}

export function tupleSource(fields: readonly Field[], rows: readonly Cell[][]): Sql {
  const cell = (field: Field, value: Cell): Sql => (value === undefined ? 'DEFAULT' : valueSql({ field, value }));
  const tuples = rows.map((row) => joined(fields.map((field) => cell(field, row[field.index]))));
  return compose`VALUES (${joined(tuples, '), (')})`;
}

export function* chunks(rows: readonly Cell[][], maxParameters: number): Generator<Cell[][]> {
  let [start, characters, parameters] = [0, 0, 0];
  for (let i = 0; i < rows.length; i++) {
    let [needed, length] = [0, 0];
    for (const cell of rows[i]) {
      if (cell && !(cell instanceof Fragment)) length += cell.length;
      needed += cell === undefined ? 0 : cell instanceof Fragment && cell !== valueNow ? cell.values.length : 1;
    }
    if (i > start && (parameters + needed > maxParameters || characters + length > MAX_CHARACTERS)) {
      yield rows.slice(start, i);
      [start, characters, parameters] = [i, 0, 0];
    }
    parameters += needed;
    characters += length;
  }
  yield rows.slice(start);
}
