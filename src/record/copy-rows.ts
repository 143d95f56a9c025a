// `copyFrom` for a record class.
import { currentContext, inContext } from '../connection/context.js';
import { copyIn } from '../connection/copy.js';
import { execute, withLink } from '../connection/execute.js';
import type { Db } from '../connection/pool.js';
import { resolve } from '../connection/route.js';
import { transact } from '../connection/transaction.js';
import { InvalidValueError, UsageError } from '../errors.js';
import { Fragment, valueNow } from '../sql/fragment.js';
import { checkOptions, kindOf } from '../types/inspect-value.js';
import type { Field } from './field.js';
import type { Model } from './model.js';
import { valuesToInsert } from './values.js';

type Rows = Iterable<unknown> | AsyncIterable<unknown>;

/** Consecutive rows that set the same fields, in COPY's text format. */
interface Chunk {
  readonly fields: readonly Field[];
  text: string;
  rows: number;
}

const CHUNK_CHARACTERS = 65_536;
const CHUNKS_PER_SHARED_COPY = 64;
const SPECIAL = /[\\\t\n\r]/;
const ESCAPES: { [character: string]: string } = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const NOW_IN_UTC = `SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US"+00"')`;

function encodeCell(field: Field, value: unknown, now: string): string {
  if (value === valueNow) return now;
  if (value instanceof Fragment)
    throw new InvalidValueError(`${field.label}: COPY cannot evaluate SQL. Use insertMany.`);
  const text = field.encode(value);
  if (text === null) return '\\N';
  return SPECIAL.test(text) ? text.replace(/[\\\t\n\r]/g, (character) => ESCAPES[character]) : text;
}

/** Gathers rows into chunks. A chunk shares its `fields` array with the one before if they set the same fields. */
class Encoder {
  private open: Chunk = { fields: [], text: '', rows: 0 };

  constructor(
    private readonly model: Model,
    private readonly now: string,
  ) {}

  /** Returns the chunk before this row, if that is complete. */
  add(row: unknown): Chunk | undefined {
    const values = valuesToInsert(this.model, row);
    let { fields } = this.open;
    let set = 0;
    for (const value of values) if (value !== undefined) set++;
    if (set !== fields.length || fields.some(({ index }) => values[index] === undefined)) {
      fields = this.model.fields.filter(({ index }) => values[index] !== undefined);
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

async function* encodeChunks(encoder: Encoder, rows: Rows): AsyncGenerator<Chunk, undefined> {
  let chunk;
  // Two loops, because `for await` would cost a synchronous source several promises per row.
  if (Symbol.asyncIterator in rows) {
    for await (const row of rows) if ((chunk = encoder.add(row))) yield chunk;
  } else {
    for (const row of rows) if ((chunk = encoder.add(row))) yield chunk;
  }
  if ((chunk = encoder.flush())) yield chunk;
}

/**
 * One COPY has one column list, so a new one starts whenever the rows' fields change, and a transaction makes them
 * all or nothing. On a connection that the source may be using too, as inside a block, each COPY takes a few
 * megabytes that were read beforehand.
 */
export async function copyRows(
  model: Model,
  db: Db | undefined,
  rows: unknown,
  options: { signal?: AbortSignal } = {},
): Promise<number> {
  model.requireWritable();
  checkOptions(options, ['signal'], `${model.name}.copyFrom`);
  if (typeof rows !== 'object' || !rows || !(Symbol.iterator in rows || Symbol.asyncIterator in rows)) {
    throw new UsageError(`${model.name}.copyFrom: expected an iterable of rows, got ${kindOf(rows)}.`);
  }
  // A stream that fails before it is read reports again when it is.
  (rows as Partial<NodeJS.ReadableStream>).on?.('error', () => {});
  const { signal } = options;
  const route = resolve(db);
  const { blocks } = currentContext();

  async function copyAll(conn: Db): Promise<number> {
    const [now] = (await execute(resolve(conn), { text: NOW_IN_UTC, values: [], read: (raw) => raw[0]! }, 'write'))
      .rows;
    const chunks = encodeChunks(new Encoder(model, now), rows as Rows);
    const pull = async (): Promise<Chunk | undefined> =>
      (await (route.link ? chunks.next() : inContext({ blocks }, () => chunks.next()))).value;
    let next: Chunk | undefined;
    async function* sameFields(fields: readonly Field[], limit: number): AsyncGenerator<string> {
      for (let taken = 0; next?.fields === fields && taken < limit; taken++) {
        yield next.text;
        next = await pull();
      }
    }

    let total = 0;
    try {
      for (next = await pull(); next;) {
        const { fields, rows: count } = next;
        if (fields.length === 0) {
          // COPY has no empty column list.
          const text = `INSERT INTO ${model.table} SELECT FROM generate_series(1, ${count})`;
          total += (await execute(resolve(conn), { text, subject: model }, 'write')).rowCount!;
          next = await pull();
          continue;
        }
        // As bytes, since text built up piece by piece takes many times its length.
        const buffered: Buffer[] = [];
        if (route.link)
          for await (const text of sameFields(fields, CHUNKS_PER_SHARED_COPY)) buffered.push(Buffer.from(text));
        const statement = {
          text: `COPY ${model.table} (${fields.map(({ sql }) => sql).join(', ')}) FROM STDIN`,
          subject: model,
        };
        const source = route.link ? buffered : sameFields(fields, Infinity);
        total += await withLink(resolve(conn), 'write', signal, (link) => copyIn(link, statement, source, signal));
      }
      return total;
    } finally {
      // Not awaited, as the source may be waiting for something that never comes.
      chunks.return(undefined).catch(() => {});
    }
  }
  return await transact(route, copyAll, { signal });
}
