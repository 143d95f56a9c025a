// The text form of a `ROW(...)` value, such as `(1,,"a ""b""")`. Each field is in the text that its type has in any
// result. NULL is nothing at all; an empty text or one with special characters is in quotes, with `"` and `\` doubled.
import { LARGE } from './column.js';

const [QUOTE, OPEN, BACKSLASH] = Array.from('"(\\', (character) => character.charCodeAt(0));

export function isRowText(text: string): boolean {
  return text.charCodeAt(0) === OPEN;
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
  const bytes = Buffer.from(text);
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
