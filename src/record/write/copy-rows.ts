// `copyFrom` for a record class.
import { checkOptions } from '../../checks.js';
import { currentContext, inContext } from '../../connection/context/context.js';
import { fieldsOf } from '../../connection/driver/rows.js';
import type { Db } from '../../connection/pool/pool.js';
import { resolve } from '../../connection/route/route.js';
import { execute, withConnection } from '../../connection/statement/execute.js';
import { checkSource, copyIn } from '../../connection/stream/copy-in.js';
import { transact } from '../../connection/transaction/transact.js';
import { StaleRecordError } from '../../errors.js';
import type { Field } from '../table/field.js';
import type { Table } from '../table/table.js';
import { type Chunk, encodeChunks, type CopyRows } from './copy-format.js';

const CHUNKS_PER_SHARED_COPY = 64;
const NOW_IN_UTC = `SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US"+00"'), current_setting('array_nulls')`;

/**
 * One COPY has one column list, so a new one starts whenever the rows' fields change, and a transaction makes them
 * all or nothing. On a connection that the source may be using too, as inside a block, each COPY takes a few
 * megabytes that were read beforehand.
 */
export async function copyRows(
  table: Table,
  db: Db | undefined,
  rows: unknown,
  options: { signal?: AbortSignal } = {},
): Promise<number> {
  table.requireWritable();
  checkOptions(options, ['signal'], `${table.name}.copyFrom`);
  checkSource(rows, `${table.name}.copyFrom`);
  const { signal } = options;
  const route = resolve(db);
  const { blocks } = currentContext();

  async function copyAll(conn: Db): Promise<number> {
    const [[now, arrayNulls]] = (await execute(resolve(conn), { text: NOW_IN_UTC, values: [], read: fieldsOf })).rows;
    const chunks = encodeChunks(table, rows as CopyRows, now!, arrayNulls === 'on', signal);
    // Run the source outside the COPY's transaction, so that its own queries do not wait for the busy connection.
    const outside = { blocks, left: currentContext().blocks };
    async function pull(): Promise<Chunk | undefined> {
      const { value } = await (route.connection ? chunks.next() : inContext(outside, () => chunks.next()));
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
          const text = `INSERT INTO ${table.sql} SELECT FROM generate_series(1, ${count})`;
          total += (await execute(resolve(conn), { text, table })).rowCount!;
          next = await pull();
          continue;
        }
        // As bytes, since text built up piece by piece takes many times its length.
        const buffered: Buffer[] = [];
        if (route.connection)
          for await (const text of sameFields(fields, CHUNKS_PER_SHARED_COPY)) buffered.push(Buffer.from(text));
        const statement = {
          text: `COPY ${table.sql} (${fields.map(({ sql }) => sql).join(', ')}) FROM STDIN`,
          table,
          signal,
          alone: true,
        };
        const source = route.connection ? buffered : sameFields(fields, Infinity);
        total += await withConnection(resolve(conn), statement, (connection) => copyIn(connection, statement, source));
      }
      if (total === expected) return total;
      throw new StaleRecordError(`${table.name}.copyFrom stored nothing, because a trigger skipped some of the rows.`);
    } finally {
      // Not awaited, as the source may be waiting for something that never comes.
      chunks.return(undefined).catch(() => {});
    }
  }
  return await transact(route, copyAll, { signal });
}
