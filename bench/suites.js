// A suite has a `schema`, `contenders`, of which one is the `baseline`, and `workloads`.
//
// The module of a contender, in the suite's folder, exports `open(url)`, which gives what the workloads call. `package`
// gives its version in the report, and `build` runs once before it starts.
//
// One measurement of a workload times `run(contender, input(size))`, which returns a checksum. That is `size` calls, or
// with `bulk` one call for `size` rows. Warming up repeats it with `warmUpSize`, if there is one. `reset` sets its
// tables up, and for a workload that writes, `stored` gives their checksum. `firstRoundOnly` picks the contenders that
// are too slow to measure in every round. A workload that `isUnlisted` is printed, and left out of the docs.
//
// `repeats` names the workloads that run again under one of the `CONDITIONS`, with their sizes there.
import * as shop from './shop/suite.js';
import * as users from './users/suite.js';

/** Where nothing may be prepared, only the contenders with `canGoUnprepared` take part, and `open` gets `{ prepare, isPooled }`. */
export const CONDITIONS = {
  direct: {},
  delayed: { label: 'delayed', rounds: 7 },
  unprepared: { label: 'nothing prepared', rounds: 13, prepare: false },
  pooled: { label: 'behind PgBouncer', rounds: 13, prepare: false, isPooled: true },
};

function repeated({ workloads, repeats }) {
  return Object.entries(repeats).flatMap(([condition, sizes]) =>
    Object.entries(sizes).map(([name, size]) => {
      const workload = workloads.find((known) => known.name === name);
      const { label, rounds } = CONDITIONS[condition];
      return {
        ...workload,
        name: `${name}-${condition}`,
        label: `${workload.label}, ${label}`,
        size,
        rounds,
        condition,
      };
    }),
  );
}

export const suites = [shop, users].map((suite) => ({ ...suite, workloads: [...suite.workloads, ...repeated(suite)] }));
