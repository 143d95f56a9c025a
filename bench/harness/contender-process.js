// The process of one contender: it answers the parent's commands, one at a time.
import { suites } from '../suites.js';

/** A warm-up lasts until it has met both, so that slow contenders also make enough calls for the JIT. */
const WARM_UP_MS = 1500;
const WARM_UP_PASSES = 4;

let suite, db;
const workloadNamed = (name) => suite.workloads.find((workload) => workload.name === name);

const commands = {
  /** Returns the names of the contender's operations. */
  async open(name, suiteName, url, options) {
    suite = suites.find((known) => known.name === suiteName);
    db = await (await import(`../${suiteName}/contenders/${name}.js`)).open(url, options);
    await suite.warmUp?.(db);
    return Object.keys(db);
  },
  async warmUp(name) {
    const { input, run, size, warmUpSize = size } = workloadNamed(name);
    const end = performance.now() + WARM_UP_MS;
    for (let pass = 0; pass < WARM_UP_PASSES || performance.now() < end; pass++) await run(db, input(warmUpSize));
  },
  async measure(name) {
    const { input, run, size, bulk, collects } = workloadNamed(name);
    const inputs = input(size);
    // As a server does between requests. V8 then drops the code that it optimized for objects that are all gone.
    if (collects) for (let i = 0; i < 3; i++) globalThis.gc();
    const start = performance.now();
    const checksum = await run(db, inputs);
    return { ms: (performance.now() - start) / (bulk ? 1 : size), checksum };
  },
};

process.on('message', async ({ command, args }) => process.send({ result: await commands[command](...args) }));
process.on('disconnect', () => process.exit());
