// Makes loaded records from rows. Outside the driver, only this file knows how a row is packed.
import {
  FIELD_HEADER,
  fieldEnd,
  fieldsOf,
  isNullField,
  type RawRow,
  type ServerRow,
} from '../../connection/driver/rows.js';
import type { Origin } from '../../connection/route/route.js';
import { isRowText, rowTextEnd, rowTextField } from '../../types/row-text.js';
import type { Field } from '../table/field.js';
import { perTable, type Table } from '../table/table.js';
import { compile } from './compile.js';
import { assign, type ComputedColumn, computedOf, extrasOf, setState, type Snapshot, type Values } from './state.js';

type Builder<Row> = (row: Row, origin: Origin) => Values;

/** Takes any snapshot, and leaves the fields that it lacks unset. */
export function buildRecord(table: Table, row: Snapshot, origin: Origin | undefined): Values {
  const record = new table.recordClass() as Values;
  for (const field of table.fields) {
    const text = row[field.index];
    if (text !== undefined) record[field.key] = field.decode(text);
    // The constructor's default would be saved over the stored value.
    else if (record[field.key] !== undefined) assign(record, field.key, undefined);
  }
  setState(record, row, origin);
  return record;
}

/** Straight-line code for one class, in which each store and each decoder call sees one shape only. */
function generate(
  table: Table,
  valueOf: (field: Field) => string,
  fallback: Builder<never>,
): Builder<Snapshot | string> {
  const stores = table.fields.map((field) => `record[${JSON.stringify(field.key)}] = ${valueOf(field)};`);
  const codecs = table.fields.map(
    ({ index }) => `decode${index} = codecs[${index}].decode, part${index} = codecs[${index}].decodePart`,
  );
  // The fallback fails in the same way, and names the field.
  const body = `const ${codecs.join(', ')};
    return function build(row, origin) {
      const record = new Class();
      let text, start, end = 0;
      try { ${stores.join('\n')} } catch { return fallback(row, origin); }
      setState(record, row, origin);
      return record;
    }`;
  const bindings = {
    Class: table.recordClass,
    codecs: table.fields.map(({ codec }) => codec),
    fallback,
    setState,
    fieldEnd,
    isNullField,
    rowTextEnd,
    rowTextField,
  };
  return compile(body, bindings) ?? (fallback as Builder<Snapshot | string>);
}

function fromArray({ index }: Field): string {
  return `(text = row[${index}]) === null ? null : decode${index}(text)`;
}

function fromPacked({ index, codec }: Field): string {
  const value = codec.decodePart ? `part${index}(row, start, end)` : `decode${index}(row.slice(start, end))`;
  return `(end = fieldEnd(row, (start = end + ${FIELD_HEADER})), isNullField(row, start) ? null : ${value})`;
}

function fromRowText({ index, codec }: Field): string {
  const whole = `decode${index}(rowTextField(row, start, end))`;
  const value = codec.decodePart ? `row[start] === '"' ? ${whole} : part${index}(row, start, end)` : whole;
  return `(end = rowTextEnd(row, (start = end + 1))) === start ? null : ${value}`;
}

/** A record of the shape that loaded ones have. While one lives, V8 keeps the code that it optimized for them. */
function sampleOf(table: Table): Values {
  return buildRecord(
    table,
    table.fields.map(() => null),
    undefined,
  );
}

const buildersOf = perTable((table) => {
  const byLoop = (row: ServerRow, origin: Origin): Values => buildRecord(table, fieldsOf(row), origin);
  return {
    sample: sampleOf(table),
    array: generate(table, fromArray, byLoop),
    packed: generate(table, fromPacked, byLoop),
    rowText: generate(table, fromRowText, byLoop),
  };
});

/** Reads rows that start with every field, in order. */
export function recordReader(table: Table): Builder<ServerRow> {
  const { array, packed, rowText } = buildersOf(table);
  return (row, origin) => (typeof row !== 'string' ? array : isRowText(row) ? rowText : packed)(row, origin);
}

/** Puts the columns of a row in field order. A column without a field is dropped. */
export function toSnapshot(table: Table, fields: readonly (Field | undefined)[], raw: RawRow): Snapshot {
  const snapshot = table.fields.map((): string | null | undefined => undefined);
  fields.forEach((field, i) => field && (snapshot[field.index] = raw[i]));
  return snapshot;
}

/** Gives a record its computed values. A private one is not enumerable, which keeps it out of logs and spreads. */
export function setComputed(record: Values, columns: readonly ComputedColumn[], texts: RawRow): void {
  extrasOf(record).computed = columns;
  columns.forEach((column, i) => {
    const value = column.decode(texts[i]);
    if (column.isPrivate) Object.defineProperty(record, column.key, { value, writable: true, configurable: true });
    else record[column.key] = value;
  });
}

/** For a record that now stands for another row. */
export function dropComputed(record: Values): void {
  for (const { key } of computedOf(record)) delete record[key];
  extrasOf(record).computed = undefined;
}
