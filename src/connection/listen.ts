import { AsyncResource } from 'node:async_hooks';
import type pg from 'pg';
import { checkArity, checkCallback, checkCount, checkOptions, kindOf } from '../checks.js';
import { UsageError, withCallerStack } from '../errors.js';
import { quoteName } from '../sql/names.js';
import { inContext } from './context/context.js';
import { HEARTBEAT_MS, Hub } from './hub.js';
import { refuseOnPglite } from './pglite/pool.js';
import { checkPool, getDefaultPool } from './pool/pool.js';
import { query } from './raw.js';
import type { TargetOptions } from './route/route.js';
import { currentSettings } from './route/settings.js';

export interface ListenOptions {
  /** The pool whose settings the connection is made with. It must reach PostgreSQL directly. */
  pool?: pg.Pool | undefined;
  /** Called when the subscription is back after a lost connection. Messages sent in between were missed. */
  onReconnect?: (() => unknown) | undefined;
  /** Gets what the handler or `onReconnect` throws, which is otherwise dropped. */
  onError?: ((error: unknown) => void) | undefined;
  /** How often the connection is checked, and how long it has to answer. 10,000 by default. */
  heartbeatMs?: number | undefined;
  /** Vouches that the proxy in front of the server gives each client a session of its own. */
  direct?: boolean | undefined;
}

export interface Subscription {
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** What a handler does not keep of the context of its subscription. */
export const OUTSIDE_BLOCKS = { blocks: undefined, replicaPreference: undefined, copying: undefined };

function checkChannel(channel: string): string {
  quoteName(channel);
  // LISTEN would cut a longer name short, and two channels could then be one.
  if (Buffer.byteLength(channel) > 63) throw new UsageError('A channel name can have 63 bytes at most.');
  return channel;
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
  checkOptions(options, ['pool', 'onReconnect', 'onError', 'heartbeatMs', 'direct'], 'SQL.listen');
  for (const name of ['onReconnect', 'onError'] as const) if (options[name]) checkCallback(options[name], name);
  checkCount(options.heartbeatMs ?? HEARTBEAT_MS, 'heartbeatMs', 1);
  const pool = checkPool(options.pool ?? getDefaultPool());
  refuseOnPglite(pool, 'SQL.listen');
  const context = { ...OUTSIDE_BLOCKS, settings: currentSettings(pool) };
  const inItsContext = AsyncResource.bind((work: () => void) => inContext(context, work));
  const subscriber = { ...options, channel: checkChannel(channel), handler, inItsContext };
  const hub = Hub.of(pool);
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
