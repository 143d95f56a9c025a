// Outside a transaction, the waiting lookups of one class share a connection and a flight.
import { copyError } from '../../errors.js';
import { hasCheckoutHooks } from '../driver/pool.js';
import type { Result } from '../driver/step.js';
import { checkOut, checkOutNow, release } from '../session/checkout.js';
import { settings } from '../session/configure.js';
import type { Connection } from '../session/connection.js';
import { currentContext } from '../session/context.js';
import { isMadePool } from '../session/pool.js';
import type { PoolRoute } from '../session/route.js';
import { Call } from './call.js';
import { Flights } from './flights.js';
import type { Statement } from './statement.js';

const MAX_CALLS = 1000;
const SPLIT_FROM = 48;

/** The batches that can still be joined: those without settings, and the others by their settings. */
const plain: Batch[] = [];
const scoped = new Map<string, Batch[]>();

export function sharesLookups({ pool }: PoolRoute, { signal, replica }: Statement<unknown>): boolean {
  const { batchLookups } = settings;
  if (signal || replica || !batchLookups || currentContext().replicaScope) return false;
  return batchLookups === true || (isMadePool(pool) && !hasCheckoutHooks(pool));
}

function fly(route: PoolRoute, calls: Call[], connection: Connection): void {
  connection.settings = route.settings;
  Flights.of(connection).add(calls, () => release(connection));
}

function fail(calls: readonly Call[], error: Error): void {
  for (const call of calls) {
    call.error = copyError(error);
    call.settle();
  }
}

/** The lookups of one class under equal settings. It takes more until it has a connection. */
class Batch {
  private readonly isBackground = currentContext().isBackground;

  constructor(
    private readonly route: PoolRoute,
    private readonly table: unknown,
    private readonly calls: Call[],
  ) {}

  take(pool: object, call: Call, isBackground: boolean | undefined): boolean {
    const { route, table, calls } = this;
    const fits =
      pool === route.pool &&
      call.statement.table === table &&
      calls.length < MAX_CALLS &&
      isBackground === this.isBackground;
    if (fits) calls.push(call);
    return fits;
  }

  start(): void {
    const { pool } = this.route;
    const connection = checkOutNow(pool);
    if (connection) return this.leave(connection);
    checkOut(pool).then(
      (next) => this.leave(next),
      (error: Error) => (this.close(), fail(this.calls, error)),
    );
  }

  private leave(connection: Connection): void {
    const { route, calls } = this;
    this.close();
    // With two flights the server works on one while the client reads the other.
    const second = calls.length >= SPLIT_FROM && checkOutNow(route.pool);
    if (second) fly(route, calls.splice(calls.length >> 1), second);
    fly(route, calls, connection);
  }

  private close(): void {
    const key = this.route.settings?.key;
    const batches = key === undefined ? plain : scoped.get(key)!;
    batches[batches.indexOf(this)] = batches[batches.length - 1];
    batches.pop();
    if (key !== undefined && batches.length === 0) scoped.delete(key);
  }
}

function join(route: PoolRoute, call: Call): void {
  const key = route.settings?.key;
  const batches = key === undefined ? plain : (scoped.get(key) ?? scoped.set(key, []).get(key)!);
  const { isBackground } = currentContext();
  for (const batch of batches) if (batch.take(route.pool, call, isBackground)) return;
  const batch = new Batch(route, call.statement.table, [call]);
  batches.push(batch);
  process.nextTick(() => batch.start());
}

export async function lookUp<T, R>(
  route: PoolRoute,
  statement: Statement<T>,
  use: (result: Result<T>) => R,
): Promise<R> {
  const call = new Call(statement, settings.batchLookups === true && hasCheckoutHooks(route.pool));
  join(route, call);
  await call.landed;
  return use(call.finish());
}
