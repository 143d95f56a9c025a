import { InvalidValueError } from '../errors.js';
import { type Codec, refuse } from './codec.js';

const INTEGER = /^[+-]?\d{1,40}$/;
const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const SPECIAL = /^(?:NaN|-?Infinity)$/;

/** One spelling per decimal value: significant digits and exponent. */
function canonical(text: string): string {
  const [mantissa, exponent = '0'] = text.toLowerCase().split('e');
  const [whole, fraction = ''] = mantissa.replace(/^[+-]/, '').split('.');
  const digits = (whole + fraction).replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  if (end === 0) return '0';
  const sign = mantissa.startsWith('-') ? '-' : '';
  return `${sign}${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
}

/** Whether a decimal keeps its value on the way through a JavaScript number. */
export function fitsNumber(text: string): boolean {
  const number = Number(text);
  return Number.isFinite(number) && canonical(String(number)) === canonical(text);
}

function refuseUnsafe(value: unknown): void {
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new InvalidValueError('the number is past 2^53 and may have lost digits; pass a string or a bigint');
  }
}

function integerEncoder(bits: number): Codec['encode'] {
  const limit = 2 ** (bits - 1);
  const expected = `a ${bits}-bit integer`;
  return (value) => {
    if (typeof value === 'number') {
      if (Number.isSafeInteger(value) && value >= -limit && value < limit) return String(value);
      if (bits === 64) refuseUnsafe(value);
    } else if (typeof value === 'bigint' || (typeof value === 'string' && INTEGER.test(value))) {
      const big = BigInt(value);
      if (BigInt.asIntN(bits, big) === big) return String(big);
    }
    return refuse(expected, value);
  };
}

function encodeDecimal(value: unknown): string {
  refuseUnsafe(value);
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (typeof value === 'string' && (DECIMAL.test(value) || SPECIAL.test(value))) return value;
  return refuse('a decimal number', value);
}

function toNumber(text: string): number {
  const number = Number(text);
  // Up to 15 digits always survive.
  if (text.length <= 15 ? number === number : Math.abs(number) <= Number.MAX_SAFE_INTEGER && fitsNumber(text)) {
    return number;
  }
  if (text === 'NaN') return NaN;
  throw new InvalidValueError('the stored value does not fit a number exactly; read it as a string');
}

function toBigInt(text: string): bigint {
  const whole = /^(-?\d+)(?:\.0*)?$/.exec(text);
  if (!whole) throw new InvalidValueError('the stored value is not a whole number; read it as a string');
  return BigInt(whole[1]);
}

export type NumberForm = 'string' | 'number' | 'bigint';

export const numberDecoders: { [Form in NumberForm]: Codec['decode'] } = {
  string: (text) => text,
  number: toNumber,
  bigint: toBigInt,
};

/** Several times faster than `Number` for the usual few digits. */
function toInteger(text: string, start: number, end: number): number {
  let number = 0;
  let at = start;
  for (let digit; at < end && at < start + 9 && (digit = text.charCodeAt(at) - 48) >= 0 && digit <= 9; at++) {
    number = number * 10 + digit;
  }
  return at === end && at > start ? number : toNumber(text.slice(start, end));
}

function smallIntegerCodec(bits: number): Codec {
  return { decode: (text) => toInteger(text, 0, text.length), decodePart: toInteger, encode: integerEncoder(bits) };
}

export const smallintCodec = smallIntegerCodec(16);
export const integerCodec = smallIntegerCodec(32);
export const bigintCodec: Codec = { decode: numberDecoders.string, encode: integerEncoder(64) };

export const numericCodec: Codec = {
  decode: numberDecoders.string,
  encode: encodeDecimal,
};

function parseFloatText(text: string): number {
  const number = Number(text);
  if (Number.isNaN(number) && text !== 'NaN')
    throw new InvalidValueError('the column is not a number; correct the declared type');
  return number;
}

/**
 * Faster than `Number` for a short decimal. Up to 15 digits and their power of ten are both exact as doubles, so one
 * division rounds as parsing would.
 */
function toFloat(text: string, start: number, end: number): number {
  let digits = 0;
  let scale = 0;
  let at = start;
  for (; at < end && end - start <= 15; at++) {
    const code = text.charCodeAt(at);
    if (code >= 48 && code <= 57) {
      digits = digits * 10 + (code - 48);
      scale *= 10;
    } else if (code === 46 && scale === 0 && at > start) scale = 1;
    else break;
  }
  return at === end && at > start ? digits / (scale || 1) : parseFloatText(text.slice(start, end));
}

export const floatCodec: Codec = {
  decode: (text) => toFloat(text, 0, text.length),
  decodePart: toFloat,
  encode(value) {
    if (typeof value !== 'number') return refuse('a number', value);
    return Object.is(value, -0) ? '-0' : String(value);
  },
};
