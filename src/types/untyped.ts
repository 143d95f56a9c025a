import { isList } from '../checks.js';
import { InvalidValueError } from '../errors.js';
import { arrayCodec } from './arrays.js';
import { blame } from './codec.js';
import { jsonCodec } from './json.js';
import { floatCodec } from './numbers.js';
import { byteaCodec, checkText, textCodec } from './text.js';
import { isDate, timestampCodec } from './timestamps.js';

/** A bound value as it goes to the server. */
export type Parameter = string | Buffer | null;

const list = arrayCodec({ ...textCodec, encode: toText }, true);

function toText(value: unknown): string {
  if (typeof value === 'string') return checkText(value);
  if (typeof value === 'number') return floatCodec.encode(value);
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  if (value === undefined) throw new InvalidValueError('the value is undefined; use null for NULL');
  if (isDate(value)) return timestampCodec.encode(value);
  if (ArrayBuffer.isView(value)) return byteaCodec.encode(value);
  if (isList(value) || value instanceof Set) return list.encode([...value]);
  const custom = value as { toPostgres?: (prepare: (value: unknown) => string) => unknown };
  return typeof custom.toPostgres === 'function' ? toText(custom.toPostgres(toText)) : jsonCodec.encode(value);
}

/**
 * Encodes a value whose column type is not known, such as one in a fragment, by its JavaScript type.
 * @param place Its position among the parameters, or a name for it, for an error.
 */
export function encodeUntyped(value: unknown, place: number | string): Parameter {
  try {
    return value === null || Buffer.isBuffer(value) ? value : toText(value);
  } catch (error) {
    throw blame(typeof place === 'number' ? `Parameter $${place}` : place, error);
  }
}
