// Usage: node bench/neighbours.js
// What sharing round trips does to quick reads whose neighbours are slow, beside the same with `batchLookups: false`.
import SQL from '../dist/index.cjs';
import { withDatabase } from './harness/database.js';
import { poolConfig } from './harness/pool.js';

const CALLERS = 32;
const REQUESTS = 8000;
const ROUNDS = 5;
/** A new pool has yet to learn which reads are slow. */
const FIRST = 800;

// A policy makes the rows of a plain table slow: each sleeps for as many milliseconds as it says.
const table = (name, ms) => `
  CREATE TABLE ${name} AS SELECT id, 1 + id % 50 AS owner_id, ${ms} AS ms FROM generate_series(1, 2000) id;
  ALTER TABLE ${name} ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY;
  CREATE POLICY naps ON ${name} USING (ms = 0 OR nap(ms));`;
const SCHEMA = `
  CREATE SEQUENCE slow_reads;
  CREATE FUNCTION nap(ms int) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER AS $$
    BEGIN PERFORM nextval('slow_reads') WHERE ms > 2; PERFORM pg_sleep(ms / 1000.0); RETURN true; END $$;
  CREATE TABLE owners AS SELECT generate_series(1, 50) AS id;
  ALTER TABLE owners ADD PRIMARY KEY (id);
  ${table('quick', '0')} ${table('waiting', '2')} ${table('slow', '30')}
  ${[10, 30, 150].map((ms) => table(`mixed_${ms}`, `CASE WHEN id % 20 = 0 THEN ${ms} ELSE 0 END`)).join('')}`;

const id = { type: 'integer', primaryKey: true };
const define = (table, fields, relations) => Object.assign(class extends SQL.Model {}, { table, fields, relations });
const Owner = define('owners', { id }, {});
function lookupIn(table) {
  const Class = define(table, { id, ownerId: { type: 'integer' } }, { owner: SQL.belongsTo(() => Owner, 'ownerId') });
  return (n) => Class.findByPk(1 + (n % 2000), { include: { owner: true } });
}

const [quick, waiting, slow] = ['quick', 'waiting', 'slow'].map(lookupIn);
const isSlow = (n) => n % 20 === 19;
const isWaiting = (n) => n % 5 === 0;

/** Each gives request number `n`. One in twenty is slow, and one in five waits 2 ms on the server. */
const CASES = {
  'Another lookup takes 30 ms': (n) => (isSlow(n) ? slow : quick)(n),
  'The same lookup takes 10 ms for some keys': lookupIn('mixed_10'),
  'The same lookup takes 30 ms for some keys': lookupIn('mixed_30'),
  'The same lookup takes 150 ms for some keys': lookupIn('mixed_150'),
};

const percentile99 = (times) => times.toSorted((a, b) => a - b)[Math.floor(times.length * 0.99)];

/**
 * On a new pool: the 99th percentile of all quick reads and of those after the first, and how many slow reads the server
 * began more than once.
 */
async function measure(request, batchLookups, { url, client }, size) {
  SQL.configure({ batchLookups });
  SQL.connect({ ...poolConfig(url), options: '-c role=pg_read_all_data -c enable_seqscan=off' });
  await Promise.all(Array.from({ length: CALLERS }, () => SQL.query('SELECT pg_sleep(0.01)')));
  await client.query("SELECT setval('slow_reads', 1)");
  const times = [];
  let next = 0;
  async function caller() {
    for (let n; (n = next++) < size;) {
      const start = performance.now();
      await (isWaiting(n) ? waiting(n) : request(n));
      if (!isSlow(n) && !isWaiting(n)) times.push(performance.now() - start);
    }
  }
  await Promise.all(Array.from({ length: CALLERS }, caller));
  await SQL.end();
  const { rows } = await client.query('SELECT last_value::int - 1 AS begun FROM slow_reads');
  return { all: percentile99(times), later: percentile99(times.slice(FIRST)), repeated: rows[0].begun - size / 20 };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

await withDatabase([SCHEMA], 10, async (database) => {
  await measure((n) => (isSlow(n) ? slow : quick)(n), 'auto', database, REQUESTS);
  console.log(
    `| One read in twenty is slow | Apart | Sharing, over apart | The same, after the first ${FIRST} | Cancelled, of ${REQUESTS / 20} slow reads |`,
  );
  console.log('| --- | --- | --- | --- | --- |');
  for (const [label, request] of Object.entries(CASES)) {
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const results = {};
      for (const setting of round % 2 ? ['auto', false] : [false, 'auto'])
        results[setting] = await measure(request, setting, database, REQUESTS);
      const { auto: sharing, false: apart } = results;
      rounds.push([apart.all, sharing.all / apart.all, sharing.later / apart.later, sharing.repeated]);
    }
    const [apart, all, later, repeated] = rounds[0].map((_, i) => median(rounds.map((one) => one[i])));
    console.log(`| ${label} | ${apart.toFixed(1)} ms | ${all.toFixed(2)} | ${later.toFixed(2)} | ${repeated} |`);
  }
});
