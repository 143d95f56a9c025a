// Moves money between accounts while backends are killed and the server restarts, then audits what was stored.
// Usage: node scripts/soak.js [--seconds 60] [--seed 1]. The seed fixes the choices, though not their timing.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import SQL from '../dist/index.cjs';
import { startPostgres } from './postgres.js';
import { audit } from './soak/audit.js';
import { Bank, schema } from './soak/bank.js';
import { Faults } from './soak/faults.js';
import { APPLICATION, eventually, observe, sessions } from './soak/observe.js';
import { seeded } from './soak/random.js';
import { measure } from './soak/resources.js';

const POOL_SIZE = 8;
const TELLERS = 12;
const WARM_UP_SHARE = 0.25;
const HEAP_SLACK_KB = 1024;
const OVERTIME_MS = 60_000;
const EXIT_MS = 5000;

const { values } = parseArgs({ options: { seconds: { type: 'string' }, seed: { type: 'string' } } });
const seconds = Number(values.seconds ?? 60);
const seed = Number(values.seed ?? randomInt(2 ** 31));
if (!(seconds > 0 && seconds <= 86_400) || !Number.isInteger(seed)) {
  console.error('--seconds takes a positive number up to 86400, and --seed an integer.');
  process.exit(2);
}

function check(holds, violation) {
  if (holds) return;
  console.error(`VIOLATION: ${violation}`);
  process.exitCode = 1;
}

/** The timer does not keep the process alive, so it fires only if something else does. */
function failAfter(ms, describe) {
  setTimeout(() => (check(false, describe()), process.exit()), ms).unref();
}

const print = (label, counts) =>
  console.log(
    `${label}: ${Object.entries(counts)
      .map(([name, count]) => `${count} ${name}`)
      .join(', ')}`,
  );

const server = await startPostgres({ settings: { fsync: 'on', deadlock_timeout: '20ms' } });
const [{ server_version: version }] = await observe(server.url, 'SHOW server_version');
console.log(`soak: ${seconds} s, seed ${seed}, PostgreSQL ${version}, Node ${process.versions.node}`);
await observe(server.url, schema);
SQL.connect({ connectionString: server.url, max: POOL_SIZE, application_name: APPLICATION });

const random = seeded(seed);
const bank = new Bank(TELLERS, random);
const faults = new Faults(server, seeded(random(2 ** 31)));
failAfter(seconds * 1000 + OVERTIME_MS, () => `the run hangs, with ${bank.running} transfers unsettled`);

const listener = { notifications: 0, reconnections: 0 };
let lastPayload;
const hear = (payload) => (listener.notifications++, (lastPayload = payload));
await SQL.listen('transfers', hear, { onReconnect: () => listener.reconnections++ });
const listenerWorks = (payload) =>
  eventually(() => lastPayload === payload || SQL.notify('transfers', payload).then(() => false));

/** Whole rounds of faults under load, and then what the process holds once it is at rest. */
async function phase(name, share) {
  const end = performance.now() + seconds * share * 1000;
  await bank.busyDuring(async () => {
    do await faults.round();
    while (performance.now() < end);
    const target = bank.counts.acknowledged + 100;
    check(await eventually(() => bank.counts.acknowledged >= target), `transfers did not resume after the ${name}`);
  });
  check(await listenerWorks(name), `the subscriber hears nothing after the ${name}`);
  return await measure(server.url, POOL_SIZE, check);
}

const before = await phase('warm-up', WARM_UP_SHARE);
const after = await phase('main run', 1 - WARM_UP_SHARE);
check(after.heapKb - before.heapKb <= HEAP_SLACK_KB, `the heap grew by more than ${HEAP_SLACK_KB} kB`);
for (const [name, count] of Object.entries(faults.counts)) check(count > 0, `there were no ${name}`);
check(bank.counts.interrupted > 0, 'no fault hit a transfer');
check(listener.reconnections > 0, 'the subscriber never reconnected');
check(bank.surprises.size === 0, `transfers failed with unexpected errors:\n${[...bank.surprises].join('\n')}`);
const stored = await audit(server.url, bank, check);

await SQL.end();
check(await eventually(async () => (await sessions(server.url)).length === 0), 'SQL.end() left connections open');
server.stop();

print('transfers', bank.counts);
print('ledger', stored);
print('faults', faults.counts);
print('subscriber', listener);
console.log(`connections: ${before.connections} -> ${after.connections}; heap: ${before.heapKb} -> ${after.heapKb} kB`);
failAfter(EXIT_MS, () => `the process did not exit after SQL.end(): ${process.getActiveResourcesInfo()}`);
process.on('exit', (code) => console.log(code ? 'soak failed' : 'soak passed'));
