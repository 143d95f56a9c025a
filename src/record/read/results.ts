// What a find makes of each row.
import type { PlainObject } from '../../checks.js';
import { fieldsOf, type RowReader, type ServerRow } from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import { MultipleRowsError, RecordNotFoundError } from '../../errors.js';
import type { Find } from '../query/options.js';
import { buildRecord, recordReader, setComputed, toSnapshot } from '../row/build.js';
import { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

/** Makes the result of one row. A record remembers the origin. */
export type Reader<T = unknown> = (row: ServerRow, origin: Origin) => T;

function objectReader({ returned }: Find): Reader<PlainObject> {
  const values = [...new Set(returned)];
  return (row) => {
    const raw = fieldsOf(row);
    const object: PlainObject = {};
    for (let i = 0; i < values.length; i++) object[values[i].key] = values[i].decode(raw[i]);
    return object;
  };
}

export function readerOf(find: Find): Reader {
  const { table, selected, output } = find;
  if (output === 'value') return (row) => selected[0].decode(fieldsOf(row)[0]);
  if (output === 'object') return objectReader(find);
  if (selected === table.fields) return recordReader(table);
  const fields = selected.map((value) => (value instanceof Field ? value : undefined));
  const computed = find.returned.filter((value) => !(value instanceof Field));
  const positions = computed.map((value) => selected.indexOf(value));
  const readFull = table.fields.every((field) => selected[field.index] === field) ? recordReader(table) : undefined;
  return (row, origin) => {
    const raw = fieldsOf(row);
    const record = readFull
      ? readFull(raw.slice(0, table.fields.length), origin)
      : buildRecord(table, toSnapshot(table, fields, raw), origin);
    if (computed.length > 0)
      setComputed(
        record,
        computed,
        positions.map((at) => raw[at]),
      );
    return record;
  };
}

export function resultReader(find: Find, origin: Origin): RowReader<unknown> {
  const read = readerOf(find);
  return (row) => read(row, origin);
}

export function atMostOne<T>(table: Table, call: string, rows: T[]): T[] {
  if (rows.length <= 1) return rows;
  const remedy = call.includes('Pk')
    ? 'Declare a key that is unique'
    : 'Narrow the condition, or pick one with findOne and orderBy';
  throw new MultipleRowsError(`${table.name}.${call} matched several rows. ${remedy}.`);
}

export function orThrow(table: Table, call: string, rows: unknown[]): unknown {
  if (rows.length === 0) throw new RecordNotFoundError(`${table.name}.${call} matched no row.`);
  return rows[0];
}

export function orNull(_table: Table, _call: string, rows: unknown[]): unknown {
  return rows[0] ?? null;
}
