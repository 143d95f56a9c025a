// A migration that waits for a lock holds up all who come behind it. Under `lockTimeout` it lets go, and tries again.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { checkCount, kindOf } from '../../checks.js';
import { newClientOf } from '../../connection/driver/pool.js';
import { PglitePool } from '../../connection/pglite/pool.js';
import { oneRow, query } from '../../connection/raw.js';
import { serverErrorIn } from '../../connection/transaction/transact.js';
import { UsageError } from '../../errors.js';
import { locate } from '../sql-files/run-statement.js';
import { sqlStep } from '../sql-files/script.js';
import { isConcurrent, mayCommit } from '../sql-files/transaction-control.js';
import type { Work } from './migration-files.js';

export interface LockOptions {
  /** How long a statement may wait for a lock: milliseconds, or a text such as `'2s'` or `'500ms'`. */
  lockTimeout?: number | string | undefined;
  /** How often to try again after that. Three times by default. */
  retries?: number | undefined;
}

export const LOCK_OPTIONS = ['lockTimeout', 'retries'];

const UNITS = { ms: 1, s: 1000, min: 60_000 };
const LOCK_NOT_AVAILABLE = '55P03';
const MAX_PAUSE_MS = 16_000;

const BLOCKERS = `SELECT CASE WHEN blocker = 0 THEN 'a prepared transaction' ELSE concat('backend ', blocker, ' (', concat_ws(', ',
    'user ' || usename, 'application ' || nullif(application_name, ''), state,
    'in its transaction for ' || round(extract(epoch FROM now() - xact_start)) || ' s'), ')') END AS who
  FROM (SELECT DISTINCT unnest(pg_catalog.pg_blocking_pids($1))) AS b (blocker)
  LEFT JOIN pg_catalog.pg_stat_activity ON pid = blocker ORDER BY xact_start LIMIT 5`;

function millisecondsOf(given: unknown): number {
  const [, number, unit = 'ms'] = /^(\d+(?:\.\d+)?) ?(ms|s|min)?$/.exec(String(given)) ?? [];
  const ms = Math.round(Number(number) * UNITS[unit as keyof typeof UNITS]);
  if (ms >= 1 && ms < 2 ** 31 && typeof given !== 'object') return ms;
  const shown = typeof given === 'string' || typeof given === 'number' ? JSON.stringify(given) : kindOf(given);
  throw new UsageError(`The lock timeout is a time above zero, such as 2s or 500ms, and not ${shown}.`);
}

export function checkLockOptions({ lockTimeout, retries }: LockOptions): void {
  if (lockTimeout !== undefined) millisecondsOf(lockTimeout);
  if (retries !== undefined) checkCount(retries, 'retries');
}

/** Why the work cannot have a timeout, if it cannot. */
function obstacleIn({ step, inTransaction, statements }: Work): string | undefined {
  if (step && !inTransaction && statements.length === 0) return 'a module with no transaction cannot be tried again';
  const catching = statements.find(
    ({ opening, text }) => opening.startsWith('DO ') && /\b(?:WHEN|OR)\s+OTHERS\b/i.test(text),
  );
  return catching && `WHEN OTHERS in the statement on line ${catching.line} would hide it, and leave that work undone`;
}

export class LockWaits {
  private readonly ms: number;
  /** How many tries have timed out. */
  private tries = 0;
  /** Who was last seen in the way. */
  private blockers: string | undefined;

  /** @param conn The connection that migrates, which is one of the pool's. */
  constructor(
    private readonly conn: pg.PoolClient,
    private readonly pool: pg.Pool,
    private readonly options: LockOptions & { signal?: AbortSignal | undefined },
    private readonly note: (text: string) => void,
  ) {
    this.ms = millisecondsOf(options.lockTimeout);
  }

  private get retries(): number {
    return this.options.retries ?? 3;
  }

  /**
   * Applies a migration under the timeout. What is tried again has always been rolled back: the whole migration, or in
   * a file without a transaction, what followed the last commit.
   * @param attempt Applies the work once.
   * @param isUndone Whether all of the last attempt has been rolled back.
   */
  async apply(work: Work, attempt: (work: Work) => Promise<void>, isUndone: () => boolean): Promise<void> {
    const obstacle = obstacleIn(work);
    if (obstacle) this.note(`${work.path} runs without the lock timeout, as ${obstacle}.`);
    if (obstacle || !work.step) return await attempt(work);
    const stopWatching = await this.watchBlockers();
    try {
      if (!work.inTransaction)
        return await attempt({ ...work, step: (_, __, onCommit) => this.runStatements(work, onCommit) });
      for (;;) {
        await this.setTimeout(this.ms);
        try {
          return await attempt(work);
        } catch (error) {
          await this.pauseOrThrow(locate(error, work.path), isUndone());
        }
      }
    } finally {
      await stopWatching();
    }
  }

  private async runStatements({ path: file, statements }: Work, onCommit: (() => void) | undefined): Promise<void> {
    const { conn } = this;
    await this.setTimeout(this.ms);
    /** The first statement of what a failure would roll back. Undefined if that is not known. */
    let restart: number | undefined;
    for (let at = 0; at < statements.length; at++) {
      const statement = statements[at];
      if (conn.getTransactionStatus() === 'I') restart = at;
      if (mayCommit(statement)) restart = undefined;
      // To cut a concurrent build short would leave an invalid index.
      const isLifted = isConcurrent(statement) && (await this.hasOurTimeout());
      if (isLifted) await this.setTimeout(0);
      try {
        await sqlStep(file, [statement])(conn, this.options.signal, onCommit);
      } catch (error) {
        if (conn.getTransactionStatus() === 'E') await query('ROLLBACK', [], { conn });
        await this.pauseOrThrow(error as Error, restart !== undefined && !isConcurrent(statement));
        at = restart! - 1;
      }
      if (isLifted) await this.setTimeout(this.ms);
    }
  }

  private async setTimeout(ms: number): Promise<void> {
    await query(`SET lock_timeout = ${ms}`, [], { conn: this.conn });
  }

  /** A file can set its own. */
  private async hasOurTimeout(): Promise<boolean> {
    const text = "SELECT setting::int FROM pg_catalog.pg_settings WHERE name = 'lock_timeout'";
    return (await oneRow<{ setting: number }>(text, [], { conn: this.conn })).setting === this.ms;
  }

  private async pauseOrThrow(error: Error, canRepeat: boolean): Promise<void> {
    if (serverErrorIn(error)?.code !== LOCK_NOT_AVAILABLE) throw error;
    const tries = ++this.tries;
    const said = `${error.message}. In the way: ${this.blockers ?? 'another session'}.`;
    this.blockers = undefined;
    if (!canRepeat || tries > this.retries) {
      const ending = canRepeat
        ? `That was try ${tries} of ${tries}.`
        : 'It may have committed a part, and so is not tried again.';
      throw Object.assign(error, { message: `${said} ${ending}` });
    }
    const pause = Math.min(500 * 2 ** (tries - 1), MAX_PAUSE_MS);
    this.note(`${said} Try ${tries + 1} of ${this.retries + 1} follows in ${pause / 1000} s.`);
    // After an abort, the next try is refused.
    await sleep(pause, undefined, { signal: this.options.signal }).catch(() => {});
  }

  /** The server tells who is in the way only during the wait, so a second connection keeps asking. Gives its end. */
  private async watchBlockers(): Promise<() => Promise<void>> {
    if (this.pool instanceof PglitePool) return async () => {};
    const { pid } = await oneRow<{ pid: number }>('SELECT pg_backend_pid() AS pid', [], { conn: this.conn });
    const client = newClientOf(this.pool).on('error', () => {});
    const ending = new AbortController();
    const ask = async (): Promise<void> => {
      for (;;) {
        await sleep(Math.min(this.ms / 4, 250), undefined, { signal: ending.signal });
        const { rows } = await client.query<{ who: string }>(BLOCKERS, [pid]);
        if (rows.length > 0) this.blockers = rows.map(({ who }) => who).join(' and ');
      }
    };
    // Without that connection, the migration goes on and cannot name anyone.
    await client.connect().then(
      () => void ask().catch(() => {}),
      () => {},
    );
    return async () => {
      ending.abort();
      await client.end();
    };
  }
}
