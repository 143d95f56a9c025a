import { InvalidValueError } from '../errors.js';
import { type Codec, refuse } from './codec.js';

export function checkText(value: unknown): string {
  if (typeof value !== 'string') return refuse('a string', value);
  if (value.includes('\0')) throw new InvalidValueError('PostgreSQL text cannot hold a NUL character; use bytea');
  if (!value.isWellFormed()) throw new InvalidValueError('the string holds a lone surrogate, which UTF-8 cannot store');
  return value;
}

const SLICE = 65_536;

/** Applies `escape`, which replaces single characters, a slice at a time: V8 aborts on millions of matches at once. */
export function escapeInSlices(text: string, escape: (slice: string) => string): string {
  if (text.length <= SLICE) return escape(text);
  const slices = [];
  for (let at = 0; at < text.length; at += SLICE) slices.push(escape(text.slice(at, at + SLICE)));
  return slices.join('');
}

export const textCodec: Codec = { decode: (text) => text, encode: checkText };

export const booleanCodec: Codec = {
  decode(text) {
    if (text === 't' || text === 'f') return text === 't';
    throw new InvalidValueError('the column is not a boolean; correct the declared type');
  },
  encode: (value) => (typeof value === 'boolean' ? (value ? 't' : 'f') : refuse('a boolean', value)),
};

const BACKSLASH = 92;

/** Reads `bytea_output = 'escape'`. */
function unescapeBytes(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(text.length);
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    let byte = text.charCodeAt(at);
    if (byte === BACKSLASH && text.charCodeAt(++at) !== BACKSLASH) {
      byte = ((text.charCodeAt(at) & 7) << 6) | ((text.charCodeAt(++at) & 7) << 3) | (text.charCodeAt(++at) & 7);
    }
    bytes[length++] = byte;
  }
  return Buffer.from(bytes.subarray(0, length));
}

export function bytesOf(value: unknown): Buffer {
  if (!ArrayBuffer.isView(value)) return refuse('a Buffer', value);
  return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

export const byteaCodec: Codec = {
  decode: (text) => (text.startsWith('\\x') ? Buffer.from(text.slice(2), 'hex') : unescapeBytes(text)),
  encode: (value) => `\\x${bytesOf(value).toString('hex')}`,
  same: (value, loaded) => bytesOf(value).equals(loaded as Buffer),
};
