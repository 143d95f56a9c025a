// Every sort of operation, ended in every way, and then every sort again on the same pool.
import { Writable } from 'node:stream';
import pg from 'pg';
import SQL from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, gate, range } from '../support/async.js';
import { recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';
import { startRelay } from '../support/relay.js';

const db = useDatabase(`CREATE TABLE marks (name text); CREATE INDEX ON marks (name);
  CREATE FUNCTION judge(name text) RETURNS text LANGUAGE plpgsql AS $$ BEGIN
    IF name LIKE 'refused%' THEN RAISE 'refused'; END IF;
    IF name LIKE 'slow%' THEN PERFORM pg_sleep(600); END IF;
    RETURN name; END $$;
  CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM judge(NEW.name); RETURN NEW; END';
  CREATE TRIGGER judge BEFORE INSERT ON marks FOR EACH ROW EXECUTE FUNCTION judge()`);
const Mark = recordClass('marks', { name: { type: 'text' } });
const save = (pool, name, signal?) => new Mark(pool, { name }).save({ signal });
const judged = (name) => `SELECT judge('${name}') FROM generate_series(1, 2)`;
const discard = () => new Writable({ write: (_, __, done) => done() });

// Each sort, with how many rows called `name` it writes.
const sorts = {
  statement: [1, save],
  'scoped SQL': [
    1,
    (pool, name, signal) =>
      SQL.withSettings({ 'a.b': 1 }, () => SQL.query('INSERT INTO marks VALUES ($1)', [name], { pool, signal })),
  ],
  transaction: [
    2,
    (pool, name, signal) =>
      SQL.transaction(() => Promise.all([save(pool, name), save(pool, name)]), {
        pool,
        signal,
        settings: { 'a.b': 1 },
      }),
  ],
  savepoint: [
    1,
    (pool, name, signal) => SQL.transaction(() => SQL.transaction(() => save(pool, name), { pool }), { pool, signal }),
  ],
  stream: [0, (pool, name, signal) => collect(SQL.streamRows(judged(name), [], { pool, signal, batchSize: 1 }))],
  readable: [
    0,
    (pool, name, signal) =>
      Mark.find(pool, SQL.sql`name = (SELECT judge(${name})) OR (SELECT judge(${name})) = ''`, { signal, stream: true })
        .readable()
        .toArray(),
  ],
  'stream in a block': [
    0,
    (pool, name, signal) =>
      SQL.transaction(() => collect(Mark.find(pool, SQL.sql`(SELECT judge(${name})) = ''`, { stream: true })), {
        pool,
        signal,
      }),
  ],
  'COPY in': [
    2,
    (pool, name, signal) => SQL.copyFrom('COPY marks FROM STDIN', [`${name}\n${name}\n`], { pool, signal }),
  ],
  'COPY of rows': [1, (pool, name, signal) => Mark.copyFrom(pool, [{ name }], { signal })],
  'COPY out': [0, (pool, name, signal) => SQL.copyTo(`COPY (${judged(name)}) TO STDOUT`, discard(), { pool, signal })],
  listen: [0, async (pool) => (await SQL.listen('channel', () => {}, { pool, heartbeatMs: 1500 })).close()],
};
let runs = 0;

/** Runs one operation on a warm connection, and checks all that must hold afterwards. Returns its error and steps. */
async function trial(sort, { prefix = 'fine', fault = undefined, config = {}, aborts = false } = {}) {
  const [rows, operate] = sorts[sort];
  const name = `${prefix} ${++runs}`;
  const relay = await startRelay(db.url);
  const pool = new pg.Pool({ connectionString: relay.url, max: 1, application_name: name, ...config });
  const sessions = async (test) =>
    (await db.pool.query(`SELECT FROM pg_stat_activity WHERE application_name = $1 AND ${test}`, [name])).rowCount;
  try {
    await SQL.rows(`SELECT '{}'::regclass[]`, [], { pool });
    const [controller, struck] = [new AbortController(), gate()];
    const before = relay.steps;
    relay.fault = fault && { at: before + fault.at, how: fault.how, struck: struck.open };
    if (aborts)
      void (
        fault ? struck.passed : expect.poll(() => sessions(`wait_event = 'PgSleep'`), { timeout: 20_000 }).toBe(1)
      ).then(() => controller.abort());
    const error = await operate(pool, name, aborts ? controller.signal : undefined).then(
      () => undefined,
      (error) => error,
    );
    const steps = relay.steps - before;
    relay.fault = undefined;

    // A connection that broke just as it went back to the pool is found out by its next use, as it would be without us.
    if (fault) await SQL.query('SELECT', [], { pool, signal: AbortSignal.timeout(3000) }).catch(() => {});
    const others = Object.values(sorts);
    const first = runs % others.length;
    for (const [, next] of [...others.slice(first), ...others.slice(0, first)]) await next(pool, `after ${name}`);
    expect([pool.totalCount - pool.idleCount, pool.waitingCount]).toEqual([0, 0]);
    await pool.end();
    relay.close();
    await expect.poll(() => sessions('true'), { timeout: 20_000 }).toBe(0);

    const label = `${sort} ${JSON.stringify(fault)}: ${error?.stack}`;
    expect(error?.outcomeUnknown ? [0, rows] : [error ? 0 : rows], label).toContain(await Mark.count({ name }));
    expect(await Mark.count({ name: `after ${name}` }), label).toBe(others.reduce((sum, [count]) => sum + count, 0));
    return { error, steps };
  } finally {
    relay.close();
  }
}

/** A trial for each step of the operation, many at a time, since a silence takes a while to end. */
async function atEachStep(sort, how, options) {
  const { steps, error } = await trial(sort);
  expect([error, steps > 3]).toEqual([undefined, true]);
  // The catalog's rows, which a stream of hand-written SQL reads first, are hundreds of steps of one kind.
  const chosen = range(steps)
    .filter((at) => at < 12 || at >= steps - 20)
    .values();
  const errors = [];
  await Promise.all(
    range(16, async () => {
      for (const at of chosen) errors.push((await trial(sort, { ...options, fault: { at, how } })).error);
    }),
  );
  return new Set(errors.flatMap((error) => error?.name ?? []));
}

describe.each(Object.keys(sorts))('%s', (sort) => {
  const expectOnly = (names, allowed) =>
    expect([names.size > 0, [...names].filter((name) => !allowed.includes(name))]).toEqual([true, []]);
  const lost = ['ConnectionError', 'CommitUnknownError'];

  test.runIf(sort !== 'listen')('refused by the server, and aborted', async () => {
    expect((await trial(sort, { prefix: 'refused' })).error.code).toBe('P0001');
    const { error } = await trial(sort, { prefix: 'slow', aborts: true });
    expect([error.name, error.outcomeUnknown]).toEqual(['AbortError', undefined]);
  });

  test('cut at each step', async () => expectOnly(await atEachStep(sort, 'cut', {}), lost));

  test('silent at each step, until an abort', async () =>
    expectOnly(await atEachStep(sort, 'silence', { aborts: true }), [...lost, 'AbortError']));

  test('silent at each step, until query_timeout', async () =>
    expectOnly(await atEachStep(sort, 'silence', { config: { query_timeout: 1500 } }), lost));
});
