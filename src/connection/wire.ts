// The bytes of the hot path, per the "Message Formats" chapter of the PostgreSQL manual.
import type { AsyncResource } from 'node:async_hooks';
import type { Parameter } from '../types/untyped.js';

/** A row in PostgreSQL's text form. */
export type RawRow = (string | null)[];

/** How a request uses the connection's prepared statements. */
export interface Preparation {
  /** Empty for the unnamed statement. */
  readonly name: string;
  readonly parse: boolean;
  readonly close: readonly string[];
}

const DESCRIBE = Buffer.from('D\0\0\0\x06P\0', 'latin1');
const EXECUTE_AND_SYNC = Buffer.from('E\0\0\0\x09\0\0\0\0\0S\0\0\0\x04', 'latin1');

function writeMessage(buffer: Buffer, at: number, type: string, body: string): number {
  const length = 4 + buffer.write(body, at + 5);
  buffer[at] = type.charCodeAt(0);
  buffer.writeInt32BE(length, at + 1);
  return at + 1 + length;
}

/** Close, Parse, Bind, Describe, Execute and Sync in one buffer, so that a statement costs one plain write. */
export function encodeRequest(
  text: string,
  values: readonly Parameter[],
  { name, parse, close }: Preparation,
  describe: boolean,
): Buffer {
  let size = 64 + 2 * name.length + (parse ? Buffer.byteLength(text) : 0);
  for (const old of close) size += 7 + old.length;
  // Three bytes per character always suffice, and spare short values a pass to measure them.
  for (const value of values)
    size += 6 + (value === null ? 0 : value.length < 256 ? 3 * value.length : Buffer.byteLength(value));
  const buffer = Buffer.allocUnsafe(size);

  let at = 0;
  for (const old of close) at = writeMessage(buffer, at, 'C', `S${old}\0`);
  if (parse) at = writeMessage(buffer, at, 'P', `${name}\0${text}\0\0\0`);
  const bind = at;
  at = buffer.writeUInt16BE(values.length, writeMessage(buffer, at, 'B', `\0${name}\0`));
  for (const value of values) at = buffer.writeUInt16BE(Buffer.isBuffer(value) ? 1 : 0, at);
  at = buffer.writeUInt16BE(values.length, at);
  for (const value of values) {
    const length =
      value === null ? -1 : typeof value === 'string' ? buffer.write(value, at + 4) : value.copy(buffer, at + 4);
    at = buffer.writeInt32BE(length, at) + Math.max(length, 0);
  }
  at = buffer.writeUInt16BE(0, at);
  buffer.writeInt32BE(at - bind - 1, bind + 1);
  if (describe) at += DESCRIBE.copy(buffer, at);
  buffer.set(EXECUTE_AND_SYNC, at);
  return buffer.subarray(0, at + EXECUTE_AND_SYNC.length);
}

const DATA_ROW = 68;
const READY_FOR_QUERY = 90;
/** A field cut from a packed row keeps the whole row in memory, so only small rows are packed. */
const MAX_PACKED_BYTES = 2048;

/**
 * Decodes a DataRow with one call in place of one per field. Each field's length is overwritten with a NUL, which text
 * never holds, and three bytes that say whether it is NULL.
 */
function pack(buffer: Buffer, start: number, end: number): string {
  for (let at = start; at < end;) {
    const isNull = buffer[at] !== 0;
    const length = isNull ? 0 : (buffer[at + 2] << 8) | buffer[at + 3];
    buffer[at] = 0;
    buffer[at + 1] = buffer[at + 2] = buffer[at + 3] = isNull ? 78 : 32;
    at += 4 + length;
  }
  return buffer.toString(undefined, start, end);
}

/** The text of a field starts this far after the end of the one before. */
export const FIELD_HEADER = 4;

export function fieldEnd(packed: string, start: number): number {
  const next = packed.indexOf('\0', start);
  return next < 0 ? packed.length : next;
}

export function isNullField(packed: string, start: number): boolean {
  return packed.charCodeAt(start - 1) === 78;
}

export function lastField(packed: string): string {
  return packed.slice(packed.lastIndexOf('\0') + FIELD_HEADER);
}

export function unpack(packed: string): RawRow {
  const raw: RawRow = [];
  for (let start = FIELD_HEADER, end; start <= packed.length; start = end + FIELD_HEADER) {
    end = fieldEnd(packed, start);
    raw.push(isNullField(packed, start) ? null : packed.slice(start, end));
  }
  return raw;
}

type TakeRow = (packed: string) => void;

/** Stands between a socket and the driver's parser, and takes the small rows of one result out of the stream. */
export class RowTap {
  private take: TakeRow | undefined;
  /** The async context to call `take` in. */
  private scope: AsyncResource | undefined;
  /** The start of a message that the last chunk cut off. */
  private partial: Buffer | undefined;
  /** How much of a large message is still to be forwarded. */
  private passing = 0;
  private atBoundary = false;

  constructor(private readonly forward: (chunk: Buffer) => void) {}

  /** Sends rows to `take` until the next ReadyForQuery. If the stream may be inside a message, the driver gets them. */
  start(take: TakeRow, scope: AsyncResource | undefined): void {
    if (!this.atBoundary) return;
    this.take = take;
    this.scope = scope;
  }

  write(chunk: Buffer): void {
    if (this.scope) this.scope.runInAsyncScope(() => this.sort(chunk));
    else this.sort(chunk);
  }

  private sort(chunk: Buffer): void {
    const buffer = this.partial ? Buffer.concat([this.partial, chunk]) : chunk;
    this.partial = undefined;
    let [at, forwarded] = [this.passing, 0];
    while (this.take && at < buffer.length) {
      const end = at + 5 <= buffer.length ? at + 1 + buffer.readUInt32BE(at + 1) : Infinity;
      const isSmall = end === Infinity || end - at <= MAX_PACKED_BYTES;
      if (isSmall && end > buffer.length) {
        this.partial = buffer.subarray(at);
        break;
      }
      if (buffer[at] === READY_FOR_QUERY) this.take = this.scope = undefined;
      else if (buffer[at] === DATA_ROW && isSmall) {
        if (forwarded < at) this.forward(buffer.subarray(forwarded, at));
        this.take(pack(buffer, at + 7, end));
        forwarded = end;
      }
      at = end;
    }
    const { length } = buffer;
    this.passing = Math.max(0, at - length);
    this.atBoundary = !this.take && buffer[length - 6] === READY_FOR_QUERY && buffer.readUInt32BE(length - 5) === 5;
    const last = this.partial ? at : length;
    if (forwarded < last) this.forward(buffer.subarray(forwarded, last));
  }
}
