// What `pg` gets in place of a TCP socket.
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, Holder } from './database.js';
import { PgliteSession } from './session.js';
import { splitMessages, typeOf } from './wire.js';

export function needsSecondConnection(what: string, remedy = 'Use a PostgreSQL server for that'): string {
  return `${what} needs a second connection, and PGlite has only one. ${remedy}.`;
}

const CANCEL_REQUEST = 80_877_102;

export class PgliteSocket extends Duplex implements Holder {
  private session: PgliteSession | undefined;
  private unread: Buffer = Buffer.alloc(0);

  /** @param pool Tells whether the socket is that of the pool's client, and closes that client if it is idle. */
  constructor(
    private readonly database: Database,
    private readonly pool: { owns(socket: Duplex): boolean; closeIfIdle(): void },
  ) {
    super({ allowHalfOpen: false });
  }

  connect(): this {
    process.nextTick(() => this.emit('connect'));
    return this;
  }

  setNoDelay(): void {}
  setKeepAlive(): void {}
  ref(): void {}
  unref(): void {}

  giveWay(): void {
    this.pool.closeIfIdle();
  }

  private async start(startup: Buffer): Promise<void> {
    // No statement is running while JavaScript does, so there is none to cancel.
    if (startup.readInt32BE(4) === CANCEL_REQUEST) return void this.push(null);
    if (!this.pool.owns(this)) throw new Error(needsSecondConnection('this call'));
    const engine = await this.database.start();
    if (!this.destroyed) await this.database.take(this);
    if (this.destroyed) return;
    this.session = new PgliteSession(engine);
    this.push(this.session.start(startup));
  }

  private receive(session: PgliteSession, chunks: Buffer[]): void {
    const { messages, rest } = splitMessages(Buffer.concat([this.unread, ...chunks]));
    this.unread = rest;
    for (const one of messages) {
      const answer = typeOf(one) === 'X' ? null : session.receive(one);
      if (answer === null || answer?.length) this.push(answer);
    }
  }

  /** The answer comes in a later turn of the event loop, as a server's does, so that timers and requests get theirs. */
  override _writev(written: { chunk: Buffer }[], done: (error?: Error) => void): void {
    const chunks = written.map(({ chunk }) => chunk);
    const work = async (): Promise<void> => {
      await nextTurn();
      if (this.destroyed) return;
      if (this.session) this.receive(this.session, chunks);
      else await this.start(Buffer.concat(chunks));
    };
    work().then(() => done(), done);
  }

  override _read(): void {}

  override _final(done: () => void): void {
    done();
    this.destroy();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    try {
      this.session?.end();
    } catch {
      // PGlite has failed or been closed, which the next statement will report.
    }
    this.database.leave(this);
    done(error);
  }
}
