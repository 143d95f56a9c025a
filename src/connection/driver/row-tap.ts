import { constants } from 'node:buffer';
import { passOnReady, type Protocol } from './internals.js';
import { pack, type ServerRow, unpackLong } from './rows.js';
import { DirectSocket } from './socket.js';

const codesOf = (types: string): number[] => Array.from(types, (type) => type.charCodeAt(0));
const [PARSE_COMPLETE, BIND_COMPLETE, COMMAND_COMPLETE, DATA_ROW, READY_FOR_QUERY] = codesOf('12CDZ');
const [PARAMETER_DESCRIPTION, ROW_DESCRIPTION] = codesOf('tT');
/** A field cut from a packed row keeps the whole row in memory, so only small rows are packed. */
const MAX_PACKED_BYTES = 2048;

const TOO_LARGE: readonly unknown[] = ['ERR_STRING_TOO_LONG', 'ERR_BUFFER_TOO_LARGE', 'ERR_OUT_OF_RANGE'];

/** Gets the common messages of one batch straight from the socket. */
export interface Listener {
  /** False while a RowDescription would describe a guard (see `Statement.guards`) and not the statement itself. */
  readonly wantsColumns: boolean;
  /** Whether it wants a row that is too long for a string, as `unpackLong` gives it. */
  readonly takesLongRows: boolean;
  bound(): void;
  takeRow(row: ServerRow): void;
  completed(tag: string): void;
  /** Called at the end of a chunk, when the socket has no more data for now. */
  pause(): void;
}

function lengthAt(buffer: Buffer, at: number): number {
  return buffer[at] * 0x1000000 + ((buffer[at + 1] << 16) | (buffer[at + 2] << 8) | buffer[at + 3]);
}

function isTaken(type: number, listener: Listener): boolean {
  if (type === DATA_ROW || type === BIND_COMPLETE || type === COMMAND_COMPLETE || type === READY_FOR_QUERY) return true;
  return (
    type === PARSE_COMPLETE || type === PARAMETER_DESCRIPTION || (type === ROW_DESCRIPTION && !listener.wantsColumns)
  );
}

/** Stands between a socket and `pg`'s parser, and takes the small, common messages of a batch out of the stream. */
export class RowTap {
  private listener: Listener | undefined;
  /** The start of a message that the last chunk cut off. */
  private partial: Buffer | undefined;
  /** How much of a large message is still to be forwarded. */
  private passing = 0;
  /** A row that is too long for `pg`, and how much of it has come. */
  private long: { readonly message: Buffer; filled: number } | undefined;
  private atBoundary = false;
  /** The socket will reuse the buffer of the current chunk, so any part that is kept has to be copied. */
  private isLent = false;
  private lastTag = '';
  private hasFailed = false;

  constructor(
    private readonly protocol: Protocol,
    private readonly parser: (chunk: Buffer) => void,
  ) {}

  /**
   * Gives messages to `listener` until the next ReadyForQuery. Returns false if the stream may be in the middle of a
   * message, in which case `pg` gets every message.
   */
  start(listener: Listener): boolean {
    if (this.atBoundary) this.listener = listener;
    return this.atBoundary;
  }

  get isListening(): boolean {
    return this.listener !== undefined;
  }

  write(chunk: Buffer, length: number, isLent: boolean): void {
    const { partial } = this;
    this.isLent = isLent;
    if (this.long) return this.gather(chunk, 0, length);
    if (!partial) return this.sort(chunk, 0, length);
    // Only the rest of the message that was cut off is joined to it, which spares a copy of each chunk.
    const cut = Math.min(length, partial.length >= 5 ? 1 + lengthAt(partial, 1) - partial.length : length);
    this.sort(Buffer.concat([partial, chunk.subarray(0, cut)]), 0, partial.length + cut);
    if (cut < length) this.sort(chunk, cut, length);
  }

  private gather(chunk: Buffer, start: number, length: number): void {
    const long = this.long!;
    const taken = chunk.copy(long.message, long.filled, start, length);
    if ((long.filled += taken) < long.message.length) return;
    this.long = undefined;
    this.guarded(() => this.listener?.takeRow(unpackLong(long.message)));
    this.sort(chunk, start + taken, length);
  }

  private sort(buffer: Buffer, start: number, length: number): void {
    const { listener } = this;
    this.partial = undefined;
    let at = start + this.passing;
    let forwarded = start;
    let status = 0;
    while (listener && !status && at < length) {
      const end = at + 5 <= length ? at + 1 + lengthAt(buffer, at + 1) : length + 1;
      const isSmall = end - at <= MAX_PACKED_BYTES;
      if (isSmall && end > length) {
        this.partial = this.keep(buffer, at, length);
        break;
      }
      const type = buffer[at];
      if (end - at > constants.MAX_STRING_LENGTH && type === DATA_ROW && listener.takesLongRows) {
        if (forwarded < at) this.parse(this.keep(buffer, forwarded, at));
        this.long = { message: Buffer.allocUnsafe(end - at), filled: 0 };
        this.passing = 0;
        return this.gather(buffer, at, length);
      }
      if (isSmall && isTaken(type, listener)) {
        if (forwarded < at) this.parse(this.keep(buffer, forwarded, at));
        if (type === DATA_ROW) listener.takeRow(pack(buffer, at + 7, end));
        else if (type === BIND_COMPLETE) listener.bound();
        else if (type === COMMAND_COMPLETE) listener.completed(this.tagAt(buffer, at + 5, end - 1));
        else if (type === READY_FOR_QUERY) status = buffer[at + 5];
        forwarded = end;
      }
      at = end;
    }
    this.passing = Math.max(0, at - length);
    if (status) this.listener = undefined;
    const endsReady =
      length - start >= 6 && buffer[length - 6] === READY_FOR_QUERY && lengthAt(buffer, length - 5) === 5;
    this.atBoundary = status ? at === length : !listener && endsReady;
    if (!status) listener?.pause();
    else if (!this.hasFailed) passOnReady(this.protocol, String.fromCharCode(status));
    const last = this.partial ? at : length;
    if (forwarded < last) this.parse(this.keep(buffer, forwarded, last));
  }

  private parse(chunk: Buffer): void {
    this.guarded(() => this.parser(chunk));
  }

  /** A field may be too large for a string. End the connection then, instead of the whole process. */
  private guarded(decode: () => void): void {
    if (this.hasFailed) return;
    try {
      decode();
    } catch (error) {
      if (!TOO_LARGE.includes((error as NodeJS.ErrnoException | undefined)?.code)) throw error;
      this.hasFailed = true;
      this.protocol.stream.destroy(error as Error);
    }
  }

  private keep(buffer: Buffer, start: number, end: number): Buffer {
    return this.isLent ? Buffer.from(buffer.subarray(start, end)) : buffer.subarray(start, end);
  }

  /** Reads a command tag. A tag is usually the same as the one before, and comparing costs less than decoding. */
  private tagAt(buffer: Buffer, start: number, end: number): string {
    const { lastTag } = this;
    let same = 0;
    while (same < lastTag.length && lastTag.charCodeAt(same) === buffer[start + same]) same++;
    return same === lastTag.length && start + same === end
      ? lastTag
      : (this.lastTag = buffer.toString('latin1', start, end));
  }
}

const TAP = Symbol('tap');

/** Gives the socket's tap, installing it on first use. Undefined unless the socket has exactly one data listener. */
export function tapOf(protocol: Protocol & { [TAP]?: RowTap }): RowTap | undefined {
  if (protocol[TAP]) return protocol[TAP];
  const { stream } = protocol;
  const listeners = stream.listeners('data') as ((chunk: Buffer) => void)[];
  if (listeners.length !== 1) return undefined;
  const tap = new RowTap(protocol, listeners[0]);
  stream.on('data', (chunk: Buffer) => tap.write(chunk, chunk.length, false)).off('data', listeners[0]);
  if (stream instanceof DirectSocket) {
    stream.sink = (buffer, length) => {
      const isNext = tap.isListening && stream.readableLength === 0 && stream.readableFlowing === true;
      if (isNext) tap.write(buffer, length, true);
      return isNext;
    };
  }
  return (protocol[TAP] = tap);
}
