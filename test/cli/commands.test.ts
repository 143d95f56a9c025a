import { describe, expect, test } from 'vitest';
import { freePort } from '../../scripts/postgres.js';
import { useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { BIN, node, pgrecord } from '../support/processes.js';

const db = useDatabase(
  'CREATE TABLE notes (id serial PRIMARY KEY, body text UNIQUE DEFERRABLE INITIALLY DEFERRED, big bigint)',
);
const cli = (...args) => pgrecord(db.url, args);
const urlWith = (changes) => Object.assign(new URL(db.url), changes).href;

test.each(['generate', 'diagram', 'migrate', 'seed', 'run', 'query'])('%s has --help', async (name) => {
  expect(await pgrecord(undefined, [name, '--help'])).toEqual({
    code: 0,
    stdout: expect.stringContaining(`Usage: pgrecord ${name}`),
    stderr: '',
  });
});

test('a failure is one line, without a stack or a password', async () => {
  const out = scratch().path('models');
  const secret = urlWith({ password: 'hunter2' });
  const cases = [
    [['generate', '--out', out, '--table', 'nope'], 'no table or view "nope"'],
    [['generate', '--out', out, '--url', secret], 'password authentication failed'],
    [
      ['generate', '--out', out, '--url', urlWith({ password: 'hunter2', host: `127.0.0.1:${await freePort()}` })],
      'ECONNREFUSED',
    ],
    [['generate', '--out', out, '--url', 'hunter2'], 'must look like postgres://'],
    [['generate', '--out', out, '--lang', 'py'], 'ts, js'],
    [['generate', '--output', out], "no option '--output'"],
    [['generate'], '--out DIR'],
    [[secret], 'no command'],
    [['migrate', 'sideways'], 'Usage'],
    [['seed', '--dir', out], 'no such folder'],
    [['diagram', '--url', urlWith({ password: '' })], 'wants a password'],
    [['query', 'COPY notes TO STDOUT'], 'Use a SELECT'],
    [['run', 'missing.sql'], 'missing.sql: there is no such file'],
    [['query', 'SELECT 1; SELECT 2'], 'one statement'],
    [['query', `SELECT E'\\x1b[2J\\nx'::int`], 'invalid input syntax for type integer: "\\u001b[2J x"'],
    [['query', `INSERT INTO notes (body) VALUES ('a'), ('a') RETURNING id`], 'duplicate key'],
  ];
  for (const [args, cause] of cases) {
    const { code, stderr } = await cli(...args);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^pgrecord: .*\n$/)]);
    expect(stderr).toContain(cause);
    expect(stderr).not.toContain('hunter2');
  }
});

test('the database comes from --env-file or the PG variables too', async () => {
  const { hostname, port, username, password } = new URL(db.url);
  const env = { PGHOST: hostname, PGPORT: port, PGUSER: username, PGPASSWORD: password, PGDATABASE: db.name };
  const file = scratch({ '.env': Buffer.from(`\uFEFFDATABASE_URL="${db.url}"\r\n`, 'utf16le') }).path('.env');
  for (const result of [
    await pgrecord(undefined, ['diagram'], { env }),
    await pgrecord(undefined, ['diagram', '--env-file', file]),
  ]) {
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('"notes" {') });
  }
});

test('a database’s life: migrate, generate, check, seed and run', async () => {
  const folder = scratch({
    'seeds/a.sql': `INSERT INTO tags VALUES ('漢字'), ('a')`,
    'job.sql': 'SELECT name, 1 AS n\nFROM tags WHERE name <> :skip',
  });
  const run = async (line) => {
    const { code, stdout, stderr } = await pgrecord(db.url, line.split(' '), { cwd: folder.dir });
    return `${code} ${stdout}${stderr.replace(/^Database .*\n/, '')}`;
  };
  expect(await run('generate --out models --bigint bigint')).toBe(
    '0 added   note.ts\nadded   index.ts\nmodels is up to date: 1 class.\n',
  );
  const file = (await run('migrate create tags')).slice(2, -1);
  folder.write({ [file]: 'CREATE TABLE tags (name text);\n-- pgrecord: down\nDROP TABLE tags;' });
  expect(await run('migrate up --dry-run')).toMatch(/^0 Would apply \d+_tags\n$/);
  expect(await run('migrate up')).toMatch(/^0 Applied \d+_tags\n$/);
  expect(await run('migrate status')).toMatch(/^applied \| \d+_tags \| \d{4}-/m);
  expect(await run('generate --out models --bigint bigint --check')).toMatch(
    /^1 added {3}tag.ts\nchanged index.ts\n.*Tag.*\n.*nothing was written/,
  );
  expect(await run('seed')).toBe('0 Ran a\n');
  expect((await run('run job.sql --param skip=x=y --transaction --retries 1')).replace(/[\d.]+ ms/, 'N ms')).toBe(
    '0 SELECT name, 1 AS n\nFROM tags WHERE name <> :skip;\nname | n\n-----+--\n漢字 | 1\na    | 1\n(2 rows)\n-- SELECT 2, N ms\n\n',
  );
  expect(await run('migrate down')).toMatch(/^0 Undid/);
  expect(await run('generate --out models --bigint bigint --check')).toMatch(/^0 /);
});

test('notices go to stderr, and JavaScript classes in a CommonJS project get a hint', async () => {
  expect((await cli('query', `DO $$ BEGIN RAISE WARNING 'careful'; END $$`)).stderr).toBe('WARNING: careful\nDO\n');
  const { path } = scratch({ 'package.json': '{}' });
  expect((await cli('generate', '--lang', 'js', '--out', path('models'))).stderr).toContain('ES modules');
});

describe('query', () => {
  const output = async (...args) => (await cli('query', ...args)).stdout;

  test('gives NDJSON in a pipe, with exact values', async () => {
    const sql = `SELECT 1 AS a, 9007199254740993 AS a, 1.10 AS n, 'NaN'::float8 AS f, true AS b, NULL AS z, ARRAY[[1, NULL]] AS l,
      E'{"n":\\n12345678901234567890}'::json AS j, timestamp '2024-01-01 00:00:00.000001' AS t, E'\\u009b"' AS s`;
    expect(await output(sql)).toBe(
      '{"a":1,"a_2":"9007199254740993","n":"1.10","f":"NaN","b":true,"z":null,"l":[[1,null]],"j":{"n": 12345678901234567890},"t":"2024-01-01 00:00:00.000001","s":"\\u009b\\""}\n',
    );
  });

  test('gives valid JSON, and a header even without rows', async () => {
    expect(JSON.parse(await output('SELECT generate_series(1, 2500) AS n;', '--format', 'json'))).toHaveLength(2500);
    const empty = await Promise.all(
      ['json', 'csv', 'table'].map((format) => output('SELECT 1 AS n WHERE false', '--format', format)),
    );
    expect(empty).toEqual(['[]\n', 'n\n', 'n\n-\n(0 rows)\n']);
    expect(await cli('query', `UPDATE notes SET big = 1`)).toEqual({ code: 0, stdout: '', stderr: 'UPDATE 0\n' });
  });

  test('keeps cells from acting as escapes or formulas', async () => {
    expect(await output(`SELECT E'\\x1b[2J\\n\\u202e' AS "\x07"`, '--format', 'table')).toMatch(
      /^\\u0007\n-+\n\\u001b\[2J\\n\\u202e\n/,
    );
    const sql = `SELECT '=1+1' AS "@a", -1 AS b, '-1' AS c, '' AS d, NULL AS e, E'"x",\\n' AS f`;
    expect(await output(sql, '--format', 'csv')).toBe(`'@a,b,c,d,e,f\n'=1+1,-1,'-1,"",,"""x"",\n"\n`);
    expect(await output(sql, '--format', 'csv', '--verbatim')).toContain('@a,b,c,d,e,f\n=1+1,-1,-1,');
  });

  test('streams more than its heap could hold, and is quiet when the pipe closes', async () => {
    const running = node(
      ['--max-old-space-size=48', BIN, 'query', `SELECT generate_series(1, 1e9), repeat('x', 1000)`],
      { env: { DATABASE_URL: db.url } },
    );
    let received = 0;
    running.child.stdout
      .removeAllListeners('data')
      .on('data', ({ length }) => (received += length) > 1e8 && running.child.stdout.destroy());
    expect([await running, received > 1e8]).toEqual([{ code: 0, stdout: '', stderr: '' }, true]);
  });

  test('shows a table and progress on a terminal', async () => {
    const { path } = scratch({ 'terminal.cjs': 'process.stdout.isTTY = process.stderr.isTTY = true;' });
    const { stdout, stderr } = await node(
      ['-r', path('terminal.cjs'), BIN, 'query', 'SELECT 1 AS n FROM pg_sleep(2)'],
      { env: { DATABASE_URL: db.url } },
    );
    expect([stdout, stderr]).toEqual(['n\n-\n1\n(1 row)\n', expect.stringMatching(/0 rows \(\d+ s\)/)]);
  });
});

test.each([
  ['query', 'SELECT pg_sleep(600)'],
  ['run', 'migrations/1.sql'],
  ['migrate', 'up'],
  ['seed', '--dir=migrations'],
])('Ctrl-C cancels %s on the server', async (...args) => {
  const sleepers = () =>
    db.observe(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`);
  const running = pgrecord(db.url, args, { cwd: scratch({ 'migrations/1.sql': 'SELECT pg_sleep(600)' }).dir });
  await expect.poll(sleepers, { timeout: 20_000 }).toHaveLength(1);
  running.child.kill('SIGINT');
  expect([await running, await sleepers()]).toEqual([
    { code: 130, stdout: '', stderr: expect.stringMatching(/^(?:Database .*\n)?pgrecord: Interrupted.\n$/) },
    [],
  ]);
});

test('CSV is escaped for a terminal, and exact for a pipe', async () => {
  const { path } = scratch({ 'terminal.cjs': 'process.stdout.isTTY = true;' });
  const args = ['query', String.raw`SELECT E'a\x1b[2J\r\u202e\nb' AS U&"\001Bc"`, '--format', 'csv'];
  const onTerminal = { env: { NODE_OPTIONS: `--require ${path('terminal.cjs')}` } };
  expect((await pgrecord(db.url, args, onTerminal)).stdout).toBe('\\u001bc\n"a\\u001b[2J\\r\\u202e\nb"\n');
  expect((await pgrecord(db.url, args)).stdout).toBe('\x1bc\n"a\x1b[2J\r\u202e\nb"\n');
});
