import { InvalidValueError } from '../errors.js';
import { type Codec, refuse } from './codec.js';

export function checkText(value: unknown): string {
  if (typeof value !== 'string') return refuse('a string', value);
  if (value.includes('\0')) throw new InvalidValueError('PostgreSQL text cannot hold a NUL character; use bytea');
  if (!value.isWellFormed()) throw new InvalidValueError('the string holds a lone surrogate, which UTF-8 cannot store');
  return value;
}

export const textCodec: Codec = { decode: (text) => text, encode: checkText };

export const booleanCodec: Codec = {
  decode(text) {
    if (text === 't' || text === 'f') return text === 't';
    throw new InvalidValueError('the column is not a boolean; correct the declared type');
  },
  encode: (value) => (typeof value === 'boolean' ? (value ? 't' : 'f') : refuse('a boolean', value)),
};

/** Reads `bytea_output = 'escape'`. */
function unescapeBytes(text: string): Buffer {
  const bytes = text.replace(/\\(\\|\d{3})/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(parseInt(code, 8)),
  );
  return Buffer.from(bytes, 'latin1');
}

export const byteaCodec: Codec = {
  decode: (text) => (text.startsWith('\\x') ? Buffer.from(text.slice(2), 'hex') : unescapeBytes(text)),
  encode(value) {
    if (!ArrayBuffer.isView(value)) return refuse('a Buffer', value);
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
  },
};
