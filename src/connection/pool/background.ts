// `SQL.background`: calls that ask their pool for a connection only when nobody else is waiting for one.
import { checkArity, checkCallback } from '../../checks.js';
import { inContext } from '../context/context.js';
import type { PoolState, Waiter } from './pool-state.js';

/** How often to poll for room. A failed attempt to connect makes room too, but the pool emits no event for it. */
const POLL_MS = 100;

/** Runs `work` so that its calls take a connection only when no other call is waiting for one. */
export function background<T>(work: () => T): T {
  checkArity(arguments, 1, 'SQL.background');
  checkCallback(work, 'SQL.background');
  return inContext({ isBackground: true }, work);
}

function hasRoom({ pool }: PoolState): boolean {
  return pool.ending || (pool.waitingCount === 0 && (pool.idleCount > 0 || pool.totalCount < pool.options.max));
}

/** Starts the waiting calls as the pool gets room for them, until none is left. */
function watch(state: PoolState): void {
  const { pool, background: waiting } = state;
  function check(): void {
    for (const waiter of waiting) {
      if (!hasRoom(state)) return;
      waiting.delete(waiter);
      waiter.start();
      // An idle connection is handed out on the next tick, and there may be room for another call then.
      if (pool.idleCount > 0) return checkSoon();
    }
    clearInterval(timer);
    pool.off('release', checkSoon).off('remove', checkSoon);
  }
  // The pool reports a release before it has served its own queue.
  const checkSoon = (): void => process.nextTick(check);
  const timer = setInterval(check, POLL_MS).unref();
  pool.on('release', checkSoon).on('remove', checkSoon);
  checkSoon();
}

/** Calls `start` once the pool has a connection that nobody else wants. `start` has to ask for it synchronously. */
export function whenPoolIsFree(
  state: PoolState,
  { start, fail, expire }: Waiter & { start: () => void; expire: () => void },
): void {
  const { pool, background: waiting } = state;
  if (waiting.size === 0 && hasRoom(state)) return start();
  const timeout = pool.options.connectionTimeoutMillis;
  const ending =
    <Args extends unknown[]>(end: (...args: Args) => void) =>
    (...args: Args): void => {
      clearTimeout(timer);
      waiting.delete(waiter);
      end(...args);
    };
  const waiter = { start: ending(start), fail: ending(fail) };
  const timer = timeout ? setTimeout(ending(expire), timeout).unref() : undefined;
  waiting.add(waiter);
  if (waiting.size === 1) watch(state);
}
