import os from 'node:os';
import { BASELINE } from '../contenders/index.js';
import { POOL_SIZE } from '../contenders/shared/pool.js';
import { HEAP_TARGET_MB } from '../harness/memory.js';
import { versionOf } from '../harness/versions.js';
import { duration, fastestFirst, mark, MARK_NOTE, MEMORY_HEADINGS, memoryCells, ratio, spread } from './format.js';

const WORKLOADS_PER_TABLE = 4;

const table = (headings, rows) =>
  [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const entryOf = ({ entries }, { name }) => entries.find((entry) => entry.contender.name === name);

function cell(result, contender) {
  const entry = entryOf(result, contender);
  if (!entry) return 'n/a';
  const median = ratio(entry.ratio.median);
  const figure = entry === fastestFirst(result.entries)[0] ? `**${median}**` : median;
  const detail = contender.name === BASELINE ? `(${duration(entry.ms)})` : spread(entry.ratio);
  return `${figure}${mark(result.workload, contender)} ${detail}`;
}

function ratioTable(results, contenders) {
  const rows = contenders
    .filter((contender) => results.some((result) => entryOf(result, contender)))
    .map((contender) => [contender.label, ...results.map((result) => cell(result, contender))]);
  const rounds = ['Rounds', ...results.map(({ workload }) => workload.rounds)];
  return table(['', ...results.map(({ workload }) => workload.label)], [...rows, rounds]);
}

function environment({ contenders, serverVersion }) {
  const peers = contenders.filter((peer) => peer.package).map((peer) => `${peer.label} ${versionOf(peer.package)}`);
  const memory = Math.round(os.totalmem() / 2 ** 30);
  return (
    `Measured on ${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()} with ${memory} GB, ${os.type()} ` +
    `${os.arch()}, Node ${process.versions.node} and PostgreSQL ${serverVersion}, with pools of ${POOL_SIZE}. ` +
    `Peers: ${peers.join(', ')}.`
  );
}

const LEGEND =
  "Each figure is time as a ratio to plain `pg` in the same round: the median, with the rounds' quartiles in brackets " +
  '(their extremes, for up to four rounds). Lower is faster, and the fastest is bold. The `pg` row gives its time per ' +
  `call. n/a: the library has no such call, or the variant does not apply. ${MARK_NOTE}`;

export function markdown(run) {
  const parts = [environment(run), LEGEND];
  for (let start = 0; start < run.results.length; start += WORKLOADS_PER_TABLE)
    parts.push(ratioTable(run.results.slice(start, start + WORKLOADS_PER_TABLE), run.contenders));
  if (run.memory.length > 0) {
    parts.push(`Memory of pgrecord after collection; the target is a heap under ${HEAP_TARGET_MB} MB.`);
    parts.push(table(MEMORY_HEADINGS, run.memory.map(memoryCells)));
  }
  return parts.join('\n\n');
}
