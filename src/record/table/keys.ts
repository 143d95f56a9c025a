import { isPlainObject } from '../../checks.js';
import { InvalidValueError } from '../../errors.js';
import { columnArray, type Parameters, typedLike } from '../../sql/parameters.js';
import { arrayLiteral } from '../../types/array-text.js';
import { Predicate } from '../../where/nodes.js';
import { comparable } from '../../where/operands.js';
import type { Field } from './field.js';
import type { Table } from './table.js';

/** Encodes the argument of a call by key. It is only ever data: a value, or an object of values for a composite key. */
export function encodeKey(table: Table, key: unknown, call: string): string[] {
  const fields = table.requireKey(call);
  if (fields.length > 1 && (!isPlainObject(key) || Object.keys(key).length !== fields.length)) {
    const keys = fields.map((field) => field.key).join(', ');
    throw new InvalidValueError(`${table.name}.${call}: the key is an object with exactly these fields: ${keys}.`);
  }
  return fields.map((field) => encodeKeyPart(field, fields.length > 1 ? Reflect.get(key as object, field.key) : key));
}

export function encodeKeyPart(field: Field, value: unknown): string {
  if (value === null || value === undefined)
    throw new InvalidValueError(`${field.label}: the key has no value.`, { field: field.key });
  return field.encode(value)!;
}

/** `"a" = $n AND "b" = $n+1`, for the key's values from parameter `first` on. */
export function keyTest(table: Table, first: number): string {
  const tests = table.key.map((field, i) => {
    const parameter = `$${first + i}`;
    return `${comparable(field)} = ${field.type === 'other' ? typedLike(field.sql, parameter) : parameter}`;
  });
  return tests.join(' AND ');
}

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';

/** The field, if a condition is a value for one field that is unique or the whole primary key, and nothing else. */
export function soleKeyIn(table: Table, where: unknown): Field | undefined {
  if (!isPlainObject(where)) return undefined;
  const keys = Object.keys(where);
  if (keys.length !== 1 || !isScalar(where[keys[0]]) || !table.hasField(keys[0])) return undefined;
  const field = table.field(keys[0]);
  const isKey = field.options.unique || (table.key.length === 1 && table.key[0] === field);
  return isKey && Object.getOwnPropertySymbols(where).length === 0 ? field : undefined;
}

/** Whether a condition is the primary key or one unique field and nothing else, so that its plan cannot depend on values. */
export function isByKey(table: Table, where: unknown): boolean {
  if (where instanceof KeyCondition || soleKeyIn(table, where)) return true;
  if (table.key.length < 2 || !isPlainObject(where)) return false;
  const keys = Object.keys(where);
  return keys.length === table.key.length && table.key.every(({ key }) => keys.includes(key) && isScalar(where[key]));
}

/** The column of `keyList` that holds each key's position, from 1. */
export const KEY_POSITION = 'pgrecord_position';

/**
 * A FROM item with one row for each of `keys`, and the names of its columns. Joining to it lets the server decide
 * which keys are equal, as only it can for `citext` or `numeric`.
 */
export function keyList(
  table: Table,
  fields: readonly Field[],
  keys: readonly (readonly (string | null)[])[],
  parameters: Parameters,
): { from: string; columns: string[] } {
  const columns = fields.map((_, i) => `pgrecord_key_${i}`);
  const names = [...columns, KEY_POSITION].join(', ');
  let rows: string;
  if (fields.some(({ array }) => array)) {
    // PostgreSQL has no arrays of arrays. The first row of a list gives the others their types.
    const samples = fields.map(({ sql }) => `(SELECT ${sql} FROM ${table.sql} WHERE false)`);
    const tuples = keys.map((key, i) => [
      ...key.map((text) => (text === null ? 'NULL' : parameters.bind(text))),
      i + 1,
    ]);
    rows = `(VALUES (${[[...samples, 0], ...tuples].map((tuple) => tuple.join(', ')).join('), (')}) OFFSET 1)`;
  } else {
    const arrays = fields.map((field, i) =>
      columnArray(table.sql, field, parameters.bind(arrayLiteral(keys.map((key) => key[i])))),
    );
    // In a select list, since unnest in FROM would spread a composite value over columns.
    rows = `(SELECT unnest(${arrays.join('), unnest(')}), generate_series(1, ${parameters.bind(String(keys.length))}::int))`;
  }
  const from = `${rows} AS pgrecord_keys (${names})`;
  return { from, columns };
}

/** The condition of a call by key, for the values that `encodeKey` gave. */
export class KeyCondition extends Predicate {
  constructor(table: Table, key: readonly string[]) {
    super(({ parameters }) => keyTest(table, parameters.values.push(...key) - key.length + 1));
  }
}
