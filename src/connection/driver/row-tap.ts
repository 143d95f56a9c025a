import type { Protocol } from './client.js';
import { pack, type ServerRow } from './rows.js';

const [PARSE_COMPLETE, BIND_COMPLETE, COMMAND_COMPLETE, DATA_ROW, READY_FOR_QUERY] = Array.from('12CDZ', (type) =>
  type.charCodeAt(0),
);
/** A field cut from a packed row keeps the whole row in memory, so only small rows are packed. */
const MAX_PACKED_BYTES = 2048;

/** Gets the common messages of one flight straight from the socket. */
export interface Listener {
  bound(): void;
  takeRow(row: ServerRow): void;
  completed(tag: string): void;
  /** The socket has no more for now. */
  pause(): void;
}

/** Stands between a socket and the driver's parser, and takes the small, common messages of a flight out of the stream. */
export class RowTap {
  private listener: Listener | undefined;
  /** The start of a message that the last chunk cut off. */
  private partial: Buffer | undefined;
  /** How much of a large message is still to be forwarded. */
  private passing = 0;
  private atBoundary = false;

  constructor(private readonly forward: (chunk: Buffer) => void) {}

  /** Lasts until the next ReadyForQuery. If the stream may be inside a message it returns false, and the driver gets all. */
  start(listener: Listener): boolean {
    if (this.atBoundary) this.listener = listener;
    return this.atBoundary;
  }

  write(chunk: Buffer): void {
    // Only the rest of the message that was cut off is joined to it, which spares a copy of each chunk.
    const cut =
      this.partial && this.partial.length >= 5 ? 1 + this.partial.readUInt32BE(1) - this.partial.length : chunk.length;
    this.sort(this.partial ? Buffer.concat([this.partial, chunk.subarray(0, cut)]) : chunk);
    if (cut < chunk.length) this.sort(chunk.subarray(cut));
  }

  private sort(buffer: Buffer): void {
    const { length } = buffer;
    const { listener } = this;
    this.partial = undefined;
    let [at, forwarded] = [this.passing, 0];
    while (listener && at < length) {
      const end = at + 5 <= length ? at + 1 + buffer.readUInt32BE(at + 1) : Infinity;
      const isSmall = end === Infinity || end - at <= MAX_PACKED_BYTES;
      if (isSmall && end > length) {
        this.partial = buffer.subarray(at);
        break;
      }
      const type = buffer[at];
      if (type === READY_FOR_QUERY) {
        this.listener = undefined;
        at = end;
        break;
      }
      if (
        isSmall &&
        (type === DATA_ROW || type === BIND_COMPLETE || type === COMMAND_COMPLETE || type === PARSE_COMPLETE)
      ) {
        if (forwarded < at) this.forward(buffer.subarray(forwarded, at));
        if (type === DATA_ROW) listener.takeRow(pack(buffer, at + 7, end));
        else if (type === BIND_COMPLETE) listener.bound();
        else if (type === COMMAND_COMPLETE) listener.completed(buffer.toString('latin1', at + 5, end - 1));
        forwarded = end;
      }
      at = end;
    }
    this.passing = Math.max(0, at - length);
    this.atBoundary = !this.listener && buffer[length - 6] === READY_FOR_QUERY && buffer.readUInt32BE(length - 5) === 5;
    const last = this.partial ? at : length;
    if (this.listener) listener!.pause();
    if (forwarded < last) this.forward(buffer.subarray(forwarded, last));
  }
}

const taps = new WeakMap<Protocol, RowTap>();

/** A socket that has another number of data listeners than one is left alone. */
export function tapOf(protocol: Protocol): RowTap | undefined {
  const known = taps.get(protocol);
  if (known) return known;
  const { stream } = protocol;
  const listeners = stream.listeners('data') as ((chunk: Buffer) => void)[];
  if (listeners.length !== 1) return undefined;
  const tap = new RowTap(listeners[0]);
  stream.on('data', (chunk: Buffer) => tap.write(chunk)).off('data', listeners[0]);
  taps.set(protocol, tap);
  return tap;
}
