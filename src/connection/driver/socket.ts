import net from 'node:net';
import { Duplex } from 'node:stream';

/** Gets a chunk that is good only during the call. Returns false to leave it to the socket's listeners. */
type Sink = (buffer: Buffer, length: number) => boolean;

/**
 * A socket that reads into one buffer, where Node would allocate 64 kB for each read. What its sink does not take
 * flows as on any socket, so that code which takes the stream over, as pg-copy-streams does, sees no difference.
 */
export class DirectSocket extends net.Socket {
  sink: Sink | undefined;

  constructor() {
    const buffer = Buffer.allocUnsafeSlow(65_536);
    const callback = (length: number): boolean =>
      this.sink?.(buffer, length) || this.push(Buffer.from(buffer.subarray(0, length)));
    super({ onread: { buffer, callback } } as net.SocketConstructorOpts);
  }

  // With `onread`, a socket's own versions start and stop reading without regard to what the stream has buffered.
  override pause(): this {
    return Duplex.prototype.pause.call(this) as this;
  }

  override resume(): this {
    return Duplex.prototype.resume.call(this) as this;
  }

  override read(size?: number): unknown {
    return Duplex.prototype.read.call(this, size);
  }
}

/** Other runtimes imitate Node's sockets, and `pg` has a socket of its own for some. */
const isNode = !('Bun' in globalThis || 'Deno' in globalThis || 'WebSocketPair' in globalThis);

/** The `stream` option for a pool. */
export const socketFactory = isNode ? (): DirectSocket => new DirectSocket() : undefined;
