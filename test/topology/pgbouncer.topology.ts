import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import { addMember, Book, Member, useClub } from '../support/club.js';
import { interleaveTenants, useTenants } from '../support/tenants.js';
import { BACKENDS, CLIENTS, onEveryBackend, usePgBouncer } from './support/pgbouncer.js';

const db = useClub(`INSERT INTO books (title) VALUES ('0')`);
usePgBouncer(db);
const asTenant = useTenants(db);
const failure = new Error('undo');
const many = (work) => Promise.all(range(CLIENTS * 3, work));

async function lifeOfRecord(email, ...pool) {
  const { id } = await addMember(email, ...pool);
  const member = await Member.findByPk(...pool, id);
  await member.set('age', id).save();
  expect(await Member.findOne(...pool, { email })).toMatchObject({ id, age: id, joinedAt: member.joinedAt });
  expect(await member.delete()).toBe(true);
}

test('the clients outnumber the backends that they share', async () => {
  const pids = await many(() => SQL.oneRow('SELECT pg_backend_pid() AS pid, pg_sleep(0.01)::text'));
  expect([SQL.poolStatus().total, new Set(pids.map(({ pid }) => pid)).size]).toEqual([CLIENTS, BACKENDS]);
});

test('records work, and leave prepared statements only on a direct connection', async () => {
  const prepared = 'SELECT name FROM pg_prepared_statements';
  await many((i) => lifeOfRecord(`alone ${i}`));
  await many((i) => SQL.connected(() => lifeOfRecord(`connected ${i}`)));
  await many((i) => SQL.transaction(() => lifeOfRecord(`transaction ${i}`)));
  expect(await onEveryBackend(prepared)).toEqual([]);

  const direct = db.newPool({ max: 1 });
  await lifeOfRecord('direct', direct);
  expect((await direct.query(prepared)).rows).not.toEqual([]);
});

test('concurrent transactions and savepoints keep exactly what they commit', async () => {
  await many((i) =>
    SQL.transaction(async () => {
      await addMember(`${i} outer`);
      await SQL.transaction(() => addMember(`${i} kept`));
      const twice = SQL.transaction(() => addMember(`${i} undone`).then(() => addMember(`${i} outer`)));
      expect(await rejection(twice)).toBeInstanceOf(SQL.UniqueViolationError);
      if (i % 2) throw failure;
    }).catch((error) => expect(error).toBe(failure)),
  );
  const kept = range(CLIENTS * 3).flatMap((i) => (i % 2 ? [] : [`${i} outer`, `${i} kept`]));
  expect(await db.emails()).toEqual(kept.sort());
});

test.each([
  ['row locks', { lock: 'update' }, {}],
  ['retries', {}, { isolation: 'serializable', retries: 50 }],
])('no update is lost with %s', async (_, findOptions, options) => {
  await many(() =>
    SQL.transaction(async () => {
      const book = await Book.findByPk(1, findOptions);
      await book.set('title', String(Number(book.title) + 1)).save();
    }, options),
  );
  expect(await db.observe('SELECT title::int FROM books')).toEqual([{ title: CLIENTS * 3 }]);
});

test("a transaction's settings reach no other client", async () => {
  const tenant = `SELECT coalesce(current_setting('app.tenant', true), '') AS tenant`;
  const seen = await many((i) => SQL.transaction(() => SQL.oneRow(tenant), { settings: { 'app.tenant': i } }));
  expect(seen).toEqual(range(CLIENTS * 3, (i) => ({ tenant: String(i) })));
  expect(await onEveryBackend(tenant)).toEqual(range(BACKENDS, () => ({ tenant: '' })));
});

test('hundreds of tenants under withSettings see only their own rows', () => interleaveTenants(db, asTenant, 200));

test('a backend that dies during COMMIT leaves the outcome unknown', async () => {
  await db.observe(`
    CREATE TABLE doomed (id int);
    CREATE FUNCTION die() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(10); END';
    CREATE CONSTRAINT TRIGGER die AFTER INSERT ON doomed INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION die()`);
  const commit = SQL.transaction(() => SQL.query('INSERT INTO doomed VALUES (1)'));
  await expect(commit).rejects.toThrow(SQL.CommitUnknownError);
  await many((i) => lifeOfRecord(`after ${i}`));
});

test('listen says that it needs a direct connection', async () => {
  const error = await rejection(SQL.listen('news', () => {}));
  expect(error).toBeInstanceOf(SQL.UsageError);
  expect(error.message).toContain('direct connection');
  expect(await onEveryBackend('SELECT pg_listening_channels()')).toEqual([]);
});

test('listen on a direct pool hears what notify sends through the pooler', async () => {
  const heard = [];
  const subscription = await SQL.listen('news', (payload) => heard.push(payload), { pool: db.pool });
  onTestFinished(() => subscription.close());
  await SQL.notify('news', 'alone');
  await rejection(SQL.transaction(() => SQL.notify('news', 'undone').then(() => Promise.reject(failure))));
  await SQL.transaction(() => SQL.notify('news', 'committed'));
  await expect.poll(() => heard).toEqual(['alone', 'committed']);
});
