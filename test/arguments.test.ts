import SQL, { sql } from 'pgrecord';
import * as blobs from 'pgrecord/blobs';
import * as changes from 'pgrecord/changes';
import * as filters from 'pgrecord/filter';
import * as generator from 'pgrecord/generator';
import * as migrate from 'pgrecord/migrate';
import * as testing from 'pgrecord/testing';
import { expect, test } from 'vitest';
import { Article } from './support/blog.js';
import { Loan, Member, threeMembers, useClub } from './support/club.js';

useClub(threeMembers);
const ids = (where, options = {}) => Member.find(where, { returns: 'id', ...options });

/** The functions of an object or a class's methods, each bound. */
function functionsOf(label, target, holder = target) {
  return Object.entries(Object.getOwnPropertyDescriptors(holder))
    .map(([name, { value }]) => [name, holder === target ? target[name] : value])
    .filter(([name, value]) => typeof value === 'function' && /^[a-z]/.test(name) && name !== 'constructor')
    .map(([name, value]) => [`${label}.${name}`, value.bind(target)]);
}

test('every function refuses an argument past its last', async () => {
  const takeAnyNumber = ['SQL.and', 'SQL.or', 'SQL.sql', 'sql.id', 'query.orderBy'];
  const serveAsCallbacks = ['SQL.end', 'SQL.getDefaultPool', 'record.toJSON', 'query.toJSON'];
  const ownMethods = [
    'where',
    'limit',
    'offset',
    'returns',
    'output',
    'include',
    'run',
    'count',
    'getSql',
    'data',
    'batches',
    'readable',
  ];
  const query = Member.query();
  const functions = [
    ...functionsOf('SQL', SQL),
    ...functionsOf('sql', sql),
    ...functionsOf('Member', Member, SQL.Record),
    ...functionsOf('record', new Member(), SQL.Record.prototype),
    ...functionsOf('Article', Article, SQL.Model),
    ...functionsOf('model', new Article(), SQL.Model.prototype),
    ...ownMethods.map((name) => [`query.${name}`, query[name].bind(query)]),
    ...functionsOf('filter', filters.createFilter(Member, {})),
    ...[filters, generator, migrate, testing, blobs, changes].flatMap((entry) => functionsOf('tool', entry)),
    ...[Member, SQL.RecordQuery, SQL.Value].map((Class) => [Class.name, (...args) => new Class(...args)]),
  ].filter(([name]) => ![...takeAnyNumber, ...serveAsCallbacks].includes(name));
  expect(functions.length).toBeGreaterThan(120);
  for (const [name, call] of functions) {
    await expect((async () => call({}, {}, {}, {}, {}))(), name).rejects.toThrow(/would ignore|takes one key/);
  }
});

test.each([
  () => SQL.not({ id: 1 }, { age: 2 }),
  () => SQL.not(1, 2),
  () => SQL.connect('postgres://127.0.0.1/x', { max: 1 }),
  () => new Member({}, SQL.getDefaultPool()),
  () => Member.query().count({ id: 1 }),
  () => new Member().isDirty('age'),
  () => SQL.rows(sql`SELECT 1`, {}, { camelCase: false }),
  () => Member.find({}, { replica: 'true' }),
  () => SQL.equal('age', { bind: 0 }),
  () => new SQL.Value('x', { bind: true, quote: true }),
  () => SQL.listen('c', () => {}, { onError: 'log' }),
  async () => (await Member.query().returns('id').run()).data({ fields: ['id'] }),
  async () => (await Member.query().output('object').run()).data({ includePrivate: true }),
])('%s is refused', (call) => expect((async () => call())()).rejects.toThrow(SQL.UsageError));

test('functions still serve as callbacks, and a constructor can take more', async () => {
  expect(await ids([{ id: 1 }, { id: 2 }].map(SQL.not))).toEqual([3]);
  expect(await ids(['id > 1', 'id < 3'].map(sql.raw))).toEqual([2]);
  expect([{ id: 1 }].map(Member.newFromDbRow, Member)[0].isLoaded).toBe(true);
  class Wider extends Member {
    constructor(values, note) {
      super(values, note);
    }
  }
  expect(new Wider({ age: 1 }, 'note').age).toBe(1);
});

test('bind: false works on not and exists', async () => {
  const raw = { bind: false };
  expect([await ids(SQL.not('id = 1', raw)), await ids({ id: SQL.not('1 + 1', raw) })]).toEqual([
    [2, 3],
    [1, 3],
  ]);
  expect([
    await ids(SQL.exists('SELECT WHERE id = 1', raw)),
    await ids(SQL.notExists('SELECT WHERE id > 1', raw)),
  ]).toEqual([[1], [1]]);
});

test('null, a Set and a number are accepted where they have one meaning', async () => {
  expect((await Member.query({}, { limit: 1, offset: 1 }).limit(null).offset(null).run()).length).toBe(3);
  expect((await SQL.query('SELECT 1', null, { replica: false })).rowCount).toBe(1);
  expect(await Member.findByPk(1, { returns: new Set(['age']) })).toEqual({ age: 30 });
  expect(await ids(sql`id = 1 -${new SQL.Value(-1)} + ${new SQL.Value(1n)}`)).toEqual([3]);
});

test('the data of plain rows follows its options, and is a copy', async () => {
  const query = await Member.query({ id: 1 }, { returns: ['email', 'secret', 'tags'] }).run();
  expect([
    query.data({ fields: ['email'] }),
    query.data({ includePrivate: false }),
    query.data({ onlyDirty: true }),
  ]).toEqual([[{ email: 'ann' }], [{ email: 'ann', tags: ['a', 'b'] }], [{}]]);
  query.data()[0].tags.pop();
  expect(query.data()).toEqual([{ email: 'ann', secret: 's1', tags: ['a', 'b'] }]);
  expect(() => query.data({ field: [] })).toThrow('unknown option');
});

test('a query has every method of an array, and its indexes follow', async () => {
  const query = await Member.query().returns('id').run();
  const missing = Object.getOwnPropertyNames(Array.prototype).filter((name) => !(name in query));
  expect([missing, query.with(0, 9), query.flat(), query.pop(), query.reverse()]).toEqual([
    [],
    [9, 2, 3],
    [1, 2, 3],
    3,
    [2, 1],
  ]);
  expect([query[0], query[2], query.length]).toEqual([2, undefined, 2]);
  expect(() => Loan.query().sort()).toThrow('run()');
});
