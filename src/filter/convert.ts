// Checks and converts the values of a request, so that the server accepts whatever passes.
import { isIP } from 'node:net';
import { FilterError } from '../errors.js';
import type { Column } from '../types/column.js';
import { codecOf, type ColumnType } from '../types/column-types.js';
import { fitsNumber } from '../types/numbers.js';
import { LIMITS } from './limits.js';

/** `read` returns the value for the where builder, or undefined to refuse. The type's codec then checks it too. */
interface Reader {
  /** Fields of one family can be compared with each other. */
  family: string;
  expected: string;
  read(value: unknown): unknown;
}

const DECIMAL = /^[+-]?(?:\d{1,200}(?:\.\d{0,200})?|\.\d{1,200})(?:e[+-]?\d{1,3})?$/i;
const UUID = /^(?:urn:uuid:)?\{?([\da-f]{8}(?:-?[\da-f]{4}){3}-?[\da-f]{12})\}?$/i;
const BOOLEANS = new Map<string, boolean>([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, false] as const),
]);

function textOf(value: unknown): string {
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value) ? String(value).trim() : '';
}

function matching(pattern: RegExp): (value: unknown) => string | undefined {
  return (value) => pattern.exec(textOf(value))?.[0];
}

function integer(bits: number): Reader {
  const expected = `a whole number from ${-(2n ** BigInt(bits - 1))} to ${2n ** BigInt(bits - 1) - 1n}`;
  return { family: 'number', expected, read: (value) => (typeof value === 'string' ? value.trim() : value) };
}

function float(round: (number: number) => number): Reader {
  const read = (value: unknown): number | undefined => {
    const number = Number(matching(DECIMAL)(value));
    return Number.isFinite(round(number)) && (number === 0 || round(number) !== 0) ? number : undefined;
  };
  return { family: 'number', expected: 'a number within the range of the field', read };
}

/** Only year-first forms: nothing says whether 01/02/2024 is in January. */
function yearFirst(value: unknown): string | undefined {
  const match = /^(\d{4})([-/.])(\d\d?)\2(\d\d?)(\D.*)?$/.exec(textOf(value));
  return match ? `${match[1]}-${match[3].padStart(2, '0')}-${match[4].padStart(2, '0')}${match[5] ?? ''}` : undefined;
}

function readInstant(value: unknown): unknown {
  if (value instanceof Date) return value;
  if (typeof value === 'number') return value >= -62_135_596_800_000 && value < 253_402_300_800_000 ? value : undefined;
  // A + that was not escaped in a query string arrives as a space.
  return yearFirst(value)?.replace(/(:\d\d(?:\.\d+)?) (?=\d\d(?::?\d\d)?$)/, '$1+');
}

const text: Reader = {
  family: 'text',
  expected: `text of at most ${LIMITS.text} characters`,
  read: (value) => (typeof value === 'string' ? value : undefined),
};
const instant = { expected: 'a time such as 2024-01-31T09:30:00Z', read: readInstant };

const readers: { [Type in ColumnType]?: Reader } = {
  smallint: integer(16),
  smallserial: integer(16),
  integer: integer(32),
  serial: integer(32),
  bigint: integer(64),
  bigserial: integer(64),
  real: float(Math.fround),
  double: float(Number),
  numeric: {
    family: 'number',
    expected: 'a decimal number',
    read: (value) => (typeof value === 'number' ? value : matching(DECIMAL)(value)),
  },
  boolean: { family: 'boolean', expected: 'true or false', read: (value) => BOOLEANS.get(textOf(value).toLowerCase()) },
  text,
  varchar: text,
  char: text,
  citext: text,
  uuid: { family: 'uuid', expected: 'a UUID', read: (value) => UUID.exec(textOf(value))?.[1] },
  date: {
    family: 'date',
    expected: 'a date such as 2024-01-31',
    read: (value) => matching(/^[\d-]{10}$/)(yearFirst(value)),
  },
  timestamp: { family: 'timestamp', ...instant },
  timestamptz: { family: 'timestamptz', ...instant },
  time: {
    family: 'time',
    expected: 'a time of day such as 09:30',
    read: matching(/^(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?$/),
  },
  inet: {
    family: 'inet',
    expected: 'an IP address',
    read: (value) => (isIP(textOf(value)) ? matching(/^[^%]+$/)(value) : undefined),
  },
};

/** Undefined for a column whose values cannot be checked here. */
export function readerFor({ type, label, options: { values, codec } }: Column): Reader | undefined {
  if (codec) return undefined;
  if (!values) return readers[type];
  const read = (value: unknown): string | undefined => values.find((known) => known === value);
  return { family: `labels of ${label}`, expected: `one of ${values.join(', ')}`, read };
}

function convertWith(reader: Reader, type: ColumnType, value: unknown, path: string): unknown {
  const converted = typeof value === 'string' && value.length > LIMITS.text ? undefined : reader.read(value);
  try {
    if (converted === undefined) throw new RangeError();
    codecOf(type).encode(converted);
    return converted;
  } catch {
    throw new FilterError(path, reader.expected);
  }
}

/** One value of the column, or one element if it is an array. */
export function convert(column: Column, value: unknown, path: string): unknown {
  return convertWith(readerFor(column)!, column.type, value, path);
}

export function convertAs(type: 'text' | 'boolean', value: unknown, path: string): unknown {
  return convertWith(readers[type]!, type, value, path);
}

/** What a value in a JSON document may be. From a query string, `10` and `true` mean both the text and what it spells. */
export function convertJson(value: unknown, path: string, fromText: boolean): unknown[] {
  if (typeof value === 'boolean' || (Number.isFinite(value) && Math.abs(value as number) <= Number.MAX_SAFE_INTEGER))
    return [value];
  if (typeof value !== 'string') throw new FilterError(path, 'text, true, false or a number below 2^53');
  convertAs('text', value, path);
  const spells =
    value === 'true' || value === 'false' || (/^-?(?:0|[1-9]\d*)(?:\.\d+)?$/.test(value) && fitsNumber(value));
  return fromText && spells ? [JSON.parse(value), value] : [value];
}
