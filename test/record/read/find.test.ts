import SQL, { sort } from 'pgrecord';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, gate, range, rejection } from '../../support/async.js';
import { Book, idField, Loan, Member, recordClass, threeMembers, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

const db = useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (2, 1); UPDATE members SET age = age WHERE id = 1;`,
  `CREATE EXTENSION citext; CREATE TABLE names (name citext PRIMARY KEY); INSERT INTO names VALUES ('Ann'), ('Bob');
   CREATE TABLE tokens (id uuid PRIMARY KEY); INSERT INTO tokens VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11');
   CREATE TABLE notes (id serial PRIMARY KEY, "desc" text); INSERT INTO notes ("desc") VALUES ('a'), ('b');`,
);

test('findByPk', async () => {
  expect(await Member.findByPk(1)).toMatchObject({ email: 'ann', nickName: 'Ann', isLoaded: true });
  expect(await Member.findByPk('2', { returns: 'email' })).toBe('bob');
  expect(await Member.findByPk(9)).toBeNull();
  expect(await Loan.findByPk({ bookId: 1, memberId: 2 })).toBeInstanceOf(Loan);
  expect(await Member.findByPkOrThrow(3, { returns: 'age' })).toBeNull();
  await expect(Member.findByPkOrThrow(9)).rejects.toThrow(SQL.RecordNotFoundError);
  const ByRole = recordClass('members', { role: { type: 'text', primaryKey: true } });
  await expect(ByRole.findByPk('reader')).rejects.toThrow(SQL.MultipleRowsError);
});

test('findOne', async () => {
  expect((await Member.findOne({ email: 'bob' })).id).toBe(2);
  expect(await Member.findOne({ email: 'x' })).toBeNull();
  await expect(Member.findOne({ role: 'reader' })).rejects.toThrow(SQL.MultipleRowsError);
  await expect(Member.findOne({ role: 'reader' }, { orderBy: [] })).rejects.toThrow(SQL.MultipleRowsError);
  expect((await Member.findOne(SQL.everyRow, { orderBy: ['id', sort.desc] })).id).toBe(3);
  await expect(Member.findOneOrThrow({ email: 'x' })).rejects.toThrow(SQL.RecordNotFoundError);
});

test('count, exists and deleteByPk', async () => {
  expect([
    await Member.count(),
    await Member.count({ age: 30 }),
    await Member.exists(),
    await Member.exists({ age: 1 }),
  ]).toEqual([3, 1, true, false]);
  expect([await Member.deleteByPk(3), await Member.deleteByPk(3)]).toEqual([true, false]);
  expect(await db.emails()).toEqual(['ann', 'bob']);
});

test.each([
  [{}, [1, 2, 3]],
  [{ orderBy: 'age' }, [2, 1, 3]],
  [{ orderBy: ['age', sort.desc] }, [3, 1, 2]],
  [{ orderBy: ['age', 'desc', sort.nullsLast] }, [1, 2, 3]],
  [{ orderBy: ['age', sort.nullsFirst] }, [3, 2, 1]],
  [{ orderBy: ['role', 'age'] }, [2, 1, 3]],
  [{ orderBy: ['role', ['email', sort.desc]] }, [3, 2, 1]],
  [{ limit: 1, offset: 1 }, [2]],
  [{ limit: 0 }, []],
])('find with %j', async (options, ids) => expect(await Member.find({}, { ...options, returns: 'id' })).toEqual(ids));

test('a field called desc is a key, and SQL.sort.desc a direction', async () => {
  const Note = recordClass('notes', { id: idField, desc: { type: 'text' } });
  expect(await Note.find({}, { orderBy: ['id', 'desc'], returns: 'id' })).toEqual([1, 2]);
  expect(await Note.find({}, { orderBy: ['id', sort.desc], returns: 'id' })).toEqual([2, 1]);
});

test('returns and output', async () => {
  const first = async (options) => (await Member.find({ id: 1 }, options))[0];
  expect(await first({ returns: ['nickName', 'age'] })).toStrictEqual({ nickName: 'Ann', age: 30 });
  expect(await first({ returns: 'age', output: SQL.outputType.object })).toStrictEqual({ age: 30 });
  expect(await first({ returns: ['age'], output: SQL.outputType.value })).toBe(30);
  expect(await first({ output: SQL.outputType.object })).toStrictEqual((await first()).data());
  const partial = await first({ returns: ['age'], output: SQL.outputType.record });
  expect({ ...partial }).toEqual({ id: 1, age: 30 });
  expect(await partial.set('age', 31).save()).toBe(true);
  await expect(first({ output: SQL.outputType.value })).rejects.toThrow(SQL.UsageError);
  await expect(first({ order: 'id' })).rejects.toThrow('unknown option "order"');
});

describe('RecordQuery', () => {
  test('chains, shows its SQL, and is not a thenable', async () => {
    const query = new SQL.RecordQuery(db.pool, Member, { limit: 9 });
    query.where({ age: SQL.valueNotNull });
    query.where({ role: 'reader' }).orderBy('age', sort.desc).limit(1).offset(1).returns(['email']);
    expect(query.getSql()).toEqual({
      query:
        'SELECT "email" FROM "members" WHERE "age" IS NOT NULL AND "role" = $1 ORDER BY "age" DESC LIMIT 1 OFFSET 1',
      values: ['reader'],
    });
    expect([(await query) === query, query.isLoaded]).toEqual([true, false]);
    expect(() => [...query]).toThrow('Await its run()');
    expect((await query.run()).rows).toEqual([{ email: 'bob' }]);
    expect(await query.count()).toBe(2);
    expect([query.output(SQL.outputType.value).isLoaded, query[0]]).toEqual([false, undefined]);
    expect([...(await query.run())]).toEqual(['bob']);
    expect(Member.query({}, { orderBy: [] }).getSql().query).not.toContain('ORDER');
  });

  test('after run it acts as an array', async () => {
    const members = await Member.query().run();
    expect([
      members.length,
      members.at(-1).id,
      members.map(({ id }) => id),
      members.find(({ age }) => age === 17).id,
    ]).toEqual([3, 3, [1, 2, 3], 2]);
    expect(members.data({ fields: ['id'] })).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
    expect(members[2]).toBe(members.rows[2]);
    expect(() => members.returns('id', 'age')).toThrow(SQL.UsageError);
    expect(JSON.stringify(members)).toBe(JSON.stringify(members.rows));
    expect(await statementsOf(async () => expect(await collect(members)).toEqual(members.rows))).toEqual([]);
  });

  test('streams', async () => {
    const query = Member.query({}, { stream: true, batchSize: 2, returns: 'id' });
    expect(await collect(await query.run())).toEqual([1, 2, 3]);
    expect(await collect(query.batches())).toEqual([[1, 2], [3]]);
    expect(await query.readable().toArray()).toEqual([1, 2, 3]);
  });
});

describe('locks', () => {
  test('need a transaction', async () => {
    await expect(Member.find({}, { lock: 'update' })).rejects.toThrow('SQL.transaction');
    await expect(SQL.connected(() => Member.findByPk(1, { lock: 'share' }))).rejects.toThrow(SQL.UsageError);
    await expect(collect(Member.find({}, { lock: 'update', stream: true }))).rejects.toThrow(SQL.UsageError);
  });

  test('hold until it ends, and can be skipped or not waited for', async () => {
    const [locked, finish] = [gate(), gate()];
    const holder = SQL.transaction(async () => {
      await Member.findByPk(1, { lock: 'update' });
      locked.open(await Member.findOne({ id: 2 }, { lock: 'share' }));
      await finish.passed;
    });
    await locked.passed;
    const ids = (lock) => SQL.transaction(() => Member.find({}, { lock, returns: 'id' }));
    expect(await ids({ mode: 'update', skipLocked: true })).toEqual([3]);
    expect(await ids({ mode: 'share', skipLocked: true })).toEqual([2, 3]);
    expect((await rejection(ids({ mode: 'update', noWait: true }))).code).toBe('55P03');
    finish.open();
    await holder;
    expect(await ids({ mode: 'update', noWait: true })).toEqual([1, 2, 3]);
  });
});

describe('batchLookups', () => {
  function enable() {
    SQL.configure({ batchLookups: true });
    onTestFinished(() => SQL.configure({ batchLookups: 'auto' }));
  }
  const lookUp = (Class, keys) => Promise.all(keys.map((key) => Class.findByPk(key)));

  test('reports each concurrent call, and gives each its own record', async () => {
    enable();
    let found;
    expect(await statementsOf(async () => (found = await lookUp(Member, [2, 9, 1, '01'])))).toHaveLength(4);
    expect(found.map((member) => member?.email)).toEqual(['bob', undefined, 'ann', 'ann']);
    expect(found[2].tags).not.toBe(found[3].tags);
    expect(await found[2].set('age', 1).save()).toBe(true);
    const loans = await lookUp(Loan, [
      { memberId: 1, bookId: 1 },
      { memberId: 2, bookId: 1 },
    ]);
    expect(loans.map(Boolean)).toEqual([false, true]);
    expect(await statementsOf(() => lookUp(Book, range(2500)))).toHaveLength(2500);
  });

  test('leaves key equality to the server', async () => {
    enable();
    const Name = recordClass('names', { name: { type: 'citext', primaryKey: true } });
    expect((await lookUp(Name, ['ANN', 'bob'])).map(({ name }) => name)).toEqual(['Ann', 'Bob']);
  });

  test('takes array keys', async () => {
    enable();
    const ByTags = recordClass('members', {
      tags: { type: 'text', array: true, primaryKey: true },
      id: { type: 'integer' },
    });
    expect((await lookUp(ByTags, [['b'], ['a', 'b']])).map(({ id }) => id)).toEqual([2, 1]);
  });

  test('a malformed key fails only its own call', async () => {
    enable();
    const Token = recordClass('tokens', { id: { type: 'uuid', primaryKey: true } });
    const results = await Promise.allSettled(
      ['A0EEBC999C0B4EF8BB6D6BB9BD380A11', 'nonsense', 5].map((key) => Token.findByPk(key)),
    );
    expect(results.map(({ value, reason }) => value?.id ?? reason.code ?? reason.name)).toEqual([
      'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
      '22P02',
      'InvalidValueError',
    ]);
    const Missing = recordClass('missing', { id: idField });
    const errors = await Promise.all([1, 2].map((key) => rejection(Missing.findByPk(key))));
    expect(errors.map(({ code }) => code)).toEqual(['42P01', '42P01']);
  });

  test('never takes a call out of its block', async () => {
    enable();
    await SQL.transaction(async () => {
      await Member.deleteByPk(3);
      const found = await Promise.all([Member.findByPk(3), SQL.detached(() => Member.findByPk(3)), Member.findByPk(3)]);
      expect(found.map(Boolean)).toEqual([false, true, false]);
    });
  });
});
