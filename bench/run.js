// Usage: node bench/run.js [--only contender,...] [--workload name,...] [--rounds N] [--write]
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

async function measureSuite(suite, database, relay) {
  const results = [];
  for (const delayed of [false, true]) {
    const chosen = suite.workloads.filter((workload) => Boolean(workload.delayed) === delayed);
    for await (const result of timeWorkloads(suite, chosen, database.client, delayed ? relay.url : database.url)) {
      printResult(result);
      results.push(result);
    }
  }
  return { ...suite, results };
}

async function measure({ suites, memory }, database) {
  const { rows } = await database.client.query('show server_version');
  const run = { serverVersion: rows[0].server_version, suites: [], memory: [] };
  const relay = await startDelay(database.url);
  for (const suite of suites) run.suites.push(await measureSuite(suite, database, relay));
  relay.close();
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
