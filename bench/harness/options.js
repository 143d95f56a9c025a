import { parseArgs } from 'node:util';
import { suites } from '../suites.js';

/** The names in a comma-separated flag, or without it all names. */
function chosen(flag, list, known) {
  const names = list?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`--${flag} has no "${unknown}". Choose from: ${known.join(', ')}.`);
  return names;
}

/**
 * Reads `--only a,b`, `--workload a,b`, `--rounds N` and `--write`. A suite's name stands for its workloads.
 * The baseline always takes part.
 */
export function readOptions() {
  const text = { type: 'string' };
  const { values } = parseArgs({ options: { only: text, workload: text, rounds: text, write: { type: 'boolean' } } });
  if (values.rounds !== undefined && !/^[1-9]\d*$/.test(values.rounds))
    throw new Error(`--rounds must be a positive integer, got "${values.rounds}".`);

  const namesOf = (list) => [...new Set(list.map(({ name }) => name))];
  const contenderNames = chosen('only', values.only, namesOf(suites.flatMap(({ contenders }) => contenders)));
  const known = [...namesOf(suites.flatMap((suite) => [suite, ...suite.workloads])), 'memory'];
  const workloadNames = chosen('workload', values.workload, known);
  return {
    suites: suites.map((suite) => ({
      ...suite,
      contenders: suite.contenders.filter(({ name }) => name === suite.baseline || contenderNames.includes(name)),
      workloads: suite.workloads
        .filter(({ name }) => workloadNames.includes(name) || workloadNames.includes(suite.name))
        .map((workload) => ({ ...workload, rounds: Number(values.rounds ?? workload.rounds) })),
    })),
    memory: workloadNames.includes('memory') && contenderNames.includes('pgrecord'),
    write: values.write,
  };
}
