// Outside a transaction, the lookups of one class that wait at the same time share a connection and a batch. Each must
// get the outcome that it would have got alone, and about as soon. So a batch gives up where anything is slow or fails,
// and the lookups that it has not answered are sent again, each by itself.
import { copyError, isServerError, withCallerStack } from '../../errors.js';
import type { Result } from '../driver/command.js';
import { hasCheckoutHooks } from '../driver/pool.js';
import { acquire, release } from '../session/checkout.js';
import type { Connection } from '../session/connection.js';
import { currentContext } from '../session/context.js';
import { PoolState } from '../session/pool-state.js';
import { isStalePlan } from '../session/prepared.js';
import { processState } from '../session/process.js';
import type { PoolRoute } from '../session/route.js';
import { Call } from './call.js';
import type { DeclaredTable } from './declared.js';
import type { Statement } from './statement.js';
import { newTransaction } from './transaction.js';

const MAX_CALLS = 1000;
const SPLIT_FROM = 48;
/** How long one lookup may hold up those behind it. */
const PATIENCE_MS = 100;
/** How long the lookups of a class go apart after one of them was slow. */
const APART_MS = 5000;
const IS_VIEW = 'pgrecord sends lookups on a view apart';

/**
 * Starts a batch of several lookups, and shortens `statement_timeout` for it. If `$1` names a view or a foreign table,
 * whose lookups may each be slow, it fails by casting a text to a number.
 */
const LIMIT_BATCH = `SELECT CASE WHEN current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${PATIENCE_MS} ms'
    THEN set_config('statement_timeout', '${PATIENCE_MS}', true) END,
  (SELECT ('${IS_VIEW}: ' || relname)::int FROM pg_catalog.pg_class WHERE oid = $1::regclass AND relkind IN ('v', 'f'))`;

export function sharesLookups({ pool }: PoolRoute, { signal, replica, table }: Statement<unknown>): boolean {
  const { batchLookups } = processState.config;
  if (signal || replica || !batchLookups || currentContext().replicaPreference) return false;
  if (batchLookups !== true && (!processState.madePools.has(pool) || hasCheckoutHooks(pool))) return false;
  const apartUntil = PoolState.of(pool).apartUntil.get(table!);
  return !apartUntil || apartUntil < performance.now();
}

/** The lookups of one class under equal settings. It takes more until it has a connection. */
class Gathering {
  readonly calls: Call[] = [];

  constructor(
    readonly route: PoolRoute,
    readonly table: DeclaredTable,
    readonly isBackground: boolean | undefined,
  ) {}

  async start(state: PoolState): Promise<void> {
    const { calls } = this;
    const { pool, gathering } = state;
    const close = (): void => void gathering.splice(gathering.indexOf(this), 1);
    let connection: Connection;
    try {
      connection = await acquire(pool);
    } catch (error) {
      close();
      for (const call of calls) call.cancel(copyError(error as Error));
      return;
    }
    close();
    // With two batches the server works on one while the client reads the other.
    if (calls.length >= SPLIT_FROM && pool.idleCount > pool.waitingCount) {
      const second = new Gathering(this.route, this.table, this.isBackground);
      for (const call of calls.splice(calls.length >> 1)) second.calls.push(call);
      second.sendWhenConnected(state);
    }
    this.send(connection, state);
  }

  private sendWhenConnected(state: PoolState): void {
    acquire(state.pool).then(
      (connection) => this.send(connection, state),
      (error: Error) => this.calls.forEach((call) => call.cancel(copyError(error))),
    );
  }

  private send(connection: Connection, state: PoolState): void {
    const { queue } = connection;
    const calls = this.calls.length > 1 ? [this.limit(state), ...this.calls] : this.calls;
    const last = calls[calls.length - 1];
    connection.settings = this.route.settings;
    function enqueue(): Promise<void> {
      for (const call of calls) call.assignTo(connection).isSharedLookup = calls.length > 1;
      for (const statement of calls) queue.add({ statement });
      return last.settled;
    }
    if (!connection.settings) {
      // They all settle at once. The connection goes back before their callers go on, so that those find it idle.
      calls[0].onSettled = () => queueMicrotask(() => release(connection));
      void queue.corked(enqueue);
      return;
    }
    const ended = (): void => release(connection);
    newTransaction(connection).runAround(last.statement, true, enqueue).then(ended, ended);
  }

  /** The statement that starts a shared batch. What becomes of the batch decides whether later lookups share one. */
  private limit({ apartUntil }: PoolState): Call {
    const { table, calls } = this;
    const values = [apartUntil.has(table) ? null : table.sql];
    const limit = new Call({ text: LIMIT_BATCH, values, stablePlan: true, guards: [], quiet: true, unchecked: true });
    void limit.settled.then(() => {
      const { error } = calls[calls.length - 1];
      if (limit.error?.message.includes(IS_VIEW)) apartUntil.set(table, Infinity);
      else if (isServerError(error) && error.code === '57014') apartUntil.set(table, performance.now() + APART_MS);
      else if (!limit.error && !apartUntil.has(table)) apartUntil.set(table, 0);
    });
    return limit;
  }
}

function join(route: PoolRoute, call: Call): void {
  const state = PoolState.of(route.pool);
  const { table } = call.statement;
  const { isBackground } = currentContext();
  const key = route.settings?.key;
  let found = (state.gathering as Gathering[]).findLast(
    (other) => other.table === table && other.isBackground === isBackground && other.route.settings?.key === key,
  );
  if (!found || found.calls.length >= MAX_CALLS) {
    const fresh = (found = new Gathering(route, table!, isBackground));
    state.gathering.push(fresh);
    void fresh.start(state);
  }
  found.calls.push(call);
}

export async function lookUpTogether<T, R>(
  route: PoolRoute,
  statement: Statement<T>,
  use: (result: Result<T>) => R,
  sendAlone: (route: PoolRoute, statement: Statement<T>) => Promise<Result<T>>,
): Promise<R> {
  const call = new Call(statement, processState.config.batchLookups === true && hasCheckoutHooks(route.pool));
  join(route, call);
  await call.settled;
  if (call.error && !call.isAssigned) throw withCallerStack(call.error);
  if (!call.error || !(call.isSharedLookup || isStalePlan(call.error))) return use(call.finish());
  call.discard();
  return use(await sendAlone(route, statement));
}
