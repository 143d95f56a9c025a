// Outside a transaction, lookups can share a connection and a batch: those for rows of one class that wait at the same
// time, and any that would otherwise wait for a connection. Each must get the outcome that it would have got alone, and
// about as soon. So a batch gives up where anything is slow or fails, and the lookups that it has not answered are sent
// again, each by itself.
import { copyError, isServerError, withCallerStack } from '../../errors.js';
import { currentContext } from '../context/context.js';
import type { Result } from '../driver/command.js';
import { hasCheckoutHooks, isFull } from '../driver/pool.js';
import { acquireForMany, release } from '../pool/checkout.js';
import { PoolState } from '../pool/pool-state.js';
import { processState } from '../pool/process.js';
import type { PoolRoute } from '../route/route.js';
import type { Connection } from '../session/connection.js';
import { isStalePlan } from '../session/prepared.js';
import { Call } from './call.js';
import type { DeclaredTable } from './declared.js';
import type { Statement } from './statement.js';
import { newTransaction } from './transaction.js';

const MAX_CALLS = 1000;
/** Up to this size, a batch takes lookups of other classes and those that read more than a row. */
const MAX_MIXED = 16;
const SPLIT_FROM = 48;
/** How long one lookup may hold up those behind it. */
const PATIENCE_MS = 100;
/** How long the lookups of a class are sent separately after one of them was slow. */
const APART_MS = 5000;
const IS_VIEW = 'pgrecord sends lookups on a view apart';

/** Starts a batch of several lookups, and shortens `statement_timeout` for it. */
const LIMIT_BATCH = `SELECT set_config('statement_timeout', '${PATIENCE_MS}', true)
  WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1 ms' AND '${PATIENCE_MS} ms'`;
/** Fails, by casting a text to a number, if `$1` names a view or foreign table, whose lookups may each be slow. */
const REFUSE_VIEW = `SELECT ('${IS_VIEW}: ' || relname)::int FROM pg_catalog.pg_class
  WHERE oid = to_regclass($1) AND relkind IN ('v', 'f')`;

function ownCall(text: string, values: string[], stablePlan: boolean): Call {
  return new Call({ text, values, stablePlan, guards: [], quiet: true, unchecked: true });
}

export function sharesLookups({ pool }: PoolRoute, { signal, replica, table }: Statement<unknown>): boolean {
  const { batchLookups } = processState.config;
  if (signal || replica || !batchLookups || currentContext().replicaPreference) return false;
  if (batchLookups !== true && (!processState.madePools.has(pool) || hasCheckoutHooks(pool))) return false;
  const apartUntil = PoolState.of(pool).apartUntil.get(table!);
  return !apartUntil || apartUntil < performance.now();
}

/** Lookups with equal settings that will share a batch. More can join until the gathering has a connection. */
class Gathering {
  readonly calls: Call[] = [];

  /** @param table Present while it has only lookups for rows of this class. */
  constructor(
    readonly route: PoolRoute,
    public table: DeclaredTable | undefined,
    readonly isBackground: boolean | undefined,
  ) {}

  /** Asks for a connection. Until it arrives, the gathering is listed in the pool's state for other lookups to join. */
  start(state: PoolState): void {
    const { pool, gathering } = state;
    const close = (): void => void gathering.splice(gathering.indexOf(this), 1);
    gathering.push(this);
    acquireForMany(pool).then(
      (connection) => {
        close();
        // With two batches the server works on one while the client reads the other.
        if (this.calls.length >= SPLIT_FROM && pool.idleCount > pool.waitingCount) this.splitOffHalf(state);
        this.send(connection, state);
      },
      (error: Error) => {
        close();
        this.fail(error);
      },
    );
  }

  private splitOffHalf(state: PoolState): void {
    const second = new Gathering(this.route, this.table, this.isBackground);
    for (const call of this.calls.splice(this.calls.length >> 1)) second.calls.push(call);
    acquireForMany(state.pool).then(
      (connection) => second.send(connection, state),
      (error: Error) => second.fail(error),
    );
  }

  private fail(error: Error): void {
    for (const call of this.calls) call.cancel(copyError(error));
  }

  private send(connection: Connection, state: PoolState): void {
    const { queue } = connection;
    const calls = this.calls.length > 1 ? this.openingCalls(state).concat(this.calls) : this.calls;
    const last = calls[calls.length - 1];
    connection.settings = this.route.settings;
    function enqueue(): Promise<void> {
      for (const call of calls) call.assignTo(connection).isSharedLookup = calls.length > 1;
      for (const statement of calls) queue.add({ statement });
      return last.settled;
    }
    if (!connection.settings) {
      // The calls all settle at once. Release the connection before their callers resume, so that they find it idle.
      calls[0].onSettled(() => queueMicrotask(() => release(connection)));
      void queue.corked(enqueue);
      return;
    }
    const ended = (): void => release(connection);
    newTransaction(connection).runAround(last.statement, true, enqueue).then(ended, ended);
  }

  /** The statements that start a shared batch. What becomes of the batch decides whether later lookups share one. */
  private openingCalls({ apartUntil }: PoolState): Call[] {
    const { calls } = this;
    const opening = [ownCall(LIMIT_BATCH, [], true)];
    for (const table of this.table ? [this.table] : new Set(calls.map(({ statement }) => statement.table!))) {
      if (apartUntil.has(table)) continue;
      const check = ownCall(REFUSE_VIEW, [table.sql], false);
      check.onSettled(() => {
        if (check.isDone) apartUntil.set(table, apartUntil.get(table) ?? 0);
        else if (check.error?.message.includes(IS_VIEW) && opening.find(({ error }) => error) === check)
          apartUntil.set(table, Infinity);
      });
      opening.push(check);
    }
    const started = performance.now();
    calls[calls.length - 1].onSettled(() => {
      const now = performance.now();
      const failed = calls.find(({ error }) => error);
      const slow = isServerError(failed?.error) && failed.error.code === '57014' ? [failed] : [];
      if (now - started > PATIENCE_MS) slow.push(...calls.filter(({ statement }) => statement.lookup === 'more'));
      for (const { statement } of slow) apartUntil.set(statement.table!, now + APART_MS);
    });
    return opening;
  }
}

function join(route: PoolRoute, call: Call): void {
  const state = PoolState.of(route.pool);
  const { lookup, table: own } = call.statement;
  const table = lookup === 'row' ? own : undefined;
  const { isBackground } = currentContext();
  const key = route.settings?.key;
  const wouldWait = state.gathering.length > 0 && isFull(route.pool);
  let found = (state.gathering as Gathering[]).findLast((other) => {
    if (other.isBackground !== isBackground || other.route.settings?.key !== key) return false;
    return table && other.table === table
      ? other.calls.length < MAX_CALLS
      : wouldWait && other.calls.length < MAX_MIXED;
  });
  if (!found) {
    found = new Gathering(route, table, isBackground);
    found.start(state);
  }
  if (found.table !== table) found.table = undefined;
  found.calls.push(call);
}

export async function lookUpTogether<T, R>(
  route: PoolRoute,
  statement: Statement<T>,
  use: (result: Result<T>) => R,
  sendAlone: (route: PoolRoute, statement: Statement<T>) => Promise<Result<T>>,
): Promise<R> {
  const call = new Call(statement, true);
  join(route, call);
  await call.settled;
  if (call.error && !call.isAssigned) throw withCallerStack(call.error);
  if (!call.error || !(call.isSharedLookup || isStalePlan(call.error))) return use(call.finish());
  call.discard();
  return use(await sendAlone(route, statement));
}
