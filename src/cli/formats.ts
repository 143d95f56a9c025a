// The output formats for rows. They work on PostgreSQL's text, so no value passes through a JavaScript number or Date.
import type { RawRow } from '../connection/driver/rows.js';
import { parseArray } from '../types/array-text.js';
import type { ColumnOptions } from '../types/column.js';
import { inert } from '../inert.js';
import { counted } from './terminal.js';

export interface OutputColumn extends ColumnOptions {
  readonly name: string;
}

/** Takes the rows a batch at a time. */
export interface Format {
  rows(rows: readonly RawRow[]): string;
  end(): string;
}

const WIDE =
  /[\p{Emoji_Presentation}\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\u3000-\u303F\uFF01-\uFF60]/gu;
const MAX_PADDING = 80;
const EXACT_IN_JSON = ['smallint', 'integer', 'real', 'double'];
const NUMBERS = [...EXACT_IN_JSON, 'bigint', 'numeric'];

function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : [...text.replace(/[\p{M}\p{Cf}]/gu, '').replace(WIDE, '..')].length;
}

/** Columns are as wide as the rows so far need. */
export function table(columns: readonly { name: string }[]): Format {
  const header = columns.map(({ name }) => inert(name));
  const widths = header.map(widthOf);
  let count = 0;
  const line = (cells: string[]): string => {
    const padded = cells.map((cell, i) =>
      i === cells.length - 1 ? cell : cell + ' '.repeat(Math.max(0, widths[i] - widthOf(cell))),
    );
    return `${padded.join(' | ')}\n`;
  };
  const heading = (): string =>
    count > 0 ? '' : `${line(header)}${widths.map((width) => '-'.repeat(width)).join('-+-')}\n`;
  return {
    rows(rows) {
      if (rows.length === 0) return '';
      const cells = rows.map((row) => row.map((text) => (text === null ? 'NULL' : inert(text))));
      for (const row of cells)
        row.forEach((cell, i) => (widths[i] = Math.max(widths[i], Math.min(widthOf(cell), MAX_PADDING))));
      const text = heading() + cells.map(line).join('');
      count += rows.length;
      return text;
    },
    end: () => `${heading()}(${counted(count, 'row')})\n`,
  };
}

/** NULL is an empty cell and the empty string is `""`. Unless `verbatim`, text that starts like a formula gets a `'`. */
export function csv(columns: readonly OutputColumn[], verbatim: boolean): Format {
  const cell = (text: string | null, isNumber: boolean): string => {
    if (text === null) return '';
    const safe = !verbatim && !isNumber && /^(?:\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) ? `'${text}` : text;
    return /^$|[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const numeric = columns.map(({ type, array }) => NUMBERS.includes(type) && !array);
  const pending = [`${columns.map(({ name }) => cell(name, false)).join(',')}\n`];
  const heading = (): string => pending.pop() ?? '';
  return {
    rows: (rows) =>
      heading() + rows.map((row) => `${row.map((text, i) => cell(text, numeric[i])).join(',')}\n`).join(''),
    end: heading,
  };
}

function jsonValue(value: unknown, type: string): string {
  if (value === null) return 'null';
  if (Array.isArray(value)) return `[${value.map((element) => jsonValue(element, type)).join(',')}]`;
  const text = value as string;
  if (type === 'boolean') return String(text === 't');
  // In valid JSON, these can only be white space between tokens.
  if (type === 'json' || type === 'jsonb') return text.replace(/[\t\r\n]/g, ' ');
  return EXACT_IN_JSON.includes(type) && /\d/.test(text) ? text : JSON.stringify(text);
}

function jsonObjects(columns: readonly OutputColumn[]): (row: RawRow) => string {
  const taken = new Set(columns.map(({ name }) => name));
  const keys = columns.map(({ name }, i) => {
    let key = name;
    if (columns.findIndex((other) => other.name === name) < i)
      for (let n = 2; taken.has(key); n++) key = `${name}_${n}`;
    taken.add(key);
    return JSON.stringify(key);
  });
  const member = (text: string | null, i: number): string =>
    `${keys[i]}:${jsonValue(columns[i].array && text !== null ? parseArray(text) : text, columns[i].type)}`;
  return (row) => inert(`{${row.map(member).join(',')}}`);
}

export function ndjson(columns: readonly OutputColumn[]): Format {
  const object = jsonObjects(columns);
  return { rows: (rows) => rows.map((row) => `${object(row)}\n`).join(''), end: () => '' };
}

export function json(columns: readonly OutputColumn[]): Format {
  const object = jsonObjects(columns);
  let count = 0;
  return {
    rows: (rows) => rows.map((row) => `${count++ > 0 ? ',' : '['}\n  ${object(row)}`).join(''),
    end: () => (count > 0 ? '\n]\n' : '[]\n'),
  };
}
