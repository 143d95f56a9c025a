// The text form of arrays, in time and memory that are linear in its size whatever it holds.
import { InvalidValueError } from '../errors.js';
import { escapeInSlices } from './text.js';

const [QUOTE, COMMA, BACKSLASH, OPEN, CLOSE] = Array.from('",\\{}', (character) => character.charCodeAt(0));

const escape = (text: string): string => text.replace(/["\\]/g, '\\$&');

export function quoteElement(text: string | null): string {
  if (text === null) return 'NULL';
  return `"${text.includes('"') || text.includes('\\') ? escapeInSlices(text, escape) : text}"`;
}

/** A one-dimensional array of values that are already in text form. */
export function arrayLiteral(texts: readonly (string | null)[]): string {
  return `{${texts.map(quoteElement).join(',')}}`;
}

function unescape(text: string): string {
  const bytes = Buffer.from(text);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) bytes[length++] = bytes[bytes[at] === BACKSLASH ? ++at : at];
  return bytes.toString(undefined, 0, length);
}

/** Reads an array as the server prints it, passing over its bounds. */
export function parseArray(text: string, decode: (element: string) => unknown = (element) => element): unknown[] {
  const open: unknown[][] = [];
  let current: unknown[] = [];
  let at = text.startsWith('[') ? text.indexOf('=') + 1 : 0;
  if (text.charCodeAt(at) === OPEN) {
    while (++at < text.length) {
      let code = text.charCodeAt(at);
      const start = at;
      if (code === OPEN) {
        open.push(current);
        current.push((current = []));
      } else if (code === CLOSE) {
        if (open.length > 0) current = open.pop()!;
        else if (at === text.length - 1) return current;
        else break;
      } else if (code === QUOTE) {
        let isEscaped = false;
        while (++at < text.length && (code = text.charCodeAt(at)) !== QUOTE) {
          if (code !== BACKSLASH) continue;
          isEscaped = true;
          at++;
        }
        const element = text.slice(start + 1, at);
        current.push(decode(isEscaped ? unescape(element) : element));
      } else if (code !== COMMA) {
        while (at + 1 < text.length && (code = text.charCodeAt(at + 1)) !== COMMA && code !== CLOSE) at++;
        const element = text.slice(start, at + 1);
        current.push(element === 'NULL' ? null : decode(element));
      }
    }
  }
  throw new InvalidValueError('the column is not an array; correct the declared type');
}
