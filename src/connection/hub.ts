// The connection that the subscriptions of one pool share.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { connectionError, isServerError, UsageError } from '../errors.js';
import { quoteName } from '../sql/names.js';
import { sever } from './driver/client.js';
import { newClientOf } from './driver/pool.js';
import { settlesWithin } from './driver/waits.js';
import { processState } from './pool/process.js';
import { Connection } from './session/connection.js';
import { learnServer, send } from './statement/execute.js';

export interface Subscriber {
  onReconnect?: () => unknown;
  onError?: (error: unknown) => void;
  heartbeatMs?: number;
  direct?: boolean;
  channel: string;
  handler: (payload: string) => unknown;
  /** Runs a callback in the async context of the subscription, outside its blocks. */
  inItsContext: (work: () => void) => void;
}

export const HEARTBEAT_MS = 10_000;

const MAX_BACKOFF_MS = 5000;

function deliver({ onError, inItsContext }: Subscriber, call: () => unknown): void {
  inItsContext(() => void new Promise((resolve) => resolve(call())).catch(onError).catch(() => {}));
}

const hubs = new WeakMap<pg.Pool, Hub>();

/** The one listening connection of a pool. Changes to it run one after another. */
export class Hub {
  private readonly subscribers = new Set<Subscriber>();
  private readonly closing = new AbortController();
  private connection: Connection | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  private heartbeat: NodeJS.Timeout | undefined;
  private adding = 0;

  static of(pool: pg.Pool): Hub {
    return hubs.get(pool) ?? new Hub(pool);
  }

  private constructor(private readonly pool: pg.Pool) {
    hubs.set(pool, this);
    processState.closers.add(this.close);
  }

  add(subscriber: Subscriber): Promise<void> {
    this.adding++;
    return this.enqueue(async () => {
      try {
        const connection = this.connection ?? (await this.connect());
        if (!connection.session.direct && !subscriber.direct) {
          throw new UsageError(
            'LISTEN needs a direct connection, and this pool seems to go through a pooler. Pass another pool, or ' +
              'direct: true if that proxy keeps one session for each client.',
          );
        }
        await this.command(connection, `LISTEN ${quoteName(subscriber.channel)}`);
        this.subscribers.add(subscriber);
        this.scheduleHeartbeat();
      } finally {
        this.adding--;
        await this.closeIfUnused();
      }
    });
  }

  remove(subscriber: Subscriber): Promise<void> {
    if (!this.subscribers.delete(subscriber)) return Promise.resolve();
    return this.enqueue(async () => {
      await this.closeIfUnused();
      if (!this.connection || this.channels().has(subscriber.channel)) return;
      // If this fails the connection is gone, and the subscription with it.
      await this.command(this.connection, `UNLISTEN ${quoteName(subscriber.channel)}`).catch(() => {});
    });
  }

  private readonly close = (): Promise<void> => {
    if (processState.closers.delete(this.close)) hubs.delete(this.pool);
    this.closing.abort();
    return this.enqueue(() => this.disconnect());
  };

  private enqueue(work: () => Promise<void>): Promise<void> {
    const done = this.queue.then(work);
    this.queue = done.catch(() => {});
    return done;
  }

  private channels(): Set<string> {
    return new Set(Array.from(this.subscribers, ({ channel }) => channel));
  }

  private get heartbeatMs(): number {
    const wanted = Array.from(this.subscribers, ({ heartbeatMs = HEARTBEAT_MS }) => heartbeatMs);
    return wanted.length > 0 ? Math.min(...new Set(wanted)) : HEARTBEAT_MS;
  }

  /** A connection that does not answer in time is dead, whether or not its socket knows. */
  private async within<T>(connection: Connection, running: Promise<T>): Promise<T> {
    if (!(await settlesWithin(running, this.heartbeatMs))) sever(connection.client);
    return await running;
  }

  private async command(connection: Connection, text: string): Promise<void> {
    await this.within(connection, send(connection, { text }));
  }

  private async connect(): Promise<Connection> {
    if (this.closing.signal.aborted)
      throw new UsageError('SQL.end() was called while the subscription was being made.');
    const client = newClientOf(this.pool);
    const connection = Connection.of(client);
    connection.pool = this.pool;
    try {
      await this.within(connection, client.connect()).catch((error: unknown) => {
        throw isServerError(error) ? error : connectionError('Could not connect to PostgreSQL', error);
      });
      await this.within(connection, Promise.resolve(this.pool.options.onConnect?.(client)));
      await this.within(connection, learnServer(connection));
      for (const channel of this.channels()) await this.command(connection, `LISTEN ${quoteName(channel)}`);
    } catch (error) {
      sever(client);
      throw error;
    }
    client.on('notification', ({ channel, payload = '' }) => {
      for (const subscriber of [...this.subscribers]) {
        if (subscriber.channel === channel) deliver(subscriber, () => subscriber.handler(payload));
      }
    });
    client.on('end', () => this.connection === connection && void this.reconnect());
    this.connection = connection;
    this.scheduleHeartbeat();
    for (const subscriber of this.subscribers) deliver(subscriber, () => subscriber.onReconnect?.());
    return connection;
  }

  private async reconnect(): Promise<void> {
    this.connection = undefined;
    const { signal } = this.closing;
    for (let attempt = 0; !this.connection && !signal.aborted; attempt++) {
      const pause = Math.min(50 * 2 ** attempt, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
      await sleep(pause, undefined, { signal }).catch(() => {});
      await this.enqueue(async () => void (this.connection ?? (await this.connect()))).catch(() => {});
    }
  }

  private scheduleHeartbeat(): void {
    clearTimeout(this.heartbeat);
    this.heartbeat = setTimeout(() => {
      void this.enqueue(async () => {
        const { connection } = this;
        if (!connection) return;
        await this.within(connection, learnServer(connection)).catch(() => sever(connection.client));
        this.scheduleHeartbeat();
      });
    }, this.heartbeatMs).unref();
  }

  private async closeIfUnused(): Promise<void> {
    if (this.subscribers.size > 0 || this.adding > 0) return;
    void this.close();
    await this.disconnect();
  }

  private async disconnect(): Promise<void> {
    const { connection } = this;
    this.connection = undefined;
    this.subscribers.clear();
    clearTimeout(this.heartbeat);
    if (connection) await this.within(connection, (connection.client as pg.Client).end());
  }
}
