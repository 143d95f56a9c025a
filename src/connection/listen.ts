import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { checkArity, checkCallback, checkCount, checkOptions, kindOf } from '../checks.js';
import { connectionError, isServerError, UsageError, withCallerStack } from '../errors.js';
import { quoteName } from '../sql/names.js';
import { sever } from './driver/client.js';
import { settlesWithin } from './driver/waits.js';
import { query } from './raw.js';
import { Connection } from './session/connection.js';
import { inContext } from './session/context.js';
import { checkPool, getDefaultPool } from './session/pool.js';
import type { TargetOptions } from './session/route.js';
import { probeSession, send } from './statement/execute.js';

export interface ListenOptions {
  /** The pool whose settings the connection is made with. It must reach PostgreSQL directly. */
  pool?: pg.Pool;
  /** Called when the subscription is back after a lost connection. Messages sent in between were missed. */
  onReconnect?: () => unknown;
  /** Gets what the handler or `onReconnect` throws, which is otherwise dropped. */
  onError?: (error: unknown) => void;
  /** How often the connection is checked, and how long it has to answer. 10,000 by default. */
  heartbeatMs?: number;
}

export interface Subscription {
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

interface Subscriber extends ListenOptions {
  channel: string;
  handler: (payload: string) => unknown;
}

const HEARTBEAT_MS = 10_000;
const MAX_BACKOFF_MS = 5000;
const hubs = new Map<pg.Pool, Hub>();

function checkChannel(channel: string): string {
  quoteName(channel);
  // LISTEN would cut a longer name short, and two channels could then be one.
  if (Buffer.byteLength(channel) > 63) throw new UsageError('A channel name can have 63 bytes at most.');
  return channel;
}

function deliver({ onError }: Subscriber, call: () => unknown): void {
  new Promise((resolve) => resolve(call())).catch(onError).catch(() => {});
}

/** The one listening connection of a pool. Changes to it run one after another. */
class Hub {
  private readonly subscribers = new Set<Subscriber>();
  private readonly closing = new AbortController();
  private connection: Connection | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  private heartbeat: NodeJS.Timeout | undefined;
  private adding = 0;

  constructor(private readonly pool: pg.Pool) {}

  add(subscriber: Subscriber): Promise<void> {
    this.adding++;
    return this.enqueue(async () => {
      try {
        await this.command(this.connection ?? (await this.connect()), `LISTEN ${quoteName(subscriber.channel)}`);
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

  close(): Promise<void> {
    if (hubs.get(this.pool) === this) hubs.delete(this.pool);
    this.closing.abort();
    return this.enqueue(() => this.disconnect());
  }

  private enqueue(work: () => Promise<void>): Promise<void> {
    // Handlers must not inherit the block or replica scope of whoever subscribed first.
    const done = inContext({ blocks: undefined, replicaScope: undefined }, () => this.queue.then(work));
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
    const client = new pg.Client(this.pool.options);
    const connection = Connection.of(client);
    try {
      await this.within(connection, client.connect()).catch((error: unknown) => {
        throw isServerError(error) ? error : connectionError('Could not connect to PostgreSQL', error);
      });
      await this.within(connection, probeSession(connection));
      if (!connection.direct) {
        throw new UsageError('LISTEN needs a direct connection, and this pool goes through a pooler. Pass { pool }.');
      }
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
    client.on('error', () => sever(client)).on('end', () => this.connection === connection && void this.reconnect());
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
        await this.within(connection, probeSession(connection)).catch(() => sever(connection.client));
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

/**
 * Calls `handler` with the payload of each notification on `channel`, from when the promise resolves. All
 * subscriptions of a pool share one connection, which is not one of the pool's and comes back if it is lost.
 */
export async function listen(
  channel: string,
  handler: (payload: string) => unknown,
  options: ListenOptions = {},
): Promise<Subscription> {
  checkArity(arguments, 3, 'SQL.listen');
  checkCallback(handler, 'SQL.listen');
  checkOptions(options, ['pool', 'onReconnect', 'onError', 'heartbeatMs'], 'SQL.listen');
  for (const name of ['onReconnect', 'onError'] as const) if (options[name]) checkCallback(options[name], name);
  checkCount(options.heartbeatMs ?? HEARTBEAT_MS, 'heartbeatMs', 1);
  const subscriber = { ...options, channel: checkChannel(channel), handler };
  const pool = checkPool(options.pool ?? getDefaultPool());
  const hub = hubs.get(pool) ?? new Hub(pool);
  hubs.set(pool, hub);
  try {
    await hub.add(subscriber);
  } catch (error) {
    throw withCallerStack(error);
  }
  const close = (): Promise<void> => hub.remove(subscriber);
  return { close, [Symbol.asyncDispose]: close };
}

/** Sends a notification. Inside a transaction it is delivered on commit, and not at all on rollback. */
export async function notify(channel: string, payload = '', options: TargetOptions = {}): Promise<void> {
  checkArity(arguments, 3, 'SQL.notify');
  if (typeof payload !== 'string') {
    throw new UsageError(`SQL.notify: the payload must be a string, got ${kindOf(payload)}. Use JSON.stringify.`);
  }
  await query('SELECT pg_notify($1, $2)', [checkChannel(channel), payload], options);
}

export async function closeSubscriptions(): Promise<void> {
  await Promise.all(Array.from(hubs.values(), (hub) => hub.close()));
}
