import SQL from 'pgrecord';
import { beginTest } from 'pgrecord/testing';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { startPostgres } from '../../../scripts/postgres.js';
import { collect } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { observe } from '../../support/database.js';
import { node } from '../../support/processes.js';
import { startRelay } from '../../support/relay.js';

const Note = recordClass('notes', { id: idField, n: { type: 'integer' } });
let server;
const column = async (text) => (await observe(server.url, text)).map((row) => Object.values(row)[0]);
const state = async () => [
  await column('SELECT n FROM notes ORDER BY n'),
  await column('SELECT gid FROM pg_prepared_xacts'),
];
const add = async (n) => {
  const note = new Note({ n });
  await note.save();
  return note;
};

beforeAll(async () => {
  server = await startPostgres({ settings: { max_prepared_transactions: 5 } });
});
afterAll(() => server.stop());
beforeEach(async () => {
  SQL.connect(server.url);
  await SQL.query(
    'DROP TABLE IF EXISTS notes; CREATE TABLE notes (id serial PRIMARY KEY, n int UNIQUE DEFERRABLE INITIALLY DEFERRED)',
  );
});
afterEach(() => SQL.end());

test('a prepared transaction outlives its connection and a crash, and another process commits it', async () => {
  const id = "it's \\ é";
  const work = async () => [
    await add(1),
    await SQL.transaction(() => add(2)),
    await collect(Note.find({}, { stream: true })),
  ];
  const [note] = await SQL.transaction(work, { prepareAs: id, settings: { 'app.a': 'b' } });
  expect([note.id, note.isDirty(), await Note.count(), await state()]).toEqual([1, false, 0, [[], [id]]]);
  await server.restart();
  const program = `const SQL = require('pgrecord'); SQL.connect(); SQL.commitPrepared(process.argv[1]).then(SQL.end)`;
  expect(await node(['-e', program, id], { env: { DATABASE_URL: server.url } })).toMatchObject({ code: 0 });
  expect(await state()).toEqual([[1, 2], []]);
});

test('rollbackPrepared stores nothing, and its records find that out when they are next written', async () => {
  const note = await SQL.transaction(() => add(1), { prepareAs: 'a' });
  await SQL.rollbackPrepared('a');
  note.n = 2;
  await expect(note.save()).rejects.toThrow(SQL.StaleRecordError);
  await expect(SQL.commitPrepared('a')).rejects.toMatchObject({ code: '42704' });
  expect(await state()).toEqual([[], []]);
});

test('a failure up to PREPARE prepares nothing, and restores the records', async () => {
  await SQL.transaction(() => {}, { prepareAs: 'taken' });
  for (const [prepareAs, more, expected] of [
    ['taken', () => {}, 'already in use'],
    ['a', () => add(1), SQL.UniqueViolationError],
    ['a', () => SQL.query('SELECT 1 / 0').catch(() => {}), SQL.TransactionAbortedError],
    ['a', () => SQL.afterCommit(() => {}), 'cannot see the COMMIT of a prepared'],
    ['a', () => SQL.transaction(() => SQL.afterCommit(() => {})), 'cannot see the COMMIT of a prepared'],
    ['a', () => SQL.transaction(() => {}, { prepareAs: 'b' }), 'whole transaction'],
    ['a', () => SQL.commitPrepared('taken'), 'inside a transaction'],
  ]) {
    const note = new Note({ n: 1 });
    await expect(SQL.transaction(() => note.save().then(more), { prepareAs })).rejects.toThrow(expected);
    expect([note.isLoaded, await state()]).toEqual([false, [[], ['taken']]]);
  }
  await expect(SQL.withSettings({ 'app.a': 'b' }, () => SQL.commitPrepared('taken'))).rejects.toThrow('withSettings');
  await SQL.transaction(() => SQL.detached(() => SQL.rollbackPrepared('taken')));
  for (const prepareAs of ['', 'é'.repeat(100), 5, null])
    await expect(SQL.transaction(() => {}, { prepareAs })).rejects.toThrow('1 to 199 bytes');
  const open = await beginTest();
  await expect(SQL.transaction(() => {}, { prepareAs: 'a' })).rejects.toThrow('or a test');
  await open.rollback();
});

test('a connection that is lost during either step leaves the outcome unknown', async () => {
  const relay = await startRelay(server.url);
  const cutAnswer = () => void (relay.fault = { at: relay.steps + 1, how: 'cut', struck() {} });
  SQL.connect(relay.url);
  await expect(SQL.transaction(() => add(1).then(cutAnswer), { prepareAs: 'a' })).rejects.toThrow(
    /lost during PREPARE.*pg_prepared_xacts/,
  );
  await Note.count();
  cutAnswer();
  await expect(SQL.commitPrepared('a')).rejects.toMatchObject({ outcomeUnknown: true });
  expect(await state()).toEqual([[1], []]);
  relay.close();
});
