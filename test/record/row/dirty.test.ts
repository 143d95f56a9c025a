import SQL from 'pgrecord';
import { beforeEach, describe, expect, test } from 'vitest';
import { collect } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { statementsOf, useDatabase } from '../../support/database.js';
import { salted } from '../../support/salted.js';

const db = useDatabase(`CREATE TABLE users (id serial PRIMARY KEY, name text, role text, secret text, secrets text[],
  doc jsonb, ordered json, photo bytea, at timestamptz, big bigint, bigs bigint[], parent_id int)`);
beforeEach(() => db.pool.query('TRUNCATE users RESTART IDENTITY'));
const text = { type: 'text' };

class Redacted {
  #pin;
  constructor(pin) {
    this.#pin = pin;
  }
  reveal() {
    return this.#pin;
  }
  toJSON() {
    return '***';
  }
}
class WithGetter extends Object {
  #pin;
  get pin() {
    return this.#pin;
  }
  set pin(pin) {
    this.#pin = pin;
  }
}

describe.each([
  ['a plain object', (pin) => ({ pin }), (value) => value.pin, (value, pin) => (value.pin = pin)],
  ['a Map', (pin) => new Map([['pin', pin]]), (value) => value.get('pin'), (value, pin) => value.set('pin', pin)],
  [
    'a getter',
    (pin) => Object.assign(new WithGetter(), { pin }),
    (value) => value.pin,
    (value, pin) => (value.pin = pin),
  ],
  [
    'a hidden instance',
    (pin) => ({ in: new Redacted(pin) }),
    (value) => value.in.reveal(),
    (value, pin) => (value.in = new Redacted(pin)),
  ],
])('a salted codec over %s', (_, make, read, edit) => {
  const codec = salted(make, read);
  const User = recordClass('users', {
    id: idField,
    name: text,
    secret: { ...text, codec },
    secrets: { ...text, codec, array: true },
  });
  beforeEach(() => new User({ secret: make(1), secrets: [make(1)] }).save());
  const pins = async () => (await User.find()).flatMap((user) => [read(user.secret), read(user.secrets[0])]);

  test('is not written by a save of another field', async () => {
    const [a, b] = [await User.findByPk(1), await User.findByPk(1)];
    await b
      .set('secret', make(2))
      .set('secrets', [make(2)])
      .save();
    a.data();
    await a.set('name', 'A').save();
    expect([await pins(), a.isDirty(), b.isDirty(), read(a.secret)]).toEqual([[2, 2], false, false, 2]);
  });

  test('is written after an edit in place, each time', async () => {
    const user = await User.findByPk(1);
    for (const pin of [2, 3]) {
      edit(user.secret, pin);
      edit(user.secrets[0], pin);
      edit(user.data().secret, 9);
      expect([await user.save(), await user.save(), await pins()]).toEqual([true, false, [pin, pin]]);
    }
  });
});

test('an equal value under a salted codec is no change, and updateWhere writes it anew', async () => {
  const User = recordClass('users', { id: idField, secret: { ...text, codec: salted() } });
  const [user] = await User.insertMany([{ secret: { pin: 1 } }]);
  const before = await db.observe('SELECT secret FROM users');
  expect(await user.set('secret', { pin: 1 }).save()).toBe(false);
  await User.updateWhere({ id: 1 }, { secret: user.secret });
  expect(await db.observe('SELECT secret FROM users')).not.toEqual(before);
});

test('the order of keys is a change in json, and none in jsonb', async () => {
  const User = recordClass('users', { id: idField, doc: { type: 'jsonb' }, ordered: { type: 'json' } });
  const [user] = await User.insertMany([{ doc: { a: 1, b: 2 }, ordered: { a: 1, b: 2 } }]);
  Object.assign(user, { doc: { b: 2, a: 1 }, ordered: { b: 2, a: 1 } });
  expect(Object.keys(user.data({ onlyDirty: true }))).toEqual(['ordered']);
  await user.save();
  expect(await db.observe('SELECT ordered::text FROM users')).toEqual([{ ordered: '{"b":2,"a":1}' }]);
});

describe('a default that the constructor sets', () => {
  class User extends recordClass('users', {
    id: idField,
    name: text,
    role: text,
    secret: text,
    parentId: { type: 'integer' },
  }) {
    static privateFields = ['secret'];
    static relations = { parent: SQL.belongsTo(() => User, 'parentId') };
    constructor(...args) {
      super(...args);
      this.role ??= 'reader';
      this.secret ??= String(Math.random());
    }
  }
  const partly = { returns: ['name'], output: 'record' };

  test.each([
    ['find', () => User.findByPk(1, partly)],
    ['a stream', async () => (await collect(User.find({}, { ...partly, stream: true })))[0]],
    ['a page', async () => (await User.paginate({}, { ...partly, limit: 1 })).rows[0]],
    ['findBySql', async () => (await User.findBySql('SELECT id, name FROM users'))[0]],
    ['newFromDbRow', () => User.newFromDbRow({ id: 1 })],
    ['restore', () => new User().restore({ id: 1 })],
  ])('is not saved over a field that %s did not read', async (_, load) => {
    await new User({ role: 'admin', secret: 's' }).save();
    const user = await load();
    expect([user.role, user.secret, user.isDirty()]).toEqual([undefined, undefined, false]);
    await user.set('name', 'x').save();
    expect(await db.observe('SELECT name, role, secret FROM users')).toEqual([
      { name: 'x', role: 'admin', secret: 's' },
    ]);
  });

  test('is told from a value of the caller’s by restore', () => {
    expect(new User({ role: 'mine', name: 'n' }).restore({ id: 1 }).data({ onlyDirty: true })).toEqual({
      name: 'n',
      role: 'mine',
    });
  });
});

describe('copies', () => {
  const fields = {
    id: idField,
    name: text,
    doc: { type: 'jsonb' },
    secrets: { ...text, array: true },
    photo: { type: 'bytea' },
    at: { type: 'timestamptz' },
    big: { type: 'bigint', as: 'bigint' },
    bigs: { type: 'bigint', as: 'bigint', array: true },
  };
  const User = recordClass('users', fields, {
    relations: { self: SQL.belongsTo(() => User, 'id'), all: SQL.hasMany(() => User, 'id') },
  });
  beforeEach(() =>
    db.pool.query(String.raw`INSERT INTO users (doc, secrets, photo, at, big, bigs) VALUES
    ('{"token": {"__proto__": 1}, "n": 12345678901234567890}', '{a}', '\x01', '2024-01-01 00:00:00.000001Z', 9007199254740993, '{1,NULL}')`),
  );

  test.each([
    ['data', (user) => user.data()],
    ['toJSON', (user) => user.toJSON()],
    ['included data', (user) => user.data().self],
    ['a new record', (user) => new User(user)],
  ])('changing what %s gives leaves the record alone', async (_, copyOf) => {
    const user = await User.findByPk(1, { include: { self: true } });
    const copy = copyOf(user);
    expect(Object.keys(copy.doc.token)).toEqual(['__proto__']);
    delete copy.doc.token.__proto__;
    copy.secrets.push('b');
    copy.photo[0] = 9;
    copy.at.setFullYear(2000);
    expect([user.isDirty(), user.self.isDirty()]).toEqual([false, false]);
  });

  test('keep microseconds and long numbers', async () => {
    const { id, ...values } = (await User.findByPk(1)).data();
    await new User(values).save();
    expect(await db.observe('SELECT DISTINCT doc, at FROM users')).toHaveLength(id);
  });

  test('JSON has a bigint as its digits, which restore takes back', async () => {
    const user = await User.findByPk(1, { include: { all: { returns: ['big'] } } });
    const json = JSON.parse(JSON.stringify(user));
    const big = '9007199254740993';
    expect(json).toMatchObject({ big, bigs: ['1', null], all: [{ big }] });
    expect(new User().restore(json).big).toBe(user.data().big);
    expect(JSON.stringify(await User.query({}, { returns: 'big' }).run())).toBe(`["${big}"]`);
  });
});

test('a record that is saved again and again in a transaction is kept once for the rollback', async () => {
  const User = recordClass('users', { id: idField, name: text, role: text });
  const [user] = await User.insertMany([{ role: 'x'.repeat(10_000) }]);
  const heap = () => (gc(), process.memoryUsage().heapUsed);
  const work = async () => {
    const before = heap();
    for (let i = 0; i < 2000; i++)
      await (i % 2 ? SQL.transaction : (run) => run())(() => user.set('name', `${i}`).save());
    expect(heap() - before).toBeLessThan(4e6);
    throw new RangeError();
  };
  await expect(SQL.transaction(work)).rejects.toThrow(RangeError);
  expect(await statementsOf(() => user.save())).toEqual([expect.stringContaining('SET "name" = $1 WHERE')]);
});
