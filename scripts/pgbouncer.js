// Starts Debian's PgBouncer in transaction mode, on loopback and a free port.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { freePort, serverFolder } from './postgres.js';

export function pgbouncerProgram() {
  const program = '/usr/sbin/pgbouncer';
  if (!fs.existsSync(program)) throw new Error("This needs Debian's pgbouncer package. Run: apt-get install pgbouncer");
  return program;
}

async function answers(url) {
  const client = new pg.Client(url).on('error', () => {});
  try {
    await client.connect();
    return Boolean(await client.query('SELECT'));
  } catch {
    return false;
  } finally {
    await client.end();
  }
}

/** @param settings Lines for the section `[pgbouncer]`. */
export async function startPgBouncer(serverUrl, settings) {
  const program = pgbouncerProgram();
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
${settings}
`;
  const child = spawn(program, [write('pgbouncer.ini', config)], options);
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  const url = Object.assign(new URL(serverUrl), { host: `127.0.0.1:${port}` }).href;
  for (const deadline = Date.now() + 15_000; Date.now() < deadline; await sleep(50))
    if (await answers(url)) return { url, stop: remove };
  remove();
  throw new Error(`PgBouncer did not start:\n${log}`);
}
