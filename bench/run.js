// Usage: node bench/run.js [--only contender,...] [--workload name,...] [--rounds N] [--write]
import { startPgBouncer } from '../scripts/pgbouncer.js';
import { withDatabase } from './harness/database.js';
import { startDelay } from './harness/delay.js';
import { checkMemory } from './harness/memory.js';
import { readOptions } from './harness/options.js';
import { POOL_SIZE } from './harness/pool.js';
import { timeWorkloads } from './harness/timing.js';
import { checkSamePg } from './harness/versions.js';
import { readPage, writeDocs } from './report/docs.js';
import { MEMORY_HEADINGS, memoryCells } from './report/format.js';
import { printResult, printRow } from './report/terminal.js';
import { CONDITIONS } from './suites.js';

/** For each condition: the URL that the contenders connect to, and what has been started for it. */
const WAYS = {
  direct: (url) => ({ url }),
  delayed: startDelay,
  unprepared: (url) => ({ url }),
  pooled: (url) => startPgBouncer(url, `default_pool_size = ${POOL_SIZE}`),
};

async function measureSuite(suite, database) {
  const results = [];
  for (const [name, { prepare, isPooled }] of Object.entries(CONDITIONS)) {
    const chosen = suite.workloads.filter(({ condition = 'direct' }) => condition === name);
    if (chosen.length === 0) continue;
    const contenders = suite.contenders.filter(({ canGoUnprepared }) => prepare !== false || canGoUnprepared);
    const way = await WAYS[name](database.url);
    for await (const result of timeWorkloads({ ...suite, contenders }, chosen, database.client, way.url, {
      prepare,
      isPooled,
    })) {
      printResult(result);
      results.push(result);
    }
    way.stop?.();
  }
  return { ...suite, results };
}

async function measure({ suites, memory }, database) {
  const { rows } = await database.client.query('show server_version');
  const run = { serverVersion: rows[0].server_version, suites: [], memory: [] };
  for (const suite of suites) run.suites.push(await measureSuite(suite, database));
  if (!memory) return run;
  console.log('\nmemory: pgrecord, after collection');
  printRow(MEMORY_HEADINGS);
  for await (const peak of checkMemory(database)) {
    printRow(memoryCells(peak));
    run.memory.push(peak);
  }
  return run;
}

const options = readOptions();
checkSamePg();
if (options.write) readPage();
const schemas = options.suites.map(({ schema }) => schema);
const connections = Math.max(...options.suites.map(({ contenders }) => contenders.length)) * POOL_SIZE;
const run = await withDatabase(schemas, connections, (database) => measure(options, database));
if (options.write) await writeDocs(run);
