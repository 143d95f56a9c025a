import { duration, fastestFirst, mark, ratio, spread } from './format.js';

export function printRow(cells, widths = [18, 12, 14, 24]) {
  console.log(`  ${cells.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join('')}`);
}

export function printResult({ workload, entries }) {
  console.log(
    `\n${workload.name}: ${workload.label} (rounds: ${workload.rounds}, done at ${Math.round(process.uptime())} s)`,
  );
  for (const entry of fastestFirst(entries)) {
    const name = entry.contender.name + mark(workload, entry.contender);
    printRow([name, ratio(entry.ratio.median), spread(entry.ratio), duration(entry.ms)], [20, 6, 14]);
  }
}
