import { runScript, startContender } from './children.js';
import { runRounds } from './rounds.js';

export const importWorkload = { name: 'import', label: 'import', rounds: 5 };

async function timeImport(workload, contenders) {
  const entrants = contenders.filter((contender) => contender.imports);
  const measure = (contender) => runScript('import-process.js', contender.imports);
  for (const contender of entrants) await measure(contender);
  return runRounds(workload, entrants, measure);
}

async function timeQueries(workload, contenders, database) {
  const { name, operation, users, writes } = workload;
  const entrants = contenders.filter(
    ({ operations, only }) => operations.includes(operation) && (!only || only.includes(name)),
  );
  await database.reset(users, workload.uniqueEmails);
  for (const contender of entrants) await contender.call('warmUp', name);
  return runRounds(workload, entrants, async (contender) => {
    if (!writes) return contender.call('measure', name);
    await database.reset(users);
    const { ms, checksum } = await contender.call('measure', name);
    return { ms, checksum: `${checksum}, stored ${await database.stored()}` };
  });
}

/** Yields the result of one workload after another. Each contender keeps one process throughout. */
export async function* timeWorkloads(workloads, contenders, database, url = database.url) {
  if (workloads.length === 0) return;
  for (const contender of contenders) contender.build?.();
  await database.reset(1);
  const running = contenders.map(startContender);
  try {
    for (const contender of running) contender.operations = await contender.call('open', contender.name, url);
    for (const workload of workloads)
      yield await (workload.operation ? timeQueries(workload, running, database) : timeImport(workload, running));
  } finally {
    await Promise.all(running.map((contender) => contender.stop()));
  }
}
