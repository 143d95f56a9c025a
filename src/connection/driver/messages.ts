// The bytes that a batch sends, per the "Message Formats" chapter of the PostgreSQL manual.
import { LARGE } from '../../types/column.js';
import type { Parameter } from '../../types/untyped.js';
import type { Command, Preparation } from './command.js';

const DESCRIBE_PORTAL = 'D\0\0\0\x06P\0';
const EXECUTE = 'E\0\0\0\x09\0\0\0\0\0';
const FLUSH = 'H\0\0\0\x04';
const SYNC = 'S\0\0\0\x04';
const NO_VALUES: readonly Parameter[] = [];

/** Whether a value is a large Buffer, which is written to the socket directly instead of being copied. */
const isApart = (value: Parameter): boolean => typeof value === 'object' && value !== null && value.length >= LARGE;

function writeMessage(buffer: Buffer, at: number, type: string, body: string): number {
  const length = 4 + buffer.write(body, at + 5);
  buffer[at] = type.charCodeAt(0);
  buffer.writeInt32BE(length, at + 1);
  return at + 1 + length;
}

/** Faster than `buffer.write` for the few ASCII characters of a name or key. Returns where the text ends. */
function writeText(buffer: Buffer, at: number, text: string): number {
  if (text.length > 48) return at + buffer.write(text, at);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 127) return at + buffer.write(text, at);
    buffer[at + i] = code;
  }
  return at + text.length;
}

/** Without the checks of `buffer.writeInt32BE`, which cost more than the writing. */
function writeInteger(buffer: Buffer, at: number, bytes: number, value: number): number {
  for (let i = 0; i < bytes; i++) buffer[at + i] = value >> (8 * (bytes - 1 - i));
  return at + bytes;
}

const hasPreparing = ({ parse, close, guards }: Preparation): boolean => parse || close.length + guards.length > 0;

function sizeOfPreparing({ text, preparation: { parse, close, guards } }: Command): number {
  let size = parse ? Buffer.byteLength(text) : 0;
  for (const old of close) size += 7 + old.length;
  for (const guard of guards) size += 32 + 3 * guard.name.length + (guard.parse ? Buffer.byteLength(guard.text) : 0);
  return size;
}

function sizeOf(command: Command): number {
  const { values = NO_VALUES } = command.request;
  let size = 64 + 2 * command.preparation.name.length;
  if (hasPreparing(command.preparation)) size += sizeOfPreparing(command);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    // Three bytes per character always suffice, and spare short values a pass to measure them.
    size +=
      6 + (value === null || isApart(value) ? 0 : value.length < 256 ? 3 * value.length : Buffer.byteLength(value));
  }
  return size;
}

function writePreparing(buffer: Buffer, at: number, { text, preparation }: Command): number {
  for (const old of preparation.close) at = writeMessage(buffer, at, 'C', `S${old}\0`);
  for (const guard of preparation.guards) {
    if (guard.parse) at = writeMessage(buffer, at, 'P', `${guard.name}\0${guard.text}\0\0\0`);
    at = writeMessage(buffer, at, 'D', `S${guard.name}\0`);
  }
  return preparation.parse ? writeMessage(buffer, at, 'P', `${preparation.name}\0${text}\0\0\0`) : at;
}

/** Large bytes, and the place in the buffer where they belong. */
interface Gap {
  readonly at: number;
  readonly bytes: Buffer;
}

function writeBind(buffer: Buffer, start: number, name: string, values: readonly Parameter[], gaps: Gap[]): number {
  buffer[start] = 66; // B
  buffer[start + 5] = 0;
  let at = writeText(buffer, start + 6, name);
  buffer[at] = 0;
  at = writeInteger(buffer, at + 1, 2, values.length);
  for (let i = 0; i < values.length; i++)
    at = writeInteger(buffer, at, 2, typeof values[i] === 'string' || values[i] === null ? 0 : 1);
  at = writeInteger(buffer, at, 2, values.length);
  let apart = 0;
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    let end = at + 4;
    if (typeof value === 'string') end = writeText(buffer, end, value);
    else if (isApart(value)) {
      gaps.push({ at: end, bytes: value! });
      apart += value!.length;
    } else if (value) end += value.copy(buffer, end);
    writeInteger(buffer, at, 4, typeof value === 'string' ? end - at - 4 : (value?.length ?? -1));
    at = end;
  }
  at = writeInteger(buffer, at, 2, 0);
  writeInteger(buffer, start + 1, 4, at - start - 1 + apart);
  return at;
}

/**
 * Close, Parse, Bind, Describe and Execute for each command, and one Sync: one buffer, unless there are large bytes.
 * @param flush Has the server answer each command at once, rather than all at the end.
 */
export function encodeBatch(commands: readonly Command[], flush: boolean): Buffer[] {
  let size = SYNC.length;
  for (let i = 0; i < commands.length; i++) size += sizeOf(commands[i]);
  const buffer = Buffer.allocUnsafe(size);
  const gaps: Gap[] = [];
  let at = 0;
  for (let i = 0; i < commands.length; i++) {
    const { request, preparation } = commands[i];
    if (hasPreparing(preparation)) at = writePreparing(buffer, at, commands[i]);
    at = writeBind(buffer, at, preparation.name, request.values ?? NO_VALUES, gaps);
    if (request.describe) at = writeText(buffer, at, DESCRIBE_PORTAL);
    at = writeText(buffer, at, EXECUTE);
    if (flush) at = writeText(buffer, at, FLUSH);
  }
  const all = buffer.subarray(0, writeText(buffer, at, SYNC));
  return gaps.length === 0 ? [all] : withGapsFilled(all, gaps);
}

function withGapsFilled(buffer: Buffer, gaps: readonly Gap[]): Buffer[] {
  const pieces = gaps.flatMap(({ at, bytes }, i) => [buffer.subarray(gaps[i - 1]?.at ?? 0, at), bytes]);
  return [...pieces, buffer.subarray(gaps.at(-1)!.at)];
}

/** A message with a copy of `data`, whose owner may reuse it before the socket has sent it. */
export function copyData(data: Uint8Array): Buffer {
  const message = Buffer.allocUnsafe(5 + data.length);
  message[0] = 100; // d
  message.set(data, message.writeInt32BE(data.length + 4, 1));
  return message;
}
