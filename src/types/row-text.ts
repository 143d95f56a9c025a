// The text form of a `ROW(...)` value, such as `(1,,"a ""b""")`. Each field is in the text that its type has in any
// result. NULL is nothing at all; an empty text or one with special characters is in quotes, with `"` and `\` doubled.
import { LARGE } from './column.js';

const [QUOTE, OPEN, CLOSE, COMMA, BACKSLASH] = Array.from('"(),\\', (character) => character.charCodeAt(0));

export function isRowText(text: string, start = 0): boolean {
  return text.charCodeAt(start) === OPEN;
}

/** Where the row that starts at `start` of a longer text ends. A parenthesis in a field is always in quotes. */
export function endOfRowText(text: string, start: number): number {
  for (let at = start + 1; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === CLOSE) return at + 1;
    if (code === QUOTE) at = text.indexOf('"', at + 1) >>> 0;
  }
  return text.length;
}

/** Where the field that starts at `start` ends: at a comma, or at the closing parenthesis. */
export function rowTextEnd(text: string, start: number): number {
  if (text.charCodeAt(start) !== QUOTE) {
    const comma = text.indexOf(',', start);
    return comma < 0 ? text.length - 1 : comma;
  }
  let end = text.indexOf('"', start + 1) + 1;
  while (text.charCodeAt(end) === QUOTE) end = text.indexOf('"', end + 1) + 1;
  return end;
}

/** About twice as fast as `replaceAll`. */
function withSingle(character: string, text: string): string {
  let result = '';
  let start = 0;
  for (let at; (at = text.indexOf(character, start)) >= 0; start = at + 2) result += text.slice(start, at + 1);
  return result + text.slice(start);
}

/** A large text is worked on as bytes, since millions of pieces would take many times its memory. */
function undouble(text: string): string {
  if (text.length < LARGE) return withSingle('\\', withSingle('"', text));
  return undoubleBytes(Buffer.from(text));
}

/** It overwrites the bytes. */
function undoubleBytes(bytes: Buffer): string {
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] === QUOTE || bytes[at] === BACKSLASH) at++;
    bytes[length++] = bytes[at];
  }
  return bytes.toString(undefined, 0, length);
}

/** The text of a field that is not NULL. */
export function rowTextField(text: string, start: number, end: number): string {
  if (text.charCodeAt(start) !== QUOTE) return text.slice(start, end);
  const field = text.slice(start + 1, end - 1);
  return field.includes('"') || field.includes('\\') ? undouble(field) : field;
}

export function parseRowText(text: string): (string | null)[] {
  const fields = [];
  for (let start = 1, end; start < text.length; start = end + 1) {
    end = rowTextEnd(text, start);
    fields.push(end === start ? null : rowTextField(text, start, end));
  }
  return fields;
}

/** As `parseRowText`, for a row that is too long to be one string. It overwrites the bytes. */
export function parseRowBytes(bytes: Buffer): (string | null)[] {
  const fields = [];
  for (let start = 1, end; start < bytes.length; start = end + 1) {
    if (bytes[start] === QUOTE) {
      end = start;
      while (bytes[end] === QUOTE) end = bytes.indexOf(QUOTE, end + 1) + 1;
      fields.push(undoubleBytes(bytes.subarray(start + 1, end - 1)));
    } else {
      end = Math.min(bytes.indexOf(COMMA, start) >>> 0, bytes.length - 1);
      fields.push(end === start ? null : bytes.toString(undefined, start, end));
    }
  }
  return fields;
}
