// Writes rows in the text format of COPY.
import { InvalidValueError } from '../../errors.js';
import { Fragment, valueNow } from '../../sql/fragment.js';
import { escapeInSlices } from '../../types/text.js';
import { type Cell, cellsToInsert } from '../row/values.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';

export type Rows = Iterable<unknown> | AsyncIterable<unknown>;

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
    throw new InvalidValueError(`${field.label}: COPY cannot evaluate SQL. Use insertMany.`);
  return cell ? `\\\\x${cell.toString('hex')}` : '\\N';
}

/** Gathers rows into chunks. A chunk shares its `fields` array with the one before if they set the same fields. */
class Encoder {
  private open: Chunk = { fields: [], text: '', rows: 0 };

  constructor(
    private readonly table: Table,
    private readonly now: string,
  ) {}

  /** Returns the chunk before this row, if that is complete. */
  add(row: unknown): Chunk | undefined {
    const values = cellsToInsert(this.table, row);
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

/** @param now What `SQL.valueNow` stands for. */
export async function* encodeChunks(table: Table, rows: Rows, now: string): AsyncGenerator<Chunk, undefined> {
  const encoder = new Encoder(table, now);
  let chunk;
  // Two loops, because `for await` would cost a synchronous source several promises per row.
  if (Symbol.asyncIterator in rows) {
    for await (const row of rows) if ((chunk = encoder.add(row))) yield chunk;
  } else {
    for (const row of rows) if ((chunk = encoder.add(row))) yield chunk;
  }
  if ((chunk = encoder.flush())) yield chunk;
}
