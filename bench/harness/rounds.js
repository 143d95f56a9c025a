/** The median, and the quartiles rounded outwards: with up to four values, those are the extremes. */
function summarize(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const last = sorted.length - 1;
  const median = (sorted[Math.floor(last / 2)] + sorted[Math.ceil(last / 2)]) / 2;
  return { median, low: sorted[Math.floor(last / 4)], high: sorted[Math.ceil((last * 3) / 4)] };
}

function checkAgreement(workload, samples, baseline) {
  const expected = samples.get(baseline)[0].checksum;
  for (const [name, own] of samples) {
    const odd = own.find((sample) => sample.checksum !== expected);
    if (odd) throw new Error(`${workload.name}: ${name} gave checksum ${odd.checksum}, ${baseline} gave ${expected}.`);
  }
}

/**
 * Measures each contender once per round, one at a time, starting each round further down the list. Returns, per
 * contender, the median time and the ratios to the baseline's time in the same round.
 */
export async function runRounds(workload, baseline, contenders, measure) {
  const samples = new Map(contenders.map(({ name }) => [name, []]));
  const step = Math.max(1, Math.floor(contenders.length / workload.rounds));
  for (let round = 0; round < workload.rounds; round++) {
    const first = (round * step) % contenders.length;
    for (const contender of [...contenders.slice(first), ...contenders.slice(0, first)])
      if (round === 0 || !workload.firstRoundOnly?.(contender))
        samples.get(contender.name).push(await measure(contender));
    checkAgreement(workload, samples, baseline);
  }
  const base = samples.get(baseline);
  const entries = contenders.map((contender) => {
    const times = samples.get(contender.name).map((sample) => sample.ms);
    const ratio = summarize(times.map((ms, round) => ms / base[round].ms));
    return { contender, ms: summarize(times).median, ratio };
  });
  return { workload, entries };
}
