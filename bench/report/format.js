import { HEAP_TARGET_MB } from '../harness/memory.js';

export const count = (number) => number.toLocaleString('en-US');
export const ratio = (number) => number.toFixed(number < 10 ? 2 : 1);
export const spread = ({ low, high }) => (low === high ? '' : `(${ratio(low)}–${ratio(high)})`);

export function duration(ms) {
  const [value, unit] = ms < 1 ? [ms * 1000, 'µs'] : ms < 1000 ? [ms, 'ms'] : [ms / 1000, 's'];
  return `${Number(value.toPrecision(3))} ${unit}`;
}

/** Marks a bulk load that is not by COPY. */
export const mark = (workload, contender) => (workload.name === 'copy' && !contender.copy ? '†' : '');

export const fastestFirst = (entries) => entries.toSorted((a, b) => a.ratio.median - b.ratio.median);

export const memoryCells = ({ task, rows, inTransaction, heap, buffers }) => [
  task,
  count(rows),
  inTransaction ? 'inside' : 'outside',
  `${heap.toFixed(1)} MB${heap < HEAP_TARGET_MB ? '' : ' (over target)'}`,
  `${buffers.toFixed(1)} MB`,
];
export const MEMORY_HEADINGS = ['Task', 'Rows', 'Transaction', 'Peak heap', 'Peak buffers'];
