// Writes rows in the text format of COPY.
import { checkSignal, isList } from '../../checks.js';
import { hasNullElement, wrongSetting } from '../../connection/statement/session-check.js';
import { pacer } from '../../connection/stream/copy-in.js';
import { InvalidValueError } from '../../errors.js';
import { Fragment, valueNow } from '../../sql/fragment.js';
import { escapeInSlices } from '../../types/text.js';
import { type Cell, cellsToInsert } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

export type CopyRows = Iterable<unknown> | AsyncIterable<unknown>;

/** Consecutive rows that set the same fields, in COPY's text format. */
export interface Chunk {
  readonly fields: readonly Field[];
  text: string;
  rows: number;
}

const CHUNK_CHARACTERS = 65_536;
const SPECIAL = /[\\\t\n\r]/;
const ESCAPES: { [character: string]: string } = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };

const escape = (text: string): string => text.replace(/[\\\t\n\r]/g, (character) => ESCAPES[character]);

function encodeCell(field: Field, cell: Cell, now: string): string {
  if (typeof cell === 'string') return SPECIAL.test(cell) ? escapeInSlices(cell, escape) : cell;
  if (cell === valueNow) return now;
  if (cell instanceof Fragment)
    throw new InvalidValueError(`${field.label}: COPY cannot evaluate SQL. Use insertMany.`, { field: field.key });
  return cell ? `\\\\x${cell.toString('hex')}` : '\\N';
}

/** Gathers rows into chunks. A chunk shares its `fields` array with the one before if they set the same fields. */
class Encoder {
  private open: Chunk = { fields: [], text: '', rows: 0 };

  constructor(
    private readonly table: Table,
    private readonly now: string,
    private readonly arrayNulls: boolean,
  ) {}

  /** Returns the chunk before this row, if that is complete. */
  add(values: readonly Cell[]): Chunk | undefined {
    if (!this.arrayNulls && values.some((cell) => typeof cell === 'string' && hasNullElement(cell)))
      throw wrongSetting('array_nulls', 'off');
    let { fields } = this.open;
    let set = 0;
    for (const value of values) if (value !== undefined) set++;
    if (set !== fields.length || fields.some(({ index }) => values[index] === undefined)) {
      fields = this.table.fields.filter(({ index }) => values[index] !== undefined);
    }
    const done =
      fields !== this.open.fields || this.open.text.length >= CHUNK_CHARACTERS ? this.flush(fields) : undefined;
    let line = '';
    for (let i = 0; i < set; i++)
      line += (i > 0 ? '\t' : '') + encodeCell(fields[i], values[fields[i].index], this.now);
    this.open.text += `${line}\n`;
    this.open.rows++;
    return done;
  }

  flush(fields: readonly Field[] = []): Chunk | undefined {
    const done = this.open;
    this.open = { fields, text: '', rows: 0 };
    return done.rows > 0 ? done : undefined;
  }
}

/** @param now What `SQL.valueNow` stands for. @param arrayNulls Whether the session reads NULL in an array as NULL. */
export async function* encodeChunks(
  table: Table,
  rows: CopyRows,
  now: string,
  arrayNulls: boolean,
  signal: AbortSignal | undefined,
): AsyncGenerator<Chunk, undefined> {
  const encoder = new Encoder(table, now, arrayNulls);
  const pace = pacer();
  let chunk, wait;
  // Two loops, because `for await` would cost a synchronous source several promises per row.
  if (Symbol.asyncIterator in rows) {
    for await (const row of rows) {
      const cells = cellsToInsert(table, 'copy', row);
      if ((chunk = encoder.add(isList(cells) ? cells : await cells))) yield chunk;
      if ((wait = pace())) await wait.then(() => checkSignal(signal));
    }
  } else {
    for (const row of rows) {
      const cells = cellsToInsert(table, 'copy', row);
      if ((chunk = encoder.add(isList(cells) ? cells : await cells))) yield chunk;
      if ((wait = pace())) await wait.then(() => checkSignal(signal));
    }
  }
  if ((chunk = encoder.flush())) yield chunk;
}
