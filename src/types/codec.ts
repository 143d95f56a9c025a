import { kindOf } from '../checks.js';
import { InvalidValueError, SessionSettingError } from '../errors.js';

/** Converts between PostgreSQL's text form and JavaScript. NULL never reaches a codec. */
export interface Codec {
  decode: (text: string) => unknown;
  /** As `decode`, for a part of a longer text, where that saves cutting the part out. */
  decodePart?: (text: string, start: number, end: number) => unknown;
  /** Throws unless the column can hold `value` exactly. */
  encode: (value: unknown) => string;
  /** Whether `value` still means `loaded`, where comparing their encodings would say otherwise. */
  same?: (value: unknown, loaded: unknown) => boolean;
  /** Throws if writing `value` over the stored text would damage a part that the caller did not touch. */
  checkEdit?: (value: unknown, stored: string) => void;
}

export function refuse(expected: string, value: unknown): never {
  throw new InvalidValueError(`expected ${expected}, got ${kindOf(value)}`);
}

/** Puts the field's name in front of a codec's complaint. */
export function blame(label: string, error: unknown, field?: string): Error {
  if (error instanceof SessionSettingError) return new SessionSettingError(`${label}: ${error.message}`);
  if (error instanceof InvalidValueError) return new InvalidValueError(`${label}: ${error.message}.`, { field });
  return new InvalidValueError(`${label}: the value could not be converted; see the cause.`, { cause: error, field });
}

export function isSame(codec: Codec, value: unknown, loaded: unknown): boolean {
  if (value === null || value === undefined || loaded === null) return value === loaded;
  return codec.same ? codec.same(value, loaded) : codec.encode(value) === codec.encode(loaded);
}
