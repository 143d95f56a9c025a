// The bytes of the hot path, per the "Message Formats" chapter of the PostgreSQL manual.
import type { Parameter } from '../../types/untyped.js';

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
