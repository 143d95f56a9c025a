import { isDeepStrictEqual } from 'node:util';
import { isList, kindOf } from '../checks.js';
import { InvalidValueError } from '../errors.js';
import type { Codec } from './codec.js';
import { fitsNumber } from './numbers.js';
import { checkText } from './text.js';

export class JsonNull {
  declare private readonly brand: never;

  toJSON(): null {
    return null;
  }
}

/** Writes the JSON value `null`, where a plain `null` writes SQL NULL. */
export const jsonNull = new JsonNull();

const MAY_BE_INEXACT = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;

/** The stored text of loaded documents that may hold numbers beyond a double, so that a copy can keep them. */
const sources = new WeakMap<object, string>();

/** The numbers of a document, as they are written. A pattern for whole strings would overflow the stack on a long one. */
export function numbersIn(text: string): string[] {
  const next = /"|-?\d[\d.eE+-]*/g;
  const numbers = [];
  for (let match; (match = next.exec(text));) {
    let at = next.lastIndex;
    if (match[0] !== '"') numbers.push(match[0]);
    else {
      while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
      next.lastIndex = at + 1;
    }
  }
  return numbers;
}

/** Lets a copy of a loaded document keep the digits of the original. */
export function keepSource<T extends object>(original: object, copy: T): T {
  const source = sources.get(original);
  if (source !== undefined) sources.set(copy, source);
  return copy;
}

function refuseRounded(text: string, stored: string): void {
  const inexact = numbersIn(stored).filter((token) => !fitsNumber(token));
  const rounded = new Set(inexact.map(Number));
  if (numbersIn(text).some((token) => rounded.has(Number(token)) && fitsNumber(token))) {
    throw new InvalidValueError(
      'the stored document holds a number that JavaScript cannot represent, and this write would round it; ' +
        'edit the document on the server with a jsonb_set fragment',
    );
  }
}

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown } | null | undefined)?.toJSON === 'function';
}

/** Refuses whatever `JSON.stringify` would turn into something else. */
function checkDocument(value: unknown): void {
  if (typeof value === 'string') checkText(value);
  else if (value === null || value === jsonNull || typeof value === 'boolean' || Number.isFinite(value)) return;
  else if (isList(value)) for (const element of value) checkDocument(element);
  else if (hasToJson(value)) checkDocument(value.toJSON() ?? undefined);
  else if (Object.prototype.toString.call(value) === '[object Object]') {
    for (const [key, member] of Object.entries(value as object)) {
      checkText(key);
      if (member !== undefined) checkDocument(member);
    }
  } else {
    throw new InvalidValueError(`JSON cannot hold ${typeof value === 'number' ? 'NaN or Infinity' : kindOf(value)}`);
  }
}

function encode(value: unknown): string {
  const stored = sources.get(value as object);
  if (stored !== undefined && isDeepStrictEqual(value, JSON.parse(stored))) return stored;
  // First, so that a circular document is reported as one.
  const text = JSON.stringify(value);
  checkDocument(value);
  if (stored !== undefined) refuseRounded(text, stored);
  return text;
}

export const jsonbCodec: Codec = {
  decode(text) {
    const value: unknown = JSON.parse(text);
    if (typeof value === 'object' && value !== null && MAY_BE_INEXACT.test(text)) sources.set(value, text);
    return value;
  },
  encode,
  same(value, loaded) {
    if (!isDeepStrictEqual(value, loaded)) return isDeepStrictEqual(JSON.parse(encode(value)), loaded);
    const source = sources.get(value as object);
    return source === undefined || source === sources.get(loaded as object);
  },
  checkEdit(value, stored) {
    if (MAY_BE_INEXACT.test(stored)) refuseRounded(encode(value), stored);
  },
};

/** Unlike `jsonb`, `json` stores the order of keys. */
export const jsonCodec: Codec = {
  ...jsonbCodec,
  same: (value, loaded) => jsonbCodec.same!(value, loaded) && JSON.stringify(value) === JSON.stringify(loaded),
};
