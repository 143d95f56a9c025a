// The pool of `SQL.connect`. To check a client out of a `pg.Pool` and release it costs two timers, a tick and some
// listeners, which is a third of the client's work for a lookup. So this pool can keep a client checked out for a
// moment, for pgrecord's next call. To all other code, a kept client is an idle one.
import pg from 'pg';
import { leaseOf } from './pool.js';

/** After about this time a client is released, so that the pool's limits on idle time and lifetime apply to it. */
const KEEP_MS = 20;

type Callback = (error: Error | undefined, client: pg.PoolClient | undefined, release: () => void) => void;

/** A client with its `release`, which an earlier user who releases the client again must not reach. */
interface Kept {
  readonly client: pg.PoolClient;
  readonly lease: pg.PoolClient['release'];
}

const stockPool: { readonly connect: object } = pg.Pool.prototype;
const stockConnect = stockPool.connect;

export class KeepingPool extends pg.Pool {
  private readonly kept: Kept[] = [];
  private timer: NodeJS.Timeout | undefined;

  static {
    function get(this: KeepingPool): number {
      return Reflect.get(pg.Pool.prototype, 'idleCount', this) + this.kept.length;
    }
    // The types of `pg` declare a property, which a getter cannot override.
    Object.defineProperty(this.prototype, 'idleCount', { get, configurable: true });
  }

  constructor(config: pg.PoolConfig) {
    super(config);
    this.on('connect', (client) => client.on('error', (error) => this.dropIfKept(client, error)));
  }

  /**
   * Keeps an idle client in place of releasing it, unless other code waits for it or would notice.
   * @param since When it was checked out, by `performance.now`.
   */
  keep(client: pg.PoolClient, since: number): boolean {
    if (this.waitingCount > 0 || this.ending || this.isWatched || performance.now() - since > KEEP_MS) return false;
    this.kept.push({ client, lease: leaseOf(client) as Kept['lease'] });
    client.release = refuseRelease;
    this.timer ??= setTimeout(() => this.releaseKept(), KEEP_MS);
    return true;
  }

  takeKept(): pg.PoolClient | undefined {
    const kept = this.isWatched ? undefined : this.kept.pop();
    return kept && restored(kept);
  }

  override connect(): Promise<pg.PoolClient>;
  override connect(callback: Callback): void;
  override connect(callback?: Callback): Promise<pg.PoolClient> | void {
    this.releaseKept();
    return super.connect(callback!);
  }

  override end(): Promise<void>;
  override end(callback: () => void): void;
  override end(callback?: () => void): Promise<void> | void {
    this.releaseKept();
    return super.end(callback!);
  }

  /** Whether anything counts the checkouts or hears of them. */
  private get isWatched(): boolean {
    return hasCheckoutHooks(this) || this.listenerCount('release') > 0 || this.options.maxUses !== Infinity;
  }

  private releaseKept(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const kept of this.kept.splice(0)) release(restored(kept));
  }

  /** As the pool does for an idle client. */
  private dropIfKept(client: pg.PoolClient, error: Error): void {
    const at = this.kept.findIndex((kept) => kept.client === client);
    if (at < 0) return;
    release(restored(this.kept.splice(at, 1)[0]), error);
    this.emit('error', Object.assign(error, { client }), client);
  }
}

function restored({ client, lease }: Kept): pg.PoolClient {
  client.release = lease;
  return client;
}

function refuseRelease(): never {
  throw new Error('This client has already been released to the pool.');
}

function release(client: pg.PoolClient, error?: Error): void {
  try {
    client.release(error);
  } catch {
    // Code that had the client earlier has released it a second time.
  }
}

const keeping: { readonly connect: object } = KeepingPool.prototype;

/** Whether other code hooks into each checkout, which is how applications set per-request state. */
export function hasCheckoutHooks(pool: pg.Pool): boolean {
  const own: { readonly connect: object } = pool;
  const { connect } = own.connect === keeping.connect ? stockPool : own;
  return pool.listenerCount('acquire') > 0 || connect !== stockConnect || '__wrapped' in connect;
}
