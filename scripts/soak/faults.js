// The harm done to the server. Each fault is counted only once it is seen to have happened.
import { setTimeout as sleep } from 'node:timers/promises';
import { APPLICATION, eventually, observe, withClient } from './observe.js';

const TERMINATIONS_PER_ROUND = 6;
// A backend that is committing comes first, since that is where an outcome can be misreported.
const VICTIMS = `
  SELECT pid FROM pg_stat_activity WHERE application_name = $1
  ORDER BY state = 'active' AND query = 'COMMIT' DESC, backend_start`;

export class Faults {
  counts = { 'terminated backends': 0, 'backend crashes': 0, 'immediate restarts': 0 };
  #server;
  #random;

  constructor(server, random) {
    this.#server = server;
    this.#random = random;
  }

  /** Every kind of fault, in random order and with pauses. The server accepts connections afterwards. */
  async round() {
    const faults = [this.#crash, this.#restart, ...Array(TERMINATIONS_PER_ROUND).fill(this.#terminate)];
    while (faults.length > 0) {
      await sleep(100 + this.#random(400));
      await faults.splice(this.#random(faults.length), 1)[0].call(this);
    }
  }

  async #victim(client) {
    const rank = this.#random(2) * this.#random(100);
    const { rows } = await client.query(VICTIMS, [APPLICATION]);
    return rows[rank % rows.length]?.pid;
  }

  #terminate() {
    return withClient(this.#server.url, async (client) => {
      const { rows } = await client.query('SELECT pg_terminate_backend($1) AS done', [await this.#victim(client)]);
      if (rows[0].done) this.counts['terminated backends']++;
    });
  }

  /** When a backend dies by SIGKILL, the server drops all the others and runs crash recovery by itself. */
  async #crash() {
    const { url } = this.#server;
    await withClient(url, async (client) => {
      // This connection's own backend is certain to be alive, so the signal cannot reach another process.
      const { rows } = await client.query('SELECT pg_backend_pid() AS pid');
      await withClient(url, (witness) => {
        const dropped = new Promise((resolve) => witness.once('end', resolve));
        process.kill(rows[0].pid, 'SIGKILL');
        return dropped;
      });
    });
    if (!(await eventually(() => observe(url, 'SELECT')))) throw new Error('The server did not recover from a crash.');
    this.counts['backend crashes']++;
  }

  async #restart() {
    const startTime = async () =>
      (await observe(this.#server.url, 'SELECT pg_postmaster_start_time()::text AS at'))[0].at;
    const before = await startTime();
    await this.#server.restart();
    if ((await startTime()) !== before) this.counts['immediate restarts']++;
  }
}
