import { parseArgs } from 'node:util';
import { BASELINE, contenders } from '../contenders/index.js';
import { workloads } from '../workloads.js';
import { importWorkload } from './timing.js';

/** The names in a comma-separated flag, or without it all names. */
function chosen(flag, list, known) {
  const names = list?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`--${flag} has no "${unknown}". Choose from: ${known.join(', ')}.`);
  return names;
}

/** Reads `--only a,b`, `--workload a,b`, `--rounds N` and `--write`. The baseline always takes part. */
export function readOptions() {
  const text = { type: 'string' };
  const { values } = parseArgs({ options: { only: text, workload: text, rounds: text, write: { type: 'boolean' } } });
  if (values.rounds !== undefined && !/^[1-9]\d*$/.test(values.rounds))
    throw new Error(`--rounds must be a positive integer, got "${values.rounds}".`);

  const timed = [...workloads, importWorkload];
  const namesOf = (list) => list.map(({ name }) => name);
  const contenderNames = chosen('only', values.only, namesOf(contenders));
  const workloadNames = chosen('workload', values.workload, [...namesOf(timed), 'memory']);
  return {
    contenders: contenders.filter(({ name }) => name === BASELINE || contenderNames.includes(name)),
    workloads: timed
      .filter(({ name }) => workloadNames.includes(name))
      .map((workload) => ({ ...workload, rounds: Number(values.rounds ?? workload.rounds) })),
    memory: workloadNames.includes('memory') && contenderNames.includes('pgrecord'),
    write: values.write,
  };
}
