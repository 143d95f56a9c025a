// Outside a transaction, the waiting lookups of one class share a connection and a flight.
import type pg from 'pg';
import { copyError } from '../../errors.js';
import { hasCheckoutHooks } from '../driver/pool.js';
import type { Result } from '../driver/step.js';
import { acquire, release } from '../session/checkout.js';
import { settings } from '../session/configure.js';
import type { Connection } from '../session/connection.js';
import { currentContext } from '../session/context.js';
import { isMadePool } from '../session/pool.js';
import type { PoolRoute } from '../session/route.js';
import { Call } from './call.js';
import { Flights } from './flights.js';
import type { Statement } from './statement.js';

const MAX_CALLS = 1000;

interface Batch {
  readonly calls: Call[];
  connection: Connection | undefined;
}

/** The batches that can still be joined: by pool, class and settings. */
const open = new WeakMap<pg.Pool, Map<unknown, Map<string, Batch>>>();

export function sharesLookups({ pool }: PoolRoute, { signal, replica }: Statement<unknown>): boolean {
  const { batchLookups } = settings;
  if (signal || replica || !batchLookups || currentContext().replicaScope) return false;
  return batchLookups === true || (isMadePool(pool) && !hasCheckoutHooks(pool));
}

async function run({ pool, settings }: PoolRoute, batch: Batch, close: () => void): Promise<void> {
  const { calls } = batch;
  let connection: Connection;
  try {
    connection = batch.connection = await acquire(pool, undefined);
  } catch (error) {
    for (const call of calls) {
      call.error = copyError(error as Error);
      call.settle();
    }
    return;
  } finally {
    close();
  }
  connection.settings = settings;
  Flights.of(connection).add(calls, () => release(connection));
}

function join(route: PoolRoute, call: Call): Batch {
  let byTable = open.get(route.pool);
  if (!byTable) open.set(route.pool, (byTable = new Map<unknown, Map<string, Batch>>()));
  const { table } = call.statement;
  const batches = byTable.get(table) ?? byTable.set(table, new Map()).get(table)!;
  const key = route.settings?.key ?? '';
  const known = batches.get(key);
  if (known && known.calls.length < MAX_CALLS) return (known.calls.push(call), known);
  const batch: Batch = { calls: [call], connection: undefined };
  batches.set(key, batch);
  void run(route, batch, () => batches.get(key) === batch && batches.delete(key));
  return batch;
}

export async function lookUp<T>(route: PoolRoute, statement: Statement<T>): Promise<Result<T>> {
  const call = new Call(statement, settings.batchLookups === true && hasCheckoutHooks(route.pool));
  const batch = join(route, call);
  await call.landed;
  return call.finish(batch.connection);
}
