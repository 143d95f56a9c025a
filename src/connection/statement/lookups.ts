// Outside a transaction, the waiting lookups of one class share a connection and a flight.
import type pg from 'pg';
import { copyError } from '../../errors.js';
import { hasCheckoutHooks } from '../driver/pool.js';
import type { Result } from '../driver/step.js';
import { checkOut, release } from '../session/checkout.js';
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

/** The batches that can still be joined: by pool, class and settings. */
const open = new WeakMap<pg.Pool, Map<unknown, Map<string, Call[]>>>();

export function sharesLookups({ pool }: PoolRoute, { signal, replica }: Statement<unknown>): boolean {
  const { batchLookups } = settings;
  if (signal || replica || !batchLookups || currentContext().replicaScope) return false;
  return batchLookups === true || (isMadePool(pool) && !hasCheckoutHooks(pool));
}

async function run(route: PoolRoute, calls: Call[], close?: () => void): Promise<void> {
  let connection: Connection;
  try {
    connection = await checkOut(route.pool);
  } catch (error) {
    for (const call of calls) {
      call.error = copyError(error as Error);
      call.settle();
    }
    return;
  } finally {
    close?.();
  }
  // With two flights the server works on one while the client reads the other.
  if (close && calls.length >= SPLIT_FROM && route.pool.idleCount > 0) void run(route, calls.splice(calls.length >> 1));
  connection.settings = route.settings;
  Flights.of(connection).add(calls, () => release(connection));
}

function join(route: PoolRoute, call: Call): void {
  let byTable = open.get(route.pool);
  if (!byTable) open.set(route.pool, (byTable = new Map<unknown, Map<string, Call[]>>()));
  const { table } = call.statement;
  const batches = byTable.get(table) ?? byTable.set(table, new Map()).get(table)!;
  const key = route.settings?.key ?? '';
  const known = batches.get(key);
  if (known && known.length < MAX_CALLS) return void known.push(call);
  const calls = [call];
  batches.set(key, calls);
  process.nextTick(() => void run(route, calls, () => batches.get(key) === calls && batches.delete(key)));
}

export async function lookUp<T>(route: PoolRoute, statement: Statement<T>): Promise<Result<T>> {
  const call = new Call(statement, settings.batchLookups === true && hasCheckoutHooks(route.pool));
  join(route, call);
  await call.landed;
  return call.finish();
}
