// Times includes against separate finds of the same rows, over a grid of sizes, skews, indexes and statistics. It
// lists the cases where an include takes over three times as long, and those of `sizes.js`. An argument keeps only the cases that match it as a pattern.
import SQL from '../dist/index.cjs';
import { startPostgres } from '../scripts/postgres.js';
import { REQUESTS, waysOf } from './includes/requests.js';
import { fillSizes, SIZES } from './includes/sizes.js';
import { fill, INDEXES, PARENTS, SHAPES, withIndexes } from './includes/tables.js';

const MOST = 3;
const only = new RegExp(process.argv[2] ?? '');
const results = [];

/** The least time of each way, in turns. Quick ones get more turns. */
async function compare(name, ways) {
  const best = { include: Infinity, separate: Infinity };
  const start = performance.now();
  for (let turn = 0; turn < 2 || (turn < 15 && performance.now() - start < 100); turn++) {
    const answers = [];
    for (const [way, run] of Object.entries(ways)) {
      const before = performance.now();
      answers.push(
        await run().catch((error) => (error instanceof SQL.StatementTimeoutError ? null : Promise.reject(error))),
      );
      best[way] = Math.min(best[way], performance.now() - before);
    }
    if (answers.includes(null)) break;
    if (answers[0] !== answers[1]) throw new Error(`${name}: the two ways give different rows.`);
  }
  return { name, ...best, ratio: best.include / best.separate };
}

function describe({ name, ratio, include, separate }) {
  return `${ratio.toFixed(2)} (${include.toFixed(1)} ms over ${separate.toFixed(1)}): ${name}`;
}

const server = await startPostgres();
SQL.connect({ connectionString: server.url, statement_timeout: 10_000 });
const sizes = Object.entries(SIZES).filter(([name]) => only.test(`sizes; ${name}`));
if (sizes.length > 0) await fillSizes();
for (const [name, ways] of sizes) console.log(describe(await compare(name, ways)));
for (const [shape, [count, parentOf]] of Object.entries(SHAPES)) {
  const states = ['stale', 'fresh'].map((statistics) => ({
    statistics,
    byIndex: Object.entries(INDEXES).map(([index, definitions]) => {
      const cases = (count < 1_000_000 ? [1, 20, 500, PARENTS] : [1, 20, 500]).flatMap((parents) =>
        Object.entries(REQUESTS).map(([request, definition]) => ({
          name: `${shape}; ${statistics}; ${index}; ${parents} parents; ${request}`,
          ways: waysOf(definition, parents),
        })),
      );
      return { definitions, cases: cases.filter(({ name }) => only.test(name)) };
    }),
  }));
  if (states.every(({ byIndex }) => byIndex.every(({ cases }) => cases.length === 0))) continue;
  await SQL.withSettings({ statement_timeout: 0 }, () => fill(count, parentOf));
  for (const { statistics, byIndex } of states) {
    if (statistics === 'fresh') await SQL.query('ANALYZE');
    for (const { definitions, cases } of byIndex.filter(({ cases }) => cases.length > 0)) {
      await withIndexes(definitions, async () => {
        for (const { name, ways } of cases) {
          results.push(await compare(name, ways));
          if (results.at(-1).ratio > MOST) console.log(describe(results.at(-1)));
        }
      });
    }
  }
}
await SQL.end();
await server.stop();

results.sort((a, b) => a.ratio - b.ratio);
const at = (share) => results[Math.floor(share * (results.length - 1))].ratio.toFixed(2);
const over = results.filter(({ ratio }) => ratio > MOST).length;
if (results.length > 0)
  console.log(
    `${results.length} cases: median ${at(0.5)}, 95th percentile ${at(0.95)}, most ${at(1)}; ${over} over ${MOST}.`,
  );
