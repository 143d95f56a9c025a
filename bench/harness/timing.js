import { runScript, startContender } from './children.js';
import { runRounds } from './rounds.js';

async function timeImport(workload, baseline, contenders) {
  const entrants = contenders.filter((contender) => contender.imports);
  const measure = (contender) => runScript('import-process.js', contender.imports);
  for (const contender of entrants) await measure(contender);
  return runRounds(workload, baseline, entrants, measure);
}

async function timeQueries(workload, baseline, contenders, client) {
  const { name, operation, reset, stored } = workload;
  const entrants = contenders.filter(({ operations }) => !operation || operations.includes(operation));
  await reset?.(client);
  for (const contender of entrants) await contender.call('warmUp', name);
  return runRounds(workload, baseline, entrants, async (contender) => {
    if (!stored) return contender.call('measure', name);
    await reset(client);
    const { ms, checksum } = await contender.call('measure', name);
    return { ms, checksum: `${checksum}, stored ${await stored(client)}` };
  });
}

/** Yields the result of one workload after another. Each contender keeps one process throughout, connected to `url`. */
export async function* timeWorkloads({ name, baseline, contenders }, workloads, client, url, options) {
  if (workloads.length === 0) return;
  for (const contender of contenders) contender.build?.();
  const running = contenders.map(startContender);
  try {
    for (const contender of running)
      contender.operations = await contender.call('open', contender.name, name, url, options);
    for (const workload of workloads)
      yield await (workload.isImport ? timeImport : timeQueries)(workload, baseline, running, client);
  } finally {
    await Promise.all(running.map((contender) => contender.stop()));
  }
}
