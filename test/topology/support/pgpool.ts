import { spawn } from 'node:child_process';
import { vi } from 'vitest';
import { freePort, serverFolder } from '../../../scripts/postgres.js';
import { observe } from '../../support/database.js';
import { pgpoolProgram } from './programs.js';

/** Pgpool-II in front of a primary and its standby. It sends every read that it may to the standby. */
export async function startPgpool(primaryUrl, standbyUrl, moreConfig = {}) {
  const [primary, standby] = [new URL(primaryUrl), new URL(standbyUrl)];
  const [port, pcpPort] = [await freePort(), await freePort()];
  // Its children are in its process group.
  const { folder, write, remove, options } = serverFolder(() => process.kill(-child.pid, 'SIGKILL'));
  const config = {
    backend_clustering_mode: 'streaming_replication',
    listen_addresses: '127.0.0.1',
    port,
    socket_dir: folder,
    pcp_listen_addresses: '',
    pcp_port: pcpPort,
    pcp_socket_dir: folder,
    pid_file_name: `${folder}/pgpool.pid`,
    logdir: folder,
    num_init_children: 24,
    backend_hostname0: primary.hostname,
    backend_port0: primary.port,
    backend_weight0: 0,
    backend_flag0: 'ALWAYS_PRIMARY|DISALLOW_TO_FAILOVER',
    backend_hostname1: standby.hostname,
    backend_port1: standby.port,
    backend_weight1: 1,
    backend_flag1: 'DISALLOW_TO_FAILOVER',
    load_balance_mode: 'on',
    sr_check_period: 0,
    sr_check_user: primary.username,
    sr_check_password: primary.password,
    pool_passwd: write('pool_passwd', `${primary.username}:TEXT${primary.password}\n`),
    ...moreConfig,
  };
  const lines = Object.entries(config).map(([name, value]) => `${name} = '${value}'\n`);
  const args = ['-n', '-f', write('pgpool.conf', lines.join('')), '-F', write('pcp.conf', '')];
  const child = spawn(pgpoolProgram(), args, { ...options, detached: true });
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
  const url = Object.assign(new URL(primaryUrl), { port }).href;
  await vi
    .waitFor(() => observe(url, 'SELECT'), 15_000)
    .catch((cause) => {
      remove();
      throw new Error(`Pgpool-II did not start:\n${log}`, { cause });
    });
  return { url, stop: remove };
}
