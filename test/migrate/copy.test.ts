import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { migrateDown, migrateUp, runJob, seed } from 'pgrecord/migrate';
import { expect, test } from 'vitest';
import { range } from '../support/async.js';
import { scratch } from '../support/files.js';
import { add, states, useLog } from '../support/migrations.js';
import { BIN, node } from '../support/processes.js';

const { db, log } = useLog();
const COPY = 'COPY log (entry) FROM stdin;\n';
const copy = (...lines) => `${COPY}${lines.map((line) => `${line}\n`).join('')}\\.\n`;
const AWKWARD = ["it's", '$$', '/* open', '-- pgrecord: down', 'COPY log FROM stdin;', ':name', '', '😀'];
const SCRIPT = `\\restrict Ab1\n${copy(...AWKWARD, '\\\\.', '\\N')}${copy()}${add(`a\n${COPY}`)}
copy log (entry) /* ; */
  from STDIN with (format csv); -- two lines
"x,""y"
\\.\n\\unrestrict Ab1`;
const ENTRIES = [...AWKWARD, '\\.', null, `a\n${COPY}`, 'x,"y'];

test.each([
  ['UTF-8', SCRIPT],
  ['UTF-16 with CRLF', Buffer.from(`\uFEFF${SCRIPT.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('inline data in %s loads as a migration, a job and a seed', async (_, content) => {
  const folder = scratch({ '1.sql': content });
  await migrateUp({ dir: folder.dir });
  const results = await runJob(folder.path('1.sql'));
  await seed({ dir: folder.dir });
  expect(await log()).toEqual([...ENTRIES, ...ENTRIES, ...ENTRIES]);
  expect(results.map(({ line, tag }) => `${line} ${tag}`)).toEqual([
    '2 COPY 10',
    '14 COPY 0',
    '16 INSERT 0 1',
    '20 COPY 1',
  ]);
  const checksum = createHash('sha256').update(SCRIPT).digest('hex');
  expect(await db.observe('SELECT checksum FROM pgrecord_migrations')).toEqual([{ checksum }]);
});

test('data in many chunks arrives whole, counts in the checksum, and can be in the down part', async () => {
  const lines = range(9000, (i) => `${i}${'é😀'.repeat(i % 23)}`);
  const text = (last) =>
    `${range(9, (i) => copy(...lines.slice(i * 1000, i * 1000 + 1000))).join('')}-- pgrecord: down\n${copy(last)}`;
  const folder = scratch({ '1.sql': text('old') });
  await migrateUp({ dir: folder.dir });
  folder.write({ '1.sql': text('new').replace('8999', '8998') });
  expect(await states(folder)).toEqual(['1 changed']);
  folder.write({ '1.sql': text('new') });
  await migrateDown({ dir: folder.dir });
  expect(await log()).toEqual([...lines, 'new']);
});

test.each([
  [`${copy('a')}COPY log (id) FROM stdin;\n1\nx\n\\.\n`, /:6: invalid input syntax/],
  [`${copy('a', 'b')}SELECT\nnope`, /:6: column "nope"/],
  [`${copy('a')}${COPY}b\n`, /:4: .*cut short/],
  [`${copy('a')}\\connect other\n`, /:4: .*without --create/],
  [
    Buffer.concat([Buffer.from(COPY + 'é\n'.repeat(50_000)), Buffer.from('é\n\\.\n', 'latin1')]),
    /:50002: the bytes are not UTF-8/,
  ],
])('a fault in or after data names its line, and stores nothing (%#)', async (content, message) => {
  await expect(migrateUp({ dir: scratch({ '1.sql': content }).dir })).rejects.toThrow(message);
  expect(await log()).toEqual([]);
});

test('data four times the size of the heap is loaded', async () => {
  const folder = scratch({ '1.sql': COPY });
  const block = `${'x'.repeat(9999)}\n`.repeat(100);
  for (let i = 0; i < 128; i++) fs.appendFileSync(folder.path('1.sql'), block);
  fs.appendFileSync(folder.path('1.sql'), '\\.\n');
  const args = ['--max-old-space-size=32', BIN, 'migrate', 'up', '--dir', folder.dir, '--url', db.url];
  expect(await node(args)).toMatchObject({ code: 0 });
  expect(await db.observe('SELECT count(*)::int AS n FROM log')).toEqual([{ n: 12_800 }]);
});

test('a dump that was converted to UTF-8 is not read in the encoding that it names', async () => {
  const dump = `-- PostgreSQL database dump\nSET client_encoding = 'LATIN1';\n${copy('café')}`;
  await runJob(scratch({ 'dump.sql': dump }).path('dump.sql'));
  expect(await log()).toEqual(['café']);
});
