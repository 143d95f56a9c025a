import type { AsyncResource } from 'node:async_hooks';
import type { Protocol } from './client.js';
import { pack } from './rows.js';

const DATA_ROW = 68;
const READY_FOR_QUERY = 90;
/** A field cut from a packed row keeps the whole row in memory, so only small rows are packed. */
const MAX_PACKED_BYTES = 2048;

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

const taps = new WeakMap<Protocol, RowTap>();

/** Leaves the socket with one data listener, as pg-copy-streams expects. With any other number it is left alone. */
export function tapOf(protocol: Protocol): RowTap | undefined {
  if (taps.has(protocol)) return taps.get(protocol);
  const { stream } = protocol;
  const listeners = stream.listeners('data') as ((chunk: Buffer) => void)[];
  if (listeners.length !== 1) return undefined;
  const rows = new RowTap(listeners[0]);
  stream.on('data', (chunk: Buffer) => rows.write(chunk)).off('data', listeners[0]);
  taps.set(protocol, rows);
  return rows;
}
