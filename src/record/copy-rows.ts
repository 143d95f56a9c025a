// `copyFrom` for a record class.
import { currentContext, inContext } from '../connection/context.js';
import { checkSource, copyIn } from '../connection/copy-in.js';
import { execute, withLink } from '../connection/execute.js';
import type { Db } from '../connection/pool.js';
import { resolve } from '../connection/route.js';
import { transact } from '../connection/transaction.js';
import { StaleRecordError } from '../errors.js';
import { checkOptions } from '../types/inspect-value.js';
import { type Chunk, encodeChunks, type Rows } from './copy-format.js';
import type { Field } from './field.js';
import type { Model } from './model.js';

const CHUNKS_PER_SHARED_COPY = 64;
const NOW_IN_UTC = `SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US"+00"')`;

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
  checkSource(rows, `${model.name}.copyFrom`);
  const { signal } = options;
  const route = resolve(db);
  const { blocks } = currentContext();

  async function copyAll(conn: Db): Promise<number> {
    const [now] = (await execute(resolve(conn), { text: NOW_IN_UTC, values: [], read: (raw) => raw[0]! }, 'write'))
      .rows;
    const chunks = encodeChunks(model, rows as Rows, now);
    async function pull(): Promise<Chunk | undefined> {
      const { value } = await (route.link ? chunks.next() : inContext({ blocks }, () => chunks.next()));
      expected += value?.rows ?? 0;
      return value;
    }
    let next: Chunk | undefined;
    let expected = 0;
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
      if (total === expected) return total;
      throw new StaleRecordError(`${model.name}.copyFrom stored nothing, because a trigger skipped some of the rows.`);
    } finally {
      // Not awaited, as the source may be waiting for something that never comes.
      chunks.return(undefined).catch(() => {});
    }
  }
  return await transact(route, copyAll, { signal });
}
