import fc from 'fast-check';
import { runJob } from 'pgrecord/migrate';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';

const db = useDatabase();
beforeEach(() =>
  db.observe('DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE t (n int); CREATE SEQUENCE tries'),
);
const run = (sql, options = {}) => runJob(scratch({ 'job.sql': sql }).path('job.sql'), options);
const firstRows = async (...args) => (await run(...args)).map(({ rows }) => rows[0]);

test('each statement comes back with its line, tag and rows in text form', async () => {
  expect(
    await run('-- a job\nINSERT INTO t VALUES (1);;\n\nSELECT n, NULL, 1.10 AS n FROM t -- no semicolon'),
  ).toMatchObject([
    { line: 2, text: 'INSERT INTO t VALUES (1)', tag: 'INSERT 0 1', columns: [], duration: expect.any(Number) },
    { line: 4, tag: 'SELECT 1', columns: ['n', '?column?', 'n'], rows: [['1', null, '1.10']] },
  ]);
  expect(await run('/* only */ -- comments')).toEqual([]);
});

test('semicolons inside bodies, rules and continued strings do not split', async () => {
  const results = await firstRows(`
    CREATE OR REPLACE FUNCTION f(x int) RETURNS int BEGIN /* ; */ ATOMIC
      SELECT CASE WHEN x > 0 THEN 1 END AS end; SELECT CASE x WHEN 1 THEN 2 END; END;
    CREATE PROCEDURE p() BEGIN ATOMIC END;
    CREATE RULE r AS ON UPDATE TO t DO ALSO (NOTIFY a; NOTIFY b);
    BEGIN; SELECT f(1), begin atomic FROM (SELECT 1 AS begin) b; END;
    SELECT E'a'
      '\\';', 'b\\'`);
  expect(results).toEqual([undefined, undefined, undefined, undefined, ['2', '1'], undefined, ["a';", 'b\\']]);
});

test('any quoted text and comments split into the statements that they were made from (seeded)', async () => {
  const noise = fc
    .array(
      fc.constantFrom(
        ';',
        "'",
        '"',
        '\\',
        '$$',
        '$1',
        '$q',
        '--',
        '/',
        '*',
        '\n',
        ':x',
        '(',
        'BEGIN ATOMIC',
        'END',
        'é',
        ' ',
      ),
      { maxLength: 8 },
    )
    .map((parts) => parts.join(''));
  const literal = noise.chain((text) =>
    fc
      .constantFrom(`'${text.replaceAll("'", "''")}'`, `E'${text.replace(/['\\]/g, '\\$&')}'`, `$z$${text}$z$`)
      .map((sql) => ({ sql, text })),
  );
  const comment = noise.chain((text) =>
    fc.constantFrom('', ` --${text.replaceAll('\n', '')}\n`, ` /* /* ${text.replaceAll('*', '')} */ ; */ `),
  );
  const statement = fc
    .tuple(comment, literal, comment, noise, comment)
    .map(([before, { sql, text }, inside, name, after]) => ({
      sql: `${before}SELECT ${sql}${inside} AS "_${name
        .replaceAll('"', '""')
        .slice(0, 200)
        .replace(/(?<!")("")*"$/, '')}", :p::int${after}`,
      row: [text, '7'],
    }));
  const { path, write } = scratch();
  const splits = fc.asyncProperty(fc.array(statement, { minLength: 1, maxLength: 12 }), async (statements) => {
    write({ 'job.sql': statements.map(({ sql }) => sql).join(';') });
    expect((await runJob(path('job.sql'), { params: { p: 7 } })).map(({ rows }) => rows[0])).toEqual(
      statements.map(({ row }) => row),
    );
  });
  await fc.assert(splits, { seed: 5, numRuns: 100 });
});

describe('parameters', () => {
  test('are bound, and casts, slices, strings and comments are left alone', async () => {
    const sql = `SELECT :name, :i::int + :i, ':no', a[1:n], a[:n], a[n:], a[(:i)], a[1 + :i], a[:n][:n], ARRAY[:i, :i]
      FROM (SELECT ARRAY[5, 6, 7] AS a, 2 AS n) s /* :no */ WHERE make_interval(days := n) > '0' LIMIT:i`;
    const name = "'; DROP TABLE t; --";
    expect(await firstRows(sql, { params: { name, i: '1' } })).toEqual([
      [name, '2', ':no', '{5,6}', '{5,6}', '{6,7}', '5', '6', '{}', '{1,1}'],
    ]);
  });

  test('one that is missing or unused stops the job before it starts', async () => {
    await expect(run('INSERT INTO t VALUES (1);\nSELECT :a')).rejects.toThrow(':2: the parameter :a has no value');
    await expect(run('INSERT INTO t VALUES (1)', { params: { typo: 1 } })).rejects.toThrow('no parameter :typo');
    expect(await db.observe('SELECT FROM t')).toEqual([]);
  });
});

test('a failure keeps earlier statements, unless the job is one transaction', async () => {
  const sql = 'INSERT INTO t VALUES (1); SELECT 1 / 0; INSERT INTO t VALUES (2)';
  for (const transaction of [true, false]) await expect(run(sql, { transaction })).rejects.toThrow('division by zero');
  await expect(run('BEGIN; INSERT INTO t VALUES (3)')).rejects.toThrow('has no COMMIT');
  await expect(run('COPY t TO STDOUT')).rejects.toThrow('nowhere to write');
  await expect(run('DELETE FROM t;\n-- pgrecord: down\nDROP TABLE t')).rejects.toThrow('down part');
  await expect(run('SELECT :a IS NULL', { params: { a: 1 } })).rejects.toThrow('data type of parameter :a');
  expect(await db.observe('SELECT n FROM t')).toEqual([{ n: 1 }]);
});

test.each([
  ['a transaction', 'INSERT INTO t VALUES (1); SELECT flaky()', true, true],
  ['a statement on its own', 'INSERT INTO t VALUES (1); SELECT flaky()', false, true],
  [
    'a statement in the file’s own transaction',
    'INSERT INTO t VALUES (1); BEGIN; SELECT flaky(); COMMIT',
    false,
    false,
  ],
  [
    'a DO block, which can commit',
    'DO $$ BEGIN INSERT INTO t VALUES (1); COMMIT; PERFORM flaky(); END $$',
    false,
    false,
  ],
])('retries of %s', async (_, sql, transaction, succeeds) => {
  await db.observe(
    `CREATE FUNCTION flaky() RETURNS void LANGUAGE plpgsql AS $$ BEGIN IF nextval('tries') < 3 THEN RAISE SQLSTATE '40001'; END IF; END $$`,
  );
  const outcome = await run(sql, { transaction, retries: 2 }).then(
    () => 'done',
    ({ cause }) => cause.code,
  );
  expect([outcome, await db.observe('SELECT n FROM t')]).toEqual([succeeds ? 'done' : '40001', [{ n: 1 }]]);
});

const clean = "-- é\nSELECT 'é\n漢😀'";
test.each([
  ['UTF-8 with BOM', `\uFEFF${clean}`],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['CR', clean.replaceAll('\n', '\r')],
  ['UTF-16 LE', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
  ['UTF-16 BE', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
  ['UTF-16 without BOM', Buffer.from(clean, 'utf16le')],
])('a file saved as %s gives the same result', async (_, content) =>
  expect(await firstRows(content)).toEqual([['é\n漢😀']]),
);
