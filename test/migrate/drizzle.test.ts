// The histories here are written by Drizzle's own migrator.
import fs from 'node:fs';
import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import { createMigration, migrateBaseline, migrateUp } from 'pgrecord/migrate';
import { beforeEach, expect, test } from 'vitest';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { pgrecord } from '../support/processes.js';

const { db, log } = useLog();
beforeEach(() => db.observe('DROP SCHEMA IF EXISTS drizzle CASCADE'));

/** Takes the time of each tag, in the order of the journal. Each file logs its tag. */
function filesOf(times) {
  const entries = Object.entries(times).map(([tag, when], idx) => ({ idx, tag, when, breakpoints: true }));
  const files = Object.fromEntries(entries.map(({ tag }) => [`${tag}.sql`, add(tag)]));
  return { ...files, 'meta/_journal.json': JSON.stringify({ version: '7', dialect: 'postgresql', entries }) };
}
const runDrizzle = ({ dir }) => migrate(drizzle(db.newPool()), { migrationsFolder: dir });

test.each([
  ['one that it skipped', { '0000_a': 1, '0002_c': 3 }, { '0000_a': 1, '0001_b': 2, '0002_c': 3 }, ['0001_b']],
  [
    'two of one number',
    { '0000_a': 1, '0001_b': 2, '0001_c': 3 },
    { '0000_a': 1, '0001_b': 2, '0001_c': 3, '0002_d': 4 },
    ['0002_d'],
  ],
  ['times that were swapped', { '0000_a': 1, '0002_c': 2 }, { '0000_a': 1, '0001_b': 2, '0002_c': 3 }, ['0001_b']],
  ['names without numbers', { zeta: 1 }, { zeta: 1, mu: 2, alpha_down: 3 }, ['mu', 'alpha_down']],
  ['one that is gone', { '0000_a': 1, '0001_b': 2 }, { '0000_a': 1, '0002_c': 3 }, ['0002_c']],
])('baseline and up run just what Drizzle has not: %s', async (_, before, now, pending) => {
  await runDrizzle(scratch(filesOf(before)));
  const { dir } = scratch(filesOf(now));
  await expect(migrateUp({ dir })).rejects.toThrow('migrate baseline');
  await migrateBaseline({ dir });
  expect([await migrateUp({ dir }), await log()]).toEqual([pending, [...Object.keys(before), ...pending]]);
});

test('a file that was edited is known by its time, and of two that are alike only the applied one counts', async () => {
  const folder = scratch({ ...filesOf({ '0000_a': 1, '0002_c': 3 }), '0002_c.sql': add('same') });
  await runDrizzle(folder);
  const alike = { '0001_b.sql': add('same'), '0002_c.sql': add('same') };
  folder.write({ ...filesOf({ '0000_a': 1, '0001_b': 2, '0002_c': 3 }), ...alike, '0000_a.sql': 'SELECT;\r\n' });
  expect(await migrateBaseline({ dir: folder.dir })).toEqual(['0000_a', '0002_c']);
});

test('a row that may stand for an older file asks for --to', async () => {
  await runDrizzle(scratch(filesOf({ '0000_a': 1, '0001_old': 5 })));
  const { dir } = scratch(filesOf({ '0000_a': 1, '0001_new': 4 }));
  for (const call of [migrateUp, migrateBaseline])
    await expect(call({ dir })).rejects.toThrow(/that of 0001_new.*--to/);
});

test('the journal gives the order, and a file that it does not list runs only if it is ours', async () => {
  const folder = scratch({
    ...filesOf({ '0000_a': 1, '0002_c': 2, '0001_b': 3 }),
    '0001_abandoned.sql': 'DELETE FROM log',
    '0003_marked.sql': `${add('marked')}-- pgrecord: down\n`,
  });
  fs.writeFileSync(await createMigration('new', { dir: folder.dir }), add('new'));
  const { code, stderr } = await pgrecord(db.url, ['migrate', 'up', '--dir', folder.dir]);
  expect([code, await log()]).toEqual([0, ['0000_a', '0002_c', '0001_b', 'marked', 'new']]);
  expect(stderr).toMatch(/0001_abandoned.sql is ignored: Drizzle's journal.*-- pgrecord: down/);
});

test('what our history lists stays applied, whatever the journal says', async () => {
  const folder = scratch({ '0000_a.sql': add('a'), '0001_b.sql': add('b') });
  await migrateUp({ dir: folder.dir });
  folder.write({ 'meta/_journal.json': filesOf({ '0000_a': 1 })['meta/_journal.json'] });
  fs.rmSync(folder.path('0000_a.sql'));
  expect(await states(folder)).toEqual(['0001_b applied', '0000_a missing']);
});

test.each([
  ['<<<<<<< HEAD', /_journal.json: .*cannot be read/],
  [filesOf({ '0000_a': 1, '0001_b': 2 })['meta/_journal.json'], /0001_b.sql: .*no such file/],
])('a journal that does not fit its folder stops the run (%#)', async (journal, message) => {
  const { dir } = scratch({ '0000_a.sql': add('a'), 'meta/_journal.json': journal });
  await expect(migrateUp({ dir })).rejects.toThrow(message);
  expect(await log()).toEqual([]);
});

test.each(['', 'BEGIN;'])('a file can commit to build an index concurrently, and end with "%s"', async (end) => {
  const statements = ['LOCK log;', add('a'), 'COMMIT;', 'CREATE INDEX CONCURRENTLY i ON log (id);', end];
  const folder = scratch({ ...filesOf({ '0000_a': 1 }), '0000_a.sql': statements.join('--> statement-breakpoint\n') });
  await runDrizzle(folder);
  await db.observe('DROP SCHEMA drizzle CASCADE; DROP INDEX i');
  await migrateUp({ dir: folder.dir });
  expect([await log(), await db.observe(`SELECT to_regclass('i')::text AS i`)]).toEqual([['a', 'a'], [{ i: 'i' }]]);
});

test('a breakpoint ends a statement that has no semicolon', async () => {
  const text = [add('a'), add('b')].join('--> statement-breakpoint\n').replaceAll(';', '');
  await migrateUp({ dir: scratch({ ...filesOf({ '0000_a': 1 }), '0000_a.sql': text }).dir });
  expect(await log()).toEqual(['a', 'b']);
});
