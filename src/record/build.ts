// Makes loaded records from rows in text form.
import type { RowReader } from '../connection/driver.js';
import type { Origin } from '../connection/route.js';
import { FIELD_HEADER, fieldEnd, isNullField, unpack } from '../connection/wire.js';
import type { Field } from './field.js';
import { type Model, perModel } from './model.js';
import { setState, type Snapshot, type Values } from './state.js';

type Builder<Row> = (row: Row, origin: Origin) => Values;

/** Takes any snapshot, and leaves the fields that it lacks unset. */
export function buildRecord(model: Model, row: Snapshot, origin: Origin | undefined): Values {
  const record = new model.recordClass();
  for (const field of model.fields) {
    const text = row[field.index];
    if (text !== undefined) record[field.key] = field.decode(text);
  }
  setState(record, row, origin);
  return record;
}

/** Straight-line code for one class, in which each store and each decoder call sees one shape only. */
function generate(
  model: Model,
  valueOf: (field: Field) => string,
  fallback: Builder<never>,
): Builder<Snapshot | string> {
  const stores = model.fields.map((field) => `record[${JSON.stringify(field.key)}] = ${valueOf(field)};`);
  const codecs = model.fields.map(
    ({ index }) => `decode${index} = codecs[${index}].decode, part${index} = codecs[${index}].decodePart`,
  );
  // The fallback fails in the same way, and names the field.
  const body = `'use strict'; const ${codecs.join(', ')};
    return function build(row, origin) {
      const record = new Class();
      let text, start, end = 0;
      try { ${stores.join('\n')} } catch { return fallback(row, origin); }
      setState(record, row, origin);
      return record;
    }`;
  const scope = {
    Class: model.recordClass,
    codecs: model.fields.map(({ codec }) => codec),
    fallback,
    setState,
    fieldEnd,
    isNullField,
  };
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- keys enter the source only as JSON strings
    const link = new Function(...Object.keys(scope), body) as (...args: unknown[]) => Builder<Snapshot | string>;
    return link(...Object.values(scope));
  } catch (error) {
    // Thrown under --disallow-code-generation-from-strings.
    if ((error as Error).name === 'EvalError') return fallback as Builder<Snapshot | string>;
    throw error;
  }
}

function fromArray({ index }: Field): string {
  return `(text = row[${index}]) === null ? null : decode${index}(text)`;
}

function fromPacked({ index, codec }: Field): string {
  const value = codec.decodePart ? `part${index}(row, start, end)` : `decode${index}(row.slice(start, end))`;
  return `(end = fieldEnd(row, (start = end + ${FIELD_HEADER})), isNullField(row, start) ? null : ${value})`;
}

const buildersOf = perModel((model) => ({
  array: generate(model, fromArray, (row: Snapshot, origin) => buildRecord(model, row, origin)),
  packed: generate(model, fromPacked, (row: string, origin) => buildRecord(model, unpack(row), origin)),
}));

/** Reads rows that start with every field, in order. */
export function recordReader(model: Model, origin: Origin): RowReader<Values> {
  const { array, packed } = buildersOf(model);
  const read: RowReader<Values> = (raw) => array(raw, origin);
  read.packed = (row) => packed(row, origin);
  return read;
}
