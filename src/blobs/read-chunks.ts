// Bytes that come in chunks through a cursor, which gives them one snapshot and a place in the open block.
import { Readable } from 'node:stream';
import { checkCount, checkOptions } from '../checks.js';
import { streamRows } from '../connection/raw.js';
import type { TargetOptions } from '../connection/route/route.js';
import { abortError, RecordNotFoundError, UsageError } from '../errors.js';
import type { Fragment } from '../sql/fragment.js';
import { sql } from '../sql/tag.js';

export interface BlobOptions extends TargetOptions {
  /** Aborting rejects, or destroys the stream, with `AbortError`. */
  signal?: AbortSignal | undefined;
}

/** Offsets from 0. Both are included, as in `fs.createReadStream` and an HTTP range. */
export interface RangeOptions extends BlobOptions {
  start?: number | undefined;
  end?: number | undefined;
}

export const BLOB_OPTIONS = ['pool', 'conn', 'signal'];
export const RANGE_OPTIONS = [...BLOB_OPTIONS, 'start', 'end'];
const CHUNK = 256 * 1024;
const CHUNKS_PER_FETCH = 4;

interface Blob {
  /** A query of at most one row, with the columns `value` and `size`. */
  source(stop: Fragment): Fragment;
  /** The `length` bytes of `value` from the offset `at`. */
  readonly slice: Fragment;
  /** What it means if there is no row, or a NULL. */
  missing(isNull: boolean): string;
}

export function readChunks(blob: Blob, options: RangeOptions, call: string): Readable {
  checkOptions(options, RANGE_OPTIONS, call);
  const { start = 0, end = Number.MAX_SAFE_INTEGER, ...target } = options;
  if (checkCount(end, 'end') < checkCount(start, 'start')) throw new UsageError(`${call}: end is before start.`);
  const [from, stop, chunk] = [start, end + 1, CHUNK].map((count) => sql.raw(`${count}::int8`));
  // Each OFFSET keeps the planner from working a level out again for each chunk. There is always a first chunk.
  const chunks = sql`SELECT ${blob.slice} AS bytes FROM (
    SELECT value, least(at, size) AS at, greatest(least(${chunk}, size - at), 0)::int AS length FROM (
      SELECT value, size, generate_series(${from}, greatest(${from}, size - 1), ${chunk}) AS at
      FROM (SELECT value, least(size, ${stop}) AS size FROM (${blob.source(stop)} OFFSET 0) source) cut
    OFFSET 0) starts) chunks`;
  const rows = streamRows<{ bytes: Buffer | null }>(chunks, { ...target, replica: false, batchSize: CHUNKS_PER_FETCH });
  async function* read(): AsyncGenerator<Buffer> {
    let isFound = false;
    for await (const { bytes } of rows) {
      if (bytes === null) throw new RecordNotFoundError(blob.missing(true));
      isFound = true;
      if (bytes.length > 0) yield bytes;
    }
    if (!isFound) throw new RecordNotFoundError(blob.missing(false));
  }
  const readable = Readable.from(read(), { objectMode: false });
  const { signal } = options;
  // Even a paused one lets go of its connection.
  const abort = (): void => void readable.destroy(abortError(signal!));
  signal?.addEventListener('abort', abort);
  return readable.on('close', () => signal?.removeEventListener('abort', abort));
}
