// Time and peak memory of pgrecord beside pg, for one large value. Each measurement has a process of its own.
import { execFileSync } from 'node:child_process';
import pg from 'pg';
import SQL from '../dist/index.cjs';
import { startPostgres } from '../scripts/postgres.js';

const [lines, doc, bytes] = [
  (size) => ['"'.repeat(size / 2)],
  (size) => ({ id: '12345678901234567890', text: '"\n'.repeat(size / 4) }),
  (size) => Buffer.alloc(size, Buffer.from([0, 92, 65, 255])),
];

class File extends SQL.Record {
  static table = 'files';
  static fields = {
    id: { type: 'serial', primaryKey: true },
    lines: { type: 'text', array: true },
    doc: { type: 'jsonb' },
    bytes: { type: 'bytea' },
  };
}

const insert = (column, make) => ({
  pg: (pool, size) => pool.query(`INSERT INTO files (${column}) VALUES ($1)`, [make(size)]),
  pgrecord: (pool, size) => new File(pool, { [column]: make(size) }).save(),
});
const read = (column, make, options) => ({
  options,
  setUp: insert(column, make).pgrecord,
  pg: (pool) => pool.query('SELECT * FROM files'),
  pgrecord: (pool) => File.find(pool),
});
const tasks = {
  'save text[] of quotes': insert('lines', lines),
  'read text[] of quotes': read('lines', lines),
  'save bytea': insert('bytes', bytes),
  'read bytea': read('bytes', bytes),
  'read bytea, escaped': read('bytes', bytes, '-c bytea_output=escape'),
  'edit JSON of escapes': {
    setUp: insert('doc', doc).pgrecord,
    async pg(pool) {
      const [row] = (await pool.query('SELECT * FROM files')).rows;
      await pool.query('UPDATE files SET doc = $1', [Object.assign(row.doc, { edited: true })]);
    },
    async pgrecord(pool) {
      const [file] = await File.find(pool);
      file.doc.edited = true;
      await file.save();
    },
  },
};

async function measure(url, task, who, size) {
  const pool = new pg.Pool({ connectionString: url, options: tasks[task].options });
  await pool.query(who === 'setUp' ? 'TRUNCATE files' : 'SELECT');
  const started = performance.now();
  await tasks[task][who]?.(pool, Number(size));
  const seconds = (performance.now() - started) / 1000;
  console.log(`${seconds.toFixed(2)} s, ${Math.round(process.resourceUsage().maxRSS / 1024)} MB`);
  await pool.end();
}

function inProcess(...args) {
  try {
    return execFileSync(process.execPath, [import.meta.filename, ...args], {
      encoding: 'utf8',
      stdio: 'pipe',
      timeout: 60_000,
    }).trim();
  } catch ({ code }) {
    return code === 'ETIMEDOUT' ? 'over 60 s' : 'failed';
  }
}

if (process.argv.length > 2) {
  await measure(...process.argv.slice(2));
} else {
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  await client.connect();
  await client.query('CREATE TABLE files (id serial PRIMARY KEY, lines text[], doc jsonb, bytes bytea)');
  await client.end();
  for (const task of Object.keys(tasks)) {
    for (const megabytes of [10, 100]) {
      const [, plain, ours] = ['setUp', 'pg', 'pgrecord'].map((who) =>
        inProcess(server.url, task, who, megabytes * 1e6),
      );
      console.log(`| ${task} | ${megabytes} MB | ${plain} | ${ours} |`);
    }
  }
  server.stop();
}
