// Large objects, through the server's own functions.
import type { Readable } from 'node:stream';
import { checkArity, checkOptions, checkSignal, kindOf } from '../checks.js';
import { unlessAborted } from '../connection/driver/waits.js';
import { oneRow, query } from '../connection/raw.js';
import { resolve, targetOf, type TargetOptions } from '../connection/route/route.js';
import { checkSource, type Chunks, usedUp } from '../connection/stream/copy-in.js';
import { transaction } from '../connection/transaction/transact.js';
import { UsageError } from '../errors.js';
import type { Fragment } from '../sql/fragment.js';
import { sql } from '../sql/tag.js';
import { BLOB_OPTIONS, type BlobOptions, type RangeOptions, readChunks } from './read-chunks.js';

/** As a number, or as the text in which a column of the type `oid` arrives. */
type Oid = number | string;

const CHUNK = 1024 * 1024;
const INV_READ = 0x40000;

function toOid(oid: unknown, call: string): Fragment {
  const isNumeric = typeof oid === 'number' || typeof oid === 'string';
  if (isNumeric && /^[1-9]\d*$/.test(String(oid)) && Number(oid) < 2 ** 32) return sql`${String(oid)}::oid`;
  throw new UsageError(`${call}: expected the oid of a large object, a whole number from 1 to 4294967295.`);
}

function checkWhole(text: string): string {
  if (text.isWellFormed()) return text;
  throw new UsageError('writeLargeObject got a string with a lone surrogate, which UTF-8 cannot hold.');
}

function sizeOf(oid: Fragment): Fragment {
  return sql`SELECT ${oid} AS value, lo_lseek64(opened, 0, 2) AS size, lo_close(opened)
    FROM lo_open(${oid}, ${sql.raw(String(INV_READ))}) AS opened`;
}

/** Those that would seem empty a second time, and do not tell. */
const readOnce = new WeakSet<object>();

/** The source in pieces of one size. Each is good until the next is asked for. */
async function* evenly(source: Chunks, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  if (readOnce.has(source)) throw usedUp('writeLargeObject');
  if ((iterator as object) === source || source instanceof ReadableStream) readOnce.add(source);
  const piece = Buffer.allocUnsafe(CHUNK);
  let filled = 0;
  try {
    for (;;) {
      const next = Promise.resolve<IteratorResult<unknown, unknown>>(iterator.next());
      const { done, value } = await (signal ? unlessAborted(next, signal) : next);
      checkSignal(signal);
      if (done) break;
      const bytes = typeof value === 'string' ? Buffer.from(checkWhole(value)) : value;
      if (!(bytes instanceof Uint8Array))
        throw new UsageError(`writeLargeObject takes strings and Buffers, got ${kindOf(value)}.`);
      for (let at = 0, count; at < bytes.length; at += count) {
        count = Math.min(CHUNK - filled, bytes.length - at);
        piece.set(bytes.subarray(at, at + count), filled);
        filled = (filled + count) % CHUNK;
        if (filled === 0) yield piece;
      }
    }
    if (filled > 0) yield piece.subarray(0, filled);
  } finally {
    // Not awaited, as the source may be waiting for something that never comes.
    Promise.resolve(iterator.return?.()).catch(() => {});
  }
}

/** Its statements are short and get no signal, since cancelling one would spoil the caller's transaction. */
async function store(source: Chunks, target: TargetOptions, signal: AbortSignal | undefined): Promise<number> {
  checkSignal(signal);
  const { oid } = await oneRow<{ oid: string }>('SELECT lo_create(0)::text AS oid', [], target);
  try {
    let at = 0;
    for await (const piece of evenly(source, signal)) {
      checkSignal(signal);
      await query('SELECT lo_put($1, $2, $3)', [oid, at, piece], target);
      at += piece.length;
    }
    return Number(oid);
  } catch (error) {
    // If this fails, the transaction has failed, which removes the object too.
    await query('SELECT lo_unlink($1)', [oid], target).catch(() => {});
    throw error;
  }
}

/** Stores a stream, an iterable of Buffers or strings, or one of those, and returns its oid. A failure stores nothing. */
export async function writeLargeObject(
  source: Chunks | Uint8Array | string,
  options: BlobOptions = {},
): Promise<number> {
  checkArity(arguments, 2, 'writeLargeObject');
  checkOptions(options, BLOB_OPTIONS, 'writeLargeObject');
  const chunks = typeof source === 'string' || source instanceof Uint8Array ? [source] : source;
  checkSource(chunks, 'writeLargeObject');
  const { signal, ...target } = options;
  try {
    // No savepoint: a source that reads in the same transaction would wait for its end.
    if (resolve(targetOf(target)).connection?.inTransaction) return await store(chunks, target, signal);
    return await transaction((conn) => store(chunks, { conn }, signal), options);
  } catch (error) {
    (chunks as Partial<Readable>).destroy?.();
    throw error;
  }
}

/** Streams a large object from one snapshot. */
export function readLargeObject(oid: Oid, options: RangeOptions = {}): Readable {
  checkArity(arguments, 2, 'readLargeObject');
  const source = sizeOf(toOid(oid, 'readLargeObject'));
  const blob = {
    source: () => source,
    slice: sql`lo_get(value, at, length)`,
    missing: () => `There is no large object ${oid}.`,
  };
  return readChunks(blob, options, 'readLargeObject');
}

/** In bytes. */
export async function largeObjectSize(oid: Oid, options: BlobOptions = {}): Promise<number> {
  checkArity(arguments, 2, 'largeObjectSize');
  checkOptions(options, BLOB_OPTIONS, 'largeObjectSize');
  return Number((await oneRow<{ size: string }>(sizeOf(toOid(oid, 'largeObjectSize')), options)).size);
}

export async function deleteLargeObject(oid: Oid, options: BlobOptions = {}): Promise<void> {
  checkArity(arguments, 2, 'deleteLargeObject');
  checkOptions(options, BLOB_OPTIONS, 'deleteLargeObject');
  await query(sql`SELECT lo_unlink(${toOid(oid, 'deleteLargeObject')})`, options);
}
