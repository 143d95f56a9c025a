import { spawn } from 'node:child_process';
import SQL from 'pgrecord';
import { afterAll, afterEach, beforeAll, expect, vi } from 'vitest';
import { freePort, serverFolder } from '../../../scripts/postgres.js';
import { observe } from '../../support/database.js';
import { pgbouncerProgram } from './programs.js';

export const BACKENDS = 2;
export const CLIENTS = 8;

export async function startPgBouncer(serverUrl, moreConfig = '') {
  const server = new URL(serverUrl);
  const port = await freePort();
  const { write, remove, options } = serverFolder(() => child.kill('SIGKILL'));
  const config = `
[databases]
* = host=${server.hostname} port=${server.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${write('users', `"${server.username}" "${server.password}"\n`)}
pool_mode = transaction
default_pool_size = ${BACKENDS}
; Consecutive statements get different backends, so whatever relies on session state fails.
min_pool_size = ${BACKENDS}
server_round_robin = 1
${moreConfig}
`;
  const child = spawn(pgbouncerProgram(), [write('pgbouncer.ini', config)], options);
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  const url = Object.assign(new URL(serverUrl), { port }).href;
  await vi
    .waitFor(() => observe(url, 'SELECT'), 15_000)
    .catch((cause) => {
      remove();
      throw new Error(`PgBouncer did not start:\n${log}`, { cause });
    });
  return { url, stop: remove };
}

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
