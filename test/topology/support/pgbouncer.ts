import SQL from 'pgrecord';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { startPgBouncer as start } from '../../../scripts/pgbouncer.js';

export const BACKENDS = 2;
export const CLIENTS = 8;

/** Consecutive statements get different backends, so whatever relies on session state fails. */
const SETTINGS = `default_pool_size = ${BACKENDS}\nmin_pool_size = ${BACKENDS}\nserver_round_robin = 1`;

export const startPgBouncer = (serverUrl, moreSettings = '') => start(serverUrl, `${SETTINGS}\n${moreSettings}`);

/** Sends the default pool through PgBouncer in transaction mode. `db.pool` and `db.observe` stay direct. */
export function usePgBouncer(db) {
  const pooler = { url: '', stop() {} };
  beforeAll(async () => {
    Object.assign(pooler, await startPgBouncer(db.url));
    SQL.connect({ connectionString: pooler.url, max: CLIENTS });
  });
  afterEach(async () => {
    const { total, idle } = SQL.poolStatus();
    expect(idle).toBe(total);
    const open = `SELECT query FROM pg_stat_activity WHERE datname = $1 AND state LIKE 'idle in%'`;
    await expect.poll(() => db.observe(open, [db.name])).toEqual([]);
  });
  afterAll(async () => {
    await SQL.end();
    pooler.stop();
    SQL.setDefaultPool(db.pool);
  });
  return pooler;
}

/** The rows that `text` gives on each of the pooler's backends, which are held all at once. */
export async function onEveryBackend(text) {
  const clients = await Promise.all(Array.from({ length: BACKENDS }, () => SQL.getDefaultPool().connect()));
  for (const client of clients) await client.query('BEGIN');
  const results = await Promise.all(clients.map((client) => client.query(text)));
  for (const client of clients) await client.query('ROLLBACK').finally(() => client.release());
  return results.flatMap(({ rows }) => rows);
}
