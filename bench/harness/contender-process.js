// The process of one contender: it answers the parent's commands, one at a time.
import { POOL_SIZE } from '../contenders/shared/pool.js';
import { workloads } from '../workloads.js';
import { newUser } from './new-user.js';

/** A warm-up lasts until it has met both, so that slow contenders also make enough calls for the JIT. */
const WARM_UP_MS = 1500;
const WARM_UP_PASSES = 4;

const workloadNamed = (name) => workloads.find((workload) => workload.name === name);
let db;

const commands = {
  /** Reaches the state of a running application, and returns the names of the contender's operations. */
  async open(name, url) {
    db = await (await import(`../contenders/${name}.js`)).open(url);
    await Promise.all(Array.from({ length: POOL_SIZE }, () => db.findRange?.(1)));
    // On Node 20, the first use of AsyncLocalStorage slows every later promise of the process.
    await db.transaction?.(newUser(0), 1, 0);
    return Object.keys(db);
  },
  async warmUp(name) {
    const { operation, input, run, size, warmUpSize = size } = workloadNamed(name);
    const end = performance.now() + WARM_UP_MS;
    for (let pass = 0; pass < WARM_UP_PASSES || performance.now() < end; pass++)
      await run(db[operation], input(warmUpSize));
  },
  async measure(name) {
    const { operation, input, run, size, bulk, collects } = workloadNamed(name);
    const inputs = input(size);
    // As a server does between requests. V8 then drops the code that it optimized for objects that are all gone.
    if (collects) for (let i = 0; i < 3; i++) globalThis.gc();
    const start = performance.now();
    const checksum = await run(db[operation], inputs);
    return { ms: (performance.now() - start) / (bulk ? 1 : size), checksum };
  },
};

process.on('message', async ({ command, args }) => process.send({ result: await commands[command](...args) }));
process.on('disconnect', () => process.exit());
