import pg from 'pg';
import { migrateDown, migrateUp } from 'pgrecord/migrate';
import { expect, onTestFinished, test } from 'vitest';
import { gate, sleep } from '../support/async.js';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';
import { NO_TRANSACTION } from './project.js';

const { db, log } = useLog();
const ALTER = 'ALTER TABLE busy ADD more int;\n';
const SOON = { timeout: 30_000 };

/** A transaction that holds a lock on the table `busy` until it is told to end. */
async function inTheWay(statement = 'TABLE busy') {
  await db.observe('CREATE TABLE IF NOT EXISTS busy (id int)');
  const client = new pg.Client({ connectionString: db.url, application_name: 'report' });
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`BEGIN; ${statement}`);
  return { pid: client.processID, end: () => client.query('COMMIT') };
}

const waiting = () =>
  db.observe("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()");

test.each([
  ['a file', '1_a.sql', `${add('first')}${ALTER}${add('last')}`],
  ['a file without a transaction', '1_a.sql', `${NO_TRANSACTION}${add('first')}${ALTER}${add('last')}`],
  ['a file with its own', '1_a.sql', `${NO_TRANSACTION}BEGIN;${add('first')}${ALTER}COMMIT;${add('last')}`],
  ['a module', '1_a.mjs', `export const up = (conn) => conn.query(\`${add('first')}${ALTER}${add('last')}\`);`],
])('%s lets go, names who is in the way, and is then applied once', async (_, name, text) => {
  const [{ dir }, reader, noted] = [scratch({ [name]: text }), await inTheWay(), gate()];
  const running = migrateUp({ dir, lockTimeout: '400ms', retries: 9, onNote: noted.open });
  expect(await noted.passed).toMatch(new RegExp(`${name}.*backend ${reader.pid} .*application report.*Try 2 of 10`));
  expect(await db.observe("SET lock_timeout = '5s'; TABLE busy").then(() => 'read')).toBe('read');
  await reader.end();
  expect([await running, await log()]).toEqual([['1_a'], ['first', 'last']]);
});

test('after the last try nothing is applied, and down waits in the same way', async () => {
  const { dir } = scratch({ '1_a.sql': `${add('up')}${ALTER}-- pgrecord: down\nALTER TABLE busy DROP more;` });
  const notes = [];
  const options = { dir, lockTimeout: 50, retries: 1, onNote: (note) => notes.push(note) };
  const reader = await inTheWay();
  await expect(migrateUp(options)).rejects.toThrow(/1_a\.sql:2.*lock timeout.*try 2 of 2/);
  expect([notes.length, await log(), await states({ dir })]).toEqual([1, [], ['1_a pending']]);
  await reader.end();
  await migrateUp(options);
  await inTheWay();
  await expect(migrateDown({ ...options, retries: 0 })).rejects.toThrow('try 1 of 1');
  expect(await states({ dir })).toEqual(['1_a applied']);
});

test('what may have committed a part is not tried again', async () => {
  const { dir } = scratch({ '1_a.sql': `${NO_TRANSACTION}DO $$ BEGIN ${add('once')} COMMIT; ${ALTER} END $$;` });
  await inTheWay();
  await expect(migrateUp({ dir, lockTimeout: 50 })).rejects.toThrow('is not tried again');
  expect(await log()).toEqual(['once']);
});

test('a concurrent build is not cut short, and the statement after it is', async () => {
  const setting = "INSERT INTO log (entry) VALUES (current_setting('lock_timeout'));";
  const { dir } = scratch({ '1_a.sql': `${NO_TRANSACTION}CREATE INDEX CONCURRENTLY ON busy (id);\n${setting}` });
  const writer = await inTheWay('INSERT INTO busy VALUES (1)');
  const running = migrateUp({ dir, lockTimeout: 20, retries: 0 });
  await expect.poll(waiting, SOON).toHaveLength(1);
  await sleep(200);
  await writer.end();
  expect([await running, await log()]).toEqual([['1_a'], ['20ms']]);
  expect(await db.observe('SELECT FROM pg_index WHERE NOT indisvalid')).toEqual([]);
});

test('every file has the timeout, and none has it without the option', async () => {
  const setting = "INSERT INTO log (entry) VALUES (current_setting('lock_timeout'));";
  const folder = scratch({ '1_a.sql': `SET lock_timeout = 0;${setting}`, '2_b.sql': setting });
  await migrateUp({ dir: folder.dir, lockTimeout: '1.5s' });
  folder.write({ '3_c.sql': `${setting} -- later` });
  await migrateUp({ dir: folder.dir });
  expect(await log()).toEqual(['0', '1500ms', '0']);
});

test('of three processes, one killed between tries, one applies the migration', async () => {
  const { dir } = scratch({
    'pgrecord.config.json': '{ "migrate": { "lockTimeout": "100ms", "retries": 50 } }',
    'migrations/1_a.sql': `${add('once')}${ALTER}`,
  });
  const reader = await inTheWay();
  const start = () => {
    const running = pgrecord(db.url, ['migrate', 'up'], { cwd: dir });
    let said = '';
    running.child.stderr.on('data', (text) => (said += text));
    return Object.assign(running, { says: (words) => expect.poll(() => said, SOON).toContain(words) });
  };
  const first = start();
  await first.says('Try 2 of 51');
  const others = [start(), start()];
  for (const other of others) await other.says('Waiting for another runner');
  first.child.kill('SIGKILL');
  await first;
  await reader.end();
  const outputs = (await Promise.all(others)).map(({ stdout }) => stdout);
  expect([outputs.sort(), await log()]).toEqual([['Applied 1_a\n', 'Nothing to apply.\n'], ['once']]);
});

test.each([
  [['--lock-timeout', 'soon'], 'not "soon"'],
  [['--lock-timeout', '0'], 'above zero'],
  [['--retries', 'many'], 'retries'],
])('%j is refused', async (flags, words) => {
  const { dir } = scratch({ '1_a.sql': add('a') });
  const { code, stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', dir, ...flags]);
  expect([code, stderr, await log()]).toEqual([1, expect.stringContaining(words), []]);
});

test('a handler that would catch the timeout does not get one', async () => {
  const { dir } = scratch({ '1_a.sql': `DO $$ BEGIN ${ALTER} EXCEPTION WHEN OTHERS THEN NULL; END $$;` });
  const [reader, notes] = [await inTheWay(), []];
  const running = migrateUp({ dir, lockTimeout: 20, onNote: (note) => notes.push(note) });
  await expect.poll(waiting, SOON).toHaveLength(1);
  await sleep(200);
  await reader.end();
  await running;
  expect([notes, await db.observe('SELECT more FROM busy')]).toEqual([[expect.stringContaining('WHEN OTHERS')], []]);
});

test('an abort ends the pause between two tries', async () => {
  const [{ dir }, stop] = [scratch({ '1_a.sql': `${add('a')}${ALTER}` }), new AbortController()];
  const reader = await inTheWay();
  const onNote = () => void (stop.abort(), reader.end());
  await expect(migrateUp({ dir, lockTimeout: 50, signal: stop.signal, onNote })).rejects.toMatchObject({
    name: 'AbortError',
  });
  expect(await log()).toEqual([]);
});
