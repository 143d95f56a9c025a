import { inspect } from 'node:util';
import pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { collect, rejection } from '../../support/async.js';
import { Book, idField, Loan, Member, recordClass, threeMembers, useClub } from '../../support/club.js';

const db = useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (1, 1);`,
  'CREATE UNIQUE INDEX ON members (lower(handle))',
);

test('every error of the library has its own name', () => {
  const own = Object.entries(SQL).filter(([, value]) => value?.prototype instanceof SQL.PgRecordError);
  expect(own.length).toBeGreaterThan(15);
  for (const [name, Class] of own) expect(new Class('').name).toBe(name);
});

test.each([
  ['UniqueViolationError', '23505', ['email'], () => new Member({ email: 'ann' }).save()],
  ['UniqueViolationError', '23505', ['nickName'], () => Member.updateWhere({ id: 2 }, { nickName: 'ANN' })],
  ['UniqueViolationError', '23505', ['memberId', 'bookId'], () => Loan.insertMany([{ memberId: 1, bookId: 1 }])],
  ['UniqueViolationError', '23505', ['email'], () => Member.copyFrom([{ email: 'ann' }])],
  ['UniqueViolationError', '23505', [], () => SQL.query(`UPDATE members SET email = 'same'`)],
  ['ForeignKeyViolationError', '23503', ['branchId'], () => new Member({ email: 'di', branchId: 9 }).save()],
  ['ForeignKeyViolationError', '23503', ['id'], () => Book.deleteByPk(1)],
  ['NotNullViolationError', '23502', ['joinedAt'], () => new Member({ email: 'di', joinedAt: null }).save()],
  ['CheckViolationError', '23514', ['age'], () => new Member({ email: 'di', age: -1 }).save()],
])('%s %s names %j', async (name, code, fields, run) => {
  const error = await rejection(run());
  expect(error).toBeInstanceOf(pg.DatabaseError);
  expect(error).toBeInstanceOf(SQL[name]);
  expect(error).toMatchObject({ name, code, fields, table: expect.any(String) });
});

test('StatementTimeoutError is for timeouts only', async () => {
  const slow = SQL.transaction(() => SQL.query('SELECT pg_sleep(60)'), { settings: { statement_timeout: 50 } });
  await expect(slow).rejects.toThrow(SQL.StatementTimeoutError);
  const cancelled = await rejection(SQL.query('SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(60)'));
  expect([cancelled.code, cancelled instanceof SQL.StatementTimeoutError]).toEqual(['57014', false]);
});

test.each([
  () => Member.find(sql`nonsense`),
  () => Member.findOne({ role: 'reader' }),
  () => Member.findOneOrThrow({ id: 0 }),
  () => Member.find({}, { include: { loans: { where: sql`nonsense` } } }),
  () => new Member({ email: 'ann' }).save(),
  () => SQL.transaction(() => SQL.transaction(() => Member.insertMany([{ email: 'ann' }]))),
  () => SQL.query('nonsense'),
  () => SQL.transaction(() => new Promise(() => {}), { signal: AbortSignal.timeout(100) }),
  () => SQL.listen('c', () => {}, { pool: db.newPool({ connectionString: `${db.url}_missing` }) }),
  () => SQL.rows('nonsense'),
  () => Member.findByPk(db.newPool({ connectionString: `${db.url}_missing` }), 1),
  () => collect(Member.find(sql`nonsense`, { stream: true })),
])('the stack of %s reaches the caller', async (run) => {
  async function theCaller() {
    await run();
  }
  expect((await rejection(theCaller())).stack).toMatch(/theCaller|async collect/);
});

test('onQuery reports each statement without its values, until it is unsubscribed', async () => {
  const events = [];
  const stop = SQL.onQuery((event) => events.push(event));
  onTestFinished(SQL.onQuery(() => JSON.parse('a listener that throws')));
  onTestFinished(SQL.onQuery(() => Promise.reject(new Error('a listener that rejects'))));
  await Member.find({ email: ['ann', 'bob', 'hunter2'] });
  await collect(Member.find({}, { stream: true, batchSize: 2 }));
  const error = await rejection(SQL.query('nonsense'));
  stop();
  await Member.count();
  const select = { text: expect.stringMatching(/^SELECT/), duration: expect.any(Number), error: undefined };
  expect(events).toEqual([
    { ...select, rowCount: 2 },
    { ...select, rowCount: 3 },
    { ...select, text: 'nonsense', rowCount: null, error },
  ]);
  expect(JSON.stringify(events)).not.toContain('hunter2');
});

test('a server error has its SQL, also from conn.query, and is classified when it leaves a block', async () => {
  expect((await rejection(Member.find({ email: 'hunter2', age: sql`1 / 0` }))).sql).toMatch(/^SELECT .*"email" = \$1/);
  const text = `UPDATE books SET title = NULL`;
  for (const block of [SQL.transaction, SQL.connected])
    expect(await rejection(block((conn) => conn.query(text)))).toMatchObject({
      name: 'NotNullViolationError',
      sql: text,
    });
});

test('a timeout while the transaction is idle keeps its reason', async () => {
  const settings = { idle_in_transaction_session_timeout: 50 };
  for (const then of [() => {}, () => Member.count()]) {
    const idle = async (conn) => (await Member.count(), await new Promise((ended) => conn.once('end', ended)), then());
    expect(await rejection(SQL.transaction(idle, { settings }))).toMatchObject({
      name: 'ConnectionError',
      message: expect.stringContaining('idle-in-transaction'),
      cause: { code: '25P03' },
    });
  }
});

test('the server’s report shows no private value', async () => {
  await db.observe('CREATE UNIQUE INDEX secrets ON members (secret)');
  onTestFinished(() => db.observe('DROP INDEX secrets'));
  const bad = { email: 'di', secret: 'hunter2)\n(x', age: -1 };
  const writes = [
    () => new Member(bad).save(),
    () => Member.copyFrom([bad]),
    () => Member.insertMany([{ ...bad, age: 1, email: null }]),
    () => Member.updateWhere(SQL.everyRow, { secret: 'hunter2' }),
    () => SQL.query('UPDATE members SET secret = $1, age = -1', ['hunter2']),
  ];
  for (const write of writes) expect(inspect(await rejection(write()))).not.toContain('hunter2');
  expect((await rejection(new Member({ email: 'ann' }).save())).detail).toContain('(ann)');
});

test('a missing column or table names its class, and what to do', async () => {
  const fields = { id: idField, gone: { type: 'text' } };
  const Ahead = Object.assign(class Ahead extends SQL.Record {}, { table: 'branches', fields });
  const Absent = Object.assign(class Absent extends SQL.Record {}, { table: 'absent', schema: 'public', fields });
  const relations = { ahead: SQL.belongsTo(() => Ahead, 'branchId'), absent: SQL.belongsTo(() => Absent, 'branchId') };
  const Owner = recordClass('members', { id: idField, branchId: { type: 'integer' } }, { relations });
  for (const Class of [Ahead, Absent]) {
    const calls = [
      () => Class.findByPk(1),
      () => Class.count({ gone: 'x' }),
      () => new Class({ gone: 'x' }).save(),
      () => Class.updateWhere({ id: 1 }, { gone: 'x' }),
      () => Class.copyFrom([{ gone: 'x' }]),
      () => Class.query().readable().toArray(),
      () => Owner.find({}, { include: { [Class.name.toLowerCase()]: true } }),
    ];
    for (const call of calls)
      await expect(call()).rejects.toThrow(
        `does not exist, but ${Class.name} declares it. Run the migrations, or generate`,
      );
  }
  await expect(Owner.find(SQL.sql`typo`)).rejects.toThrow(/does not exist$/);
});

test('a wrong value names its field, and a wrong key or name says what it was', async () => {
  const calls = [
    () => new Member({ age: 'x' }).save(),
    () => Member.find({ age: SQL.in(['x']) }),
    () => Member.find({ age: SQL.like(1) }),
    () => Member.insertMany([{ age: 0.5 }]),
    () => Member.updateWhere({ id: 1 }, { age: undefined }),
  ];
  for (const call of calls) await expect(call()).rejects.toMatchObject({ name: 'InvalidValueError', field: 'age' });
  await expect(Member.findByPk('x')).rejects.toMatchObject({ field: 'id' });
  await expect(Member.find({}, { returns: [{}] })).rejects.toThrow('Member: expected a field key, got an object.');
  expect(() => SQL.sql.id(1)).toThrow('An identifier must be a string, got a number.');
});

test('a table that the query does not read is not said to be missing from the database', async () => {
  const { code, message } = await rejection(Loan.find(sql`${sql.fields(Member).age} > ${1}`));
  expect([code, message]).toEqual(['42P01', 'missing FROM-clause entry for table "members"']);
});
