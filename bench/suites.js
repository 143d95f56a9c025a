// A suite has a `schema`, `contenders`, of which one is the `baseline`, and `workloads`.
//
// The module of a contender, in the suite's folder, exports `open(url)`, which gives what the workloads call. `package`
// gives its version in the report, and `build` runs once before it starts.
//
// One measurement of a workload times `run(contender, input(size))`, which returns a checksum. That is `size` calls, or
// with `bulk` one call for `size` rows. Warming up repeats it with `warmUpSize`, if there is one. `reset` sets its
// tables up, and for a workload that writes, `stored` gives their checksum. `firstRoundOnly` picks the contenders that
// are too slow to measure in every round.
import * as shop from './shop/suite.js';
import * as users from './users/suite.js';

function delayedWorkloads({ workloads, delayedSizes }) {
  return Object.entries(delayedSizes).map(([name, size]) => {
    const workload = workloads.find((known) => known.name === name);
    const label = `${workload.label}, delayed`;
    return { ...workload, name: `${name}-delayed`, label, size, rounds: 7, delayed: true };
  });
}

export const suites = [shop, users].map((suite) => ({
  ...suite,
  workloads: [...suite.workloads, ...delayedWorkloads(suite)],
}));
