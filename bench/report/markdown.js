import os from 'node:os';
import { POOL_SIZE } from '../harness/pool.js';
import { versionOf } from '../harness/versions.js';
import { count, duration, fastestFirst, mark, ratio, spread } from './format.js';

const WORKLOADS_PER_TABLE = 4;

const table = (headings, rows) =>
  [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const entryOf = ({ entries }, { name }) => entries.find((entry) => entry.contender.name === name);

function cell(result, contender, baseline) {
  const entry = entryOf(result, contender);
  if (!entry) return 'n/a';
  const median = ratio(entry.ratio.median);
  const figure = entry === fastestFirst(result.entries)[0] ? `**${median}**` : median;
  const detail = contender.name === baseline ? `(${duration(entry.ms)})` : spread(entry.ratio);
  return `${figure}${mark(result.workload, contender)} ${detail}`;
}

function ratioTable(results, { contenders, baseline }) {
  const rows = contenders
    .filter((contender) => results.some((result) => entryOf(result, contender)))
    .map((contender) => [contender.label, ...results.map((result) => cell(result, contender, baseline))]);
  const rounds = ['Rounds', ...results.map(({ workload }) => workload.rounds)];
  return table(['', ...results.map(({ workload }) => workload.label)], [...rows, rounds]);
}

function environment({ suites, serverVersion }) {
  const packaged = suites.flatMap(({ contenders }) => contenders.filter((peer) => peer.package));
  const peers = [...new Set(packaged.map((peer) => `${peer.label} ${versionOf(peer.package)}`))];
  const memory = Math.round(os.totalmem() / 2 ** 30);
  return (
    `Measured on ${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()} with ${memory} GB, ${os.type()} ` +
    `${os.arch()}, Node ${process.versions.node} and PostgreSQL ${serverVersion}, with pools of ${POOL_SIZE}. ` +
    `Peers: ${peers.join(', ')}.`
  );
}

function tablesOf(suite) {
  const results = suite.results.filter(({ workload }) => !workload.isUnlisted);
  const tables = [];
  for (let start = 0; start < results.length; start += WORKLOADS_PER_TABLE)
    tables.push(ratioTable(results.slice(start, start + WORKLOADS_PER_TABLE), suite));
  return tables.join('\n\n');
}

function memorySummary(cases) {
  const [rows, heap, buffers] = ['rows', 'heap', 'buffers'].map((key) => Math.max(...cases.map((one) => one[key])));
  return (
    `While pgrecord copies or streams up to ${count(rows)} rows, inside a transaction or outside, its heap after ` +
    `collection peaks at ${heap.toFixed(1)} MB, and its buffers at ${buffers.toFixed(1)} MB.`
  );
}

/** The text for each marked place of the page. It is empty where the run measured nothing. */
export function markdown(run) {
  return {
    environment: environment(run),
    ...Object.fromEntries(run.suites.map((suite) => [suite.name, tablesOf(suite)])),
    memory: run.memory.length > 0 ? memorySummary(run.memory) : '',
  };
}
