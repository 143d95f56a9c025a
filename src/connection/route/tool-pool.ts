import type pg from 'pg';
import { UsageError } from '../../errors.js';
import type { Block } from '../context/block.js';
import { currentContext, inContext } from '../context/context.js';
import { checkPool, createPool, findDefaultPool } from '../pool/pool.js';
import { resolve } from './route.js';

/** How a tool finds its database: by `pool` or `url`, else the default pool, `DATABASE_URL` or the `PG*` variables. */
export interface ToolOptions {
  url?: string | undefined;
  pool?: pg.Pool | undefined;
  /** Aborting cancels the running statement. */
  signal?: AbortSignal | undefined;
}

export const TOOL_OPTIONS = ['url', 'pool', 'signal'];

/** The open transaction that a call on the tool's database would join. */
export function joinedTransaction({ url, pool }: ToolOptions): Block | undefined {
  if ((url !== undefined && !pool) || !currentContext().blocks) return undefined;
  const { block } = resolve(pool && checkPool(pool));
  return block?.undoLog && block;
}

/**
 * Runs `work` outside any open block, with the tool's pool as the default. A pool made for this is ended afterwards.
 */
export async function withToolPool<T>({ url, pool }: ToolOptions, work: (pool: pg.Pool) => Promise<T>): Promise<T> {
  const existing = pool ?? (url === undefined ? findDefaultPool() : undefined);
  const run = (chosen: pg.Pool): Promise<T> => inContext({ blocks: undefined, pool: chosen }, () => work(chosen));
  if (existing) return await run(checkPool(existing));
  // The driver takes any other text for a path on a host called "base".
  if (!/^(?:(?:postgres(?:ql)?|pg):\/\/|socket:|pglite:|\/)/i.test(url ?? (process.env.DATABASE_URL || '/'))) {
    throw new UsageError('The database URL must look like postgres://user@host:port/database, or pglite:FOLDER.');
  }
  const own = createPool(url);
  try {
    return await run(own);
  } finally {
    if (!own.ending) await own.end();
  }
}
