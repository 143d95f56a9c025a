import { PassThrough } from 'node:stream';
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect, gate, rejection } from '../support/async.js';
import { addMember, Book, Branch, Member, useClub } from '../support/club.js';
import { useStandby } from './support/standby.js';

const db = useClub(`
  INSERT INTO branches (name) VALUES ('replica');
  INSERT INTO members (email, branch_id, joined_at) VALUES ('ann', 1, now());
  INSERT INTO books (title) VALUES ('one'), ('two')`);
const standby = useStandby(db, `UPDATE branches SET name = 'primary'`);

const include = { branch: true };
const first = async (rows) => (await collect(await rows))[0];
const nameOf = async (branch) => (await branch).name;
const serverIf = (isReplica) => (isReplica ? 'replica' : 'primary');
const server = (options?) => nameOf(Branch.findByPk(1, options));

/** Each gives the name of the server that answered. */
const reads = Object.entries({
  find: (options) => nameOf(first(Branch.find({}, options))),
  findOne: (options) => nameOf(Branch.findOne({ id: 1 }, options)),
  findByPk: server,
  query: (options) => nameOf(first(Branch.query({}, options).run())),
  count: async (options) => serverIf(await Branch.count({ name: 'replica' }, options)),
  exists: async (options) => serverIf(await Branch.exists({ name: 'replica' }, options)),
  include: async (options) => (await Member.findByPk(1, { include, ...options })).branch.name,
  stream: (options) => nameOf(first(Branch.find({}, { stream: true, ...options }))),
  readable: (options) => nameOf(first(Branch.find({}, { stream: true, ...options }).readable())),
  'stream with include': async (options) =>
    (await first(Member.find({}, { stream: true, include, ...options }))).branch.name,
  aggregate: (options) => nameOf(first(Branch.aggregate({}, { select: { name: SQL.max('name') }, ...options }))),
  paginate: async (options) => (await Branch.paginate({}, { limit: 1, ...options })).rows[0].name,
  async load(options) {
    const branch = new Branch({ id: 1 });
    await branch.load(undefined, options);
    return branch.name;
  },
});

const rawReads = Object.entries({
  'SQL.query': async (options) => (await SQL.query('TABLE branches', [], options)).rows[0].name,
  'SQL.oneRow': (options) => nameOf(SQL.oneRow('TABLE branches', [], options)),
  'SQL.streamRows': (options) => nameOf(first(SQL.streamRows('TABLE branches', [], options))),
  findBySql: (options) => nameOf(first(Branch.findBySql('TABLE branches', [], options))),
});

describe('with replay paused', () => {
  test.each(reads)('%s reads from the replica only when asked', async (_, read) => {
    expect(await read()).toBe('primary');
    expect(await read({ replica: true })).toBe('replica');
    expect(await SQL.preferReplica(() => read())).toBe('replica');
    expect(await SQL.preferReplica(() => read({ replica: false }))).toBe('primary');
  });

  test.each(rawReads)('%s may write, so only replica: true sends it to the replica', async (_, read) => {
    expect(await read({ replica: true })).toBe('replica');
    expect(await SQL.preferReplica(() => read())).toBe('primary');
  });

  test.each(
    Object.entries({
      insert: () => addMember('bob'),
      update: async () => (await Member.findByPk(1)).set('age', 1).save(),
      delete: async () => (await Book.findByPk(1)).delete(),
      deleteByPk: () => Book.deleteByPk(1),
      insertMany: () => Book.insertMany([{ title: 'new' }]),
      updateWhere: () => Book.updateWhere({ id: 1 }, { title: 'new' }),
      deleteWhere: () => Book.deleteWhere({ id: 1 }),
      copyFrom: () => Book.copyFrom([{ title: 'new' }]),
      'SQL.copyTo': () => SQL.copyTo('COPY (DELETE FROM books RETURNING id) TO STDOUT', new PassThrough().resume()),
      'SQL.query': () => SQL.query('DELETE FROM books'),
      'a write marked as a read': () => SQL.query('DELETE FROM books', [], { replica: true }),
      'a transaction': () => SQL.transaction((conn) => conn.query('DELETE FROM books')),
      'a nested scope': () => SQL.preferReplica(() => addMember('bob')),
    }),
  )('in preferReplica, %s writes to the primary and later reads follow it', async (_, write) => {
    const contents = () => db.observe('SELECT b::text FROM books b UNION ALL SELECT m::text FROM members m');
    const before = await contents();
    await SQL.preferReplica(async () => {
      expect(await server()).toBe('replica');
      await write();
      for (const [name, read] of reads) expect(await read(), name).toBe('primary');
    });
    expect(await contents()).not.toEqual(before);
  });

  test('a write in one scope leaves a concurrent scope on the replica', async () => {
    const written = gate();
    const reader = SQL.preferReplica(() => written.passed.then(() => server()));
    const found = await SQL.preferReplica(() => addMember('bob').then(({ id }) => Member.findByPk(id)));
    written.open();
    expect([found.email, await reader]).toEqual(['bob', 'replica']);
  });

  test('blocks and locks stay on the primary', async () => {
    for (const block of [SQL.transaction, SQL.connected]) {
      for (const [name, read] of reads) {
        expect(await block(() => read({ replica: true })), name).toBe('primary');
        expect(await block(() => SQL.preferReplica(() => read())), name).toBe('primary');
      }
    }
    expect(await SQL.preferReplica(() => SQL.transaction(() => server({ lock: 'update' })))).toBe('primary');
    await expect(server({ lock: 'update', replica: true })).rejects.toThrow('inside SQL.transaction');
  });

  test('records from the replica are saved to the primary', async () => {
    const member = await Member.findByPk(1, { replica: true, include });
    expect(member.branch.name).toBe('replica');
    await member.branch.set('name', 'saved').save();
    for await (const book of Book.find({}, { stream: true, replica: true })) await book.set('title', 'saved').save();
    const stored = await db.observe('SELECT name FROM branches UNION ALL SELECT title FROM books');
    expect(stored.map(({ name }) => name)).toEqual(['saved', 'saved', 'saved']);
  });

  test('a stale record from the replica cannot overwrite a newer version', async () => {
    await (await Book.findByPk(1)).set('title', 'newer').save();
    const stale = await Book.findByPk(1, { replica: true });
    await expect(stale.set('title', 'older').save()).rejects.toThrow(SQL.StaleRecordError);
  });
});

describe('when the standby fails', () => {
  const hangsOnReplica = sql`pg_sleep(pg_is_in_recovery()::int * 600) IS NOT NULL`;
  const sleepers = () => standby.observe(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`);

  test('reads fall back to the primary, and return to the standby after it does', async () => {
    expect(await server({ replica: true })).toBe('replica');
    await standby.halt();
    expect(await server({ replica: true })).toBe('primary');
    await standby.start();
    const inRecovery = () => SQL.oneRow('SELECT pg_is_in_recovery() AS yes', [], { replica: true });
    await expect.poll(inRecovery).toEqual({ yes: true });
  });

  test('every kind of read falls back', async () => {
    await standby.halt();
    for (const [name, read] of [...reads, ...rawReads]) {
      // A pool that has not failed yet, so that this read is the one to find the standby gone.
      SQL.setReplicaPools([db.newPool({ connectionString: standby.url })]);
      expect(await read({ replica: true }), name).toBe('primary');
    }
  });

  test.each([
    ['it stops', () => standby.halt()],
    ['replay cancels it', () => db.observe('BEGIN; LOCK branches; COMMIT; CHECKPOINT').then(standby.catchUp)],
  ])('a running read is repeated on the primary if %s', async (_, harm) => {
    const read = (stream) => nameOf(first(Branch.find(hangsOnReplica, { replica: true, stream })));
    const names = Promise.all([read(false), read(true)]);
    await expect.poll(sleepers).toHaveLength(2);
    await harm();
    expect(await names).toEqual(['primary', 'primary']);
  });

  test('a stream that has delivered rows fails rather than repeat them', async () => {
    const seen = [];
    const read = async () => {
      for await (const { id } of Book.find({}, { stream: true, batchSize: 1, replica: true })) {
        if (seen.push(id) === 1) await standby.halt();
      }
    };
    expect(await rejection(read())).toBeInstanceOf(SQL.ConnectionError);
    expect([seen, standby.pool.totalCount]).toEqual([[1], 0]);
  });
});
