// Usage: node bench/run.js [--only contender,...] [--workload name,...] [--rounds N] [--write]
import { POOL_SIZE } from './contenders/shared/pool.js';
import { withDatabase } from './harness/database.js';
import { startDelay } from './harness/delay.js';
import { checkMemory } from './harness/memory.js';
import { readOptions } from './harness/options.js';
import { timeWorkloads } from './harness/timing.js';
import { checkSamePg } from './harness/versions.js';
import { readPage, writeDocs } from './report/docs.js';
import { MEMORY_HEADINGS, memoryCells } from './report/format.js';
import { printResult, printRow } from './report/terminal.js';

async function measure({ contenders, workloads, memory }, database) {
  const run = { contenders, serverVersion: await database.version(), results: [], memory: [] };
  const relay = await startDelay(database.url);
  for (const delayed of [false, true]) {
    const chosen = workloads.filter((workload) => Boolean(workload.delayed) === delayed);
    for await (const result of timeWorkloads(chosen, contenders, database, delayed ? relay.url : database.url)) {
      printResult(result);
      run.results.push(result);
    }
  }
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
const run = await withDatabase(options.contenders.length * POOL_SIZE, (database) => measure(options, database));
if (options.write) await writeDocs(run);
