// Makes loaded records from rows in text form.
import type { Origin } from '../connection/route.js';
import { textCodec } from '../types/text.js';
import { type Model, perModel } from './model.js';
import { setState, type Snapshot, type Values } from './state.js';

type Builder = (row: Snapshot, origin: Origin | undefined, packed?: string) => Values;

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
function generate(model: Model, fallback: Builder): Builder {
  const stores = model.fields.map(({ key, index, codec }) => {
    const value =
      codec === textCodec ? `row[${index}]` : `(text = row[${index}]) === null ? null : decode${index}(text)`;
    return `record[${JSON.stringify(key)}] = ${value};`;
  });
  const decoders = model.fields.map(({ index }) => `decode${index}`);
  // The fallback fails in the same way, and names the field.
  const body = `'use strict'; return function build(row, origin, packed) {
    const record = new Class();
    let text;
    try { ${stores.join('\n')} } catch { return fallback(row, origin); }
    setState(record, packed ?? row, origin);
    return record;
  }`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- keys enter the source only as JSON strings
  const link = new Function('Class', 'setState', 'fallback', ...decoders, body) as (...args: unknown[]) => Builder;
  return link(model.recordClass, setState, fallback, ...model.fields.map(({ codec }) => codec.decode));
}

/** The builder for full rows. */
export const builderOf = perModel((model): Builder => {
  const fallback: Builder = (row, origin) => buildRecord(model, row, origin);
  try {
    return generate(model, fallback);
  } catch (error) {
    // Thrown under --disallow-code-generation-from-strings.
    if ((error as Error).name === 'EvalError') return fallback;
    throw error;
  }
});
