// What pgrecord needs from the inside of a `pg.Pool`.
import pg from 'pg';
import { internals, startupOptions } from './client.js';

/** Identifies one checkout: a pool gives its client a new `release` each time. Undefined for a standalone client. */
export function leaseOf(client: pg.ClientBase): unknown {
  return (client as { release?: unknown }).release;
}

interface PoolInternals {
  Client: typeof pg.Client;
  _clients: pg.ClientBase[];
  _idle: { client: pg.ClientBase }[];
  _pendingQueue: { callback(error: Error): void }[];
  _pulseQueue(): void;
  _isAboveMin(): boolean;
  _remove(client: pg.ClientBase): void;
}

const inside = (pool: pg.Pool): PoolInternals => pool as unknown as PoolInternals;
const pools = new WeakMap<pg.ClientBase, pg.Pool>();

/** The pool that the client is of, or was connected like, where that has been seen. */
export function poolOf(client: pg.ClientBase): pg.Pool | undefined {
  return pools.get(client);
}

export function notePool(client: pg.ClientBase, pool: pg.Pool): void {
  pools.set(client, pool);
}

/** A client of the pool's kind and config that is not one of its own, and is not connected yet. */
export function newClientOf(pool: pg.Pool): pg.Client {
  const client = new (inside(pool).Client ?? pg.Client)(pool.options);
  pools.set(client, pool);
  return client;
}

export function clientLike(client: pg.ClientBase): pg.Client {
  const pool = pools.get(client);
  const { host, port, database, user, password, ssl } = client as pg.Client;
  return pool ? newClientOf(pool) : new pg.Client({ host, port, database, user, password, ssl });
}

/** The client that the pool would hand out now, unless that takes a wait or other code has a say in it. */
export function nextIdle(pool: pg.Pool): pg.ClientBase | undefined {
  const { _idle, _pendingQueue } = inside(pool);
  const isFree = _idle?.length > 0 && _pendingQueue.length === 0 && !pool.ending && !hasCheckoutHooks(pool);
  return isFree ? _idle[_idle.length - 1].client : undefined;
}

const NOBODY = { callback(): void {} };

/** Checks the client of `nextIdle` out as `connect` would, without its timer and its wait for the next tick. */
export function takeNextIdle(pool: pg.Pool): void {
  inside(pool)._pendingQueue.push(NOBODY);
  inside(pool)._pulseQueue();
}

/** Gives one client back to its pool, with one timer for all its idle spells in place of a new one for each. */
export class IdleTimer {
  private timer: NodeJS.Timeout | undefined;
  private timeout = 0;
  private spell: object | undefined;

  release(pool: pg.Pool, release: pg.PoolClient['release']): void {
    const { _idle, _pendingQueue } = inside(pool);
    const { options } = pool;
    const timeout = options?.idleTimeoutMillis;
    const isPlain = _pendingQueue?.length === 0 && pool.listenerCount('release') === 0 && '_isAboveMin' in pool;
    if (!timeout || !isPlain) return release();
    const before = _idle.length;
    options.idleTimeoutMillis = 0;
    try {
      release();
    } finally {
      options.idleTimeoutMillis = timeout;
    }
    this.spell = _idle[before];
    if (this.timeout === timeout) return void this.timer!.refresh();
    clearTimeout(this.timer);
    this.timeout = timeout;
    this.timer = setTimeout(() => this.expire(pool), timeout).unref();
  }

  private expire(pool: pg.Pool): void {
    const idle = inside(pool)._idle.find((spell) => spell === this.spell);
    if (idle && inside(pool)._isAboveMin()) inside(pool)._remove(idle.client);
  }
}

/** Takes a client from a pool whose `connect` may have been replaced by one with only a callback or only a promise. */
export function connectTo(pool: pg.Pool, done: (error: Error | undefined, client?: pg.PoolClient) => void): void {
  let isDone = false;
  const once: typeof done = (error, client) => void (isDone || ((isDone = true), done(error, client)));
  const promise = (pool.connect.length === 0 ? pool.connect() : pool.connect(once)) as
    Promise<pg.PoolClient> | undefined;
  promise?.then?.((client) => client && once(undefined, client), once);
}

/** True while `connectLast` is asking a pool. */
let isYielding = false;

/** As `connectTo`, but whoever else waits for the pool, now or later, is served first. */
export function connectLast(...[pool, done]: Parameters<typeof connectTo>): void {
  const queue = inside(pool)._pendingQueue;
  if (queue && !Object.hasOwn(queue, 'push')) {
    const last = new WeakSet<object>();
    function push(waiting: (typeof queue)[number]): number {
      if (isYielding) last.add(waiting);
      const overtakes = queue.length > 0 && !last.has(waiting) && last.has(queue[queue.length - 1]);
      queue.splice(overtakes ? queue.findIndex((other) => last.has(other)) : queue.length, 0, waiting);
      return queue.length;
    }
    Object.defineProperty(queue, 'push', { value: push });
  }
  isYielding = true;
  try {
    connectTo(pool, done);
  } finally {
    isYielding = false;
  }
}

/** The config for a client like the pool's own. The pool hides the password from a spread. */
export function clientConfigOf({ options }: pg.Pool): pg.ClientConfig {
  return { ...options, password: options.password };
}

/** Whether other code has a say in each checkout, which is how applications set per-request state. */
export function hasCheckoutHooks(pool: pg.Pool): boolean {
  const { connect } = pool as { connect: object };
  return pool.listenerCount('acquire') > 0 || connect !== stockConnect || '__wrapped' in connect;
}

const stockConnect = (pg.Pool.prototype as { connect: object }).connect;

export function wasUsedBefore(client: pg.ClientBase): boolean {
  return internals(client)._poolUseCount !== undefined;
}

export function isBackInPool(client: pg.ClientBase): boolean {
  const pool = pools.get(client);
  if (pool) return !inside(pool)._clients.includes(client) || inside(pool)._idle.some((idle) => idle.client === client);
  // The listener that a pool puts on an idle client, known by a text in it, since a minifier drops its name.
  return client.listeners('error').some((listener) => String(listener).includes('error after disconnection'));
}

/** Fails the calls that wait for a client, and returns the clients that are in use. */
export function evict(pool: pg.Pool, error: Error): pg.ClientBase[] {
  const { _clients, _idle, _pendingQueue } = inside(pool);
  for (const waiting of _pendingQueue.splice(0)) waiting.callback(error);
  return _clients.filter((client) => !_idle.some((idle) => idle.client === client));
}

const samples = new WeakMap<pg.Pool, pg.Client>();

/** A client that is never connected, to show what the pool's config and the environment add up to. */
function sampleOf(pool: pg.Pool): pg.Client {
  return samples.get(pool) ?? samples.set(pool, newClientOf(pool)).get(pool)!;
}

function sessionOf(client: pg.ClientBase): string {
  const { host, port, database, user } = client as pg.Client;
  return JSON.stringify([host, port, database, user, startupOptions(client)]);
}

/** Whether the client is one of the pool's, or a standalone one that was connected in the same way. */
export function isClientOf(pool: pg.Pool, client: pg.ClientBase): boolean {
  if (leaseOf(client)) return inside(pool)._clients.includes(client);
  return sessionOf(sampleOf(pool)) === sessionOf(client);
}

/** Whether a standalone client's database has the same name as the pool's. */
export function mayBeClientOf(pool: pg.Pool, client: pg.ClientBase): boolean {
  return !leaseOf(client) && sampleOf(pool).database === (client as pg.Client).database;
}

export function isAcquireTimeout(error: Error): boolean {
  return error.message === 'timeout exceeded when trying to connect';
}

export function isMissingPassword(error: Error): boolean {
  return error.message.includes('client password must be');
}
