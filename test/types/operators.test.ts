// Whatever a condition can compare, every operator, include and aggregate that makes sense for it can too.
import SQL from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';

const db = useDatabase(
  `CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (a int, b text)`,
);
const moods = ['sad', 'glad'];
const [early, late] = [new Date(1e12), new Date(2e12)];

// The declared type, the column's type, a lower and a higher value, and further options.
const cases = [
  ...['smallint', 'integer', 'real'].map((type) => [type, type, 2, 10]),
  ...['bigint', 'numeric'].map((type) => [type, type, '2', '10']),
  ...['text', 'varchar', 'char', 'citext'].map((type) => [type, type, 'a', 'b']),
  ...['timestamp', 'timestamptz'].map((type) => [type, type, early, late]),
  ...['json', 'jsonb'].map((type) => [type, type, { a: 1 }, { a: 2 }]),
  ['double', 'float8', 0.5, 1.5],
  ['boolean', 'boolean', false, true],
  ['bytea', 'bytea', Buffer.from([1]), Buffer.from([2])],
  ['uuid', 'uuid', ...[1, 2].map((digit) => `00000000-0000-0000-0000-00000000000${digit}`)],
  ['enum', 'mood', ...moods, { values: moods }],
  ['time', 'time', '01:00:00', '02:00:00'],
  ['timetz', 'timetz', '01:00:00+00', '02:00:00+00'],
  ['interval', 'interval', '1 day', '3 days'],
  ['money', 'money', '$1.00', '$3.00'],
  ['inet', 'inet', '192.0.2.1', '192.0.2.2'],
  ['cidr', 'cidr', '192.0.2.1/32', '192.0.2.2/32'],
  ['macaddr', 'macaddr', '08:00:2b:01:02:03', '08:00:2b:01:02:04'],
  ['tsvector', 'tsvector', `'a'`, `'b'`],
  ['tsquery', 'tsquery', `'a'`, `'a' & 'b'`],
  ['bit', 'bit(2)', '01', '10'],
  ['date', 'date', '2024-01-01', '2024-01-02'],
  ['other', 'int4range', '[1,2)', '[3,4)'],
  ['other', 'pair', '(1,a)', '(2,b)'],
];
const ADDABLE = ['smallint', 'integer', 'bigint', 'real', 'double', 'numeric', 'interval', 'money'];

test('the table covers every type that has equality', () => {
  const missing = Object.keys(SQL.type).filter((type) => !cases.some(([name]) => name === type));
  expect(missing).toEqual(['smallserial', 'serial', 'bigserial', 'xml']);
});

describe.each(['plain', 'a domain', 'an array', 'an array of a domain', 'a domain over an array'])('%s', (form) => {
  test.each(cases)('%s as %s', async (type, sqlType, lowOne, highOne, more = {}) => {
    const array = form.includes('array');
    const column = { plain: sqlType, 'an array': `${sqlType}[]`, 'an array of a domain': 'd[]' }[form] ?? 'd';
    await db.pool.query(`DROP TABLE IF EXISTS t; DROP DOMAIN IF EXISTS d;
      CREATE DOMAIN d AS ${sqlType}${form === 'a domain over an array' ? '[]' : ''}; CREATE TABLE t (id serial PRIMARY KEY, v ${column})`);
    const field = { type: type === 'enum' && form.endsWith('a domain') ? 'other' : type, array, ...more };
    const same = SQL.hasMany(() => T, 'v', 'v');
    const T = recordClass('t', { id: idField, v: field }, { relations: { same } });
    const [low, high] = array ? [[lowOne], [highOne]] : [lowOne, highOne];
    await T.insertMany([{ v: high }, { v: low }, { v: null }, { v: low }]);
    const ids = async (where, options) => (await T.find(where, { returns: 'id', ...options })).join('');

    const conditions = [
      [SQL.equal(low), '24'],
      [SQL.notEqual(low), '1'],
      [SQL.greaterThan(low), '1'],
      [SQL.lessEqual(low), '24'],
      [SQL.between(low, high), '124'],
      [SQL.distinctFrom(low), '13'],
      [SQL.in([high, null]), '13'],
      [SQL.notIn([high]), '24'],
      [SQL.any([high]), '1'],
      [SQL.all([low, low]), '24'],
      [T.query({ id: 1 }, { returns: 'v' }), '1'],
      [SQL.like('%'), '124'],
    ];
    if (array) {
      conditions.push([SQL.any(lowOne), '24'], [SQL.notAll(lowOne), '1'], [SQL.contains(low), '24']);
      conditions.push([SQL.containedBy(high), '1'], [SQL.overlaps(high), '1']);
    }
    for (const [i, [v, expected]] of conditions.entries()) expect(await ids({ v }), `condition ${i}`).toBe(expected);
    expect([await ids({}, { orderBy: ['v', 'id'] }), await ids({ same: SQL.some({ id: 4 }) })]).toEqual(['2413', '24']);

    const { next } = await T.paginate({}, { orderBy: 'v', limit: 1 });
    expect((await T.paginate({}, { orderBy: 'v', limit: 5, after: next, returns: 'id' })).rows).toEqual([4, 1, 3]);
    for (const options of [{}, { limit: 5 }]) {
      const include = { same: { returns: 'id', ...options } };
      for (const found of [await T.find({}, { include }), await collect(T.find({}, { include, stream: true }))])
        expect(found.map((record) => record.same.join(''))).toEqual(['1', '24', '', '24']);
    }

    const select = { min: SQL.min('v'), max: SQL.max('v'), distinct: SQL.countDistinct('v'), text: SQL.stringAgg('v') };
    expect(await T.aggregate({}, { select })).toEqual([{ min: low, max: high, distinct: 2, text: expect.any(String) }]);
    const groups = {
      groupBy: 'v',
      select: { n: SQL.count(), top: SQL.max('v') },
      having: { v: SQL.equal(low), top: SQL.in([low]) },
    };
    expect(await T.aggregate({}, groups)).toEqual([{ v: low, n: 2, top: low }]);
    if (!array && ADDABLE.includes(type)) {
      const totals = { select: { sum: SQL.sum('v'), avg: SQL.avg('v') } };
      const [{ sum, avg }] = await T.aggregate({ id: 1 }, totals);
      expect([sum, String(avg).replace(/\.0{3,}$/, '')]).toEqual([high, String(high)]);
    }
  });
});

test.each([
  ['integer', 'varchar', 7, '7'],
  ['bigint', 'text', '7', '7'],
  ['uuid', 'text', ...Array(2).fill('00000000-0000-0000-0000-000000000001')],
  ['integer', 'numeric', 7, '7.0'],
])('a key of %s is related to a column of %s', async (keyType, otherType, key, other) => {
  await db.pool.query(
    `DROP TABLE IF EXISTS a, b; CREATE TABLE a (id ${keyType} PRIMARY KEY); CREATE TABLE b (id serial, ref ${otherType})`,
  );
  const relations = {
    bs: SQL.hasMany(() => B, 'ref'),
    twins: SQL.manyToMany(() => A, { through: () => B, from: 'ref', to: 'ref' }),
  };
  const A = recordClass('a', { id: { type: keyType, primaryKey: true } }, { relations });
  const B = recordClass(
    'b',
    { id: idField, ref: { type: otherType } },
    { relations: { a: SQL.belongsTo(() => A, 'ref') } },
  );
  await A.insertMany([{ id: key }]);
  await B.insertMany([{ ref: other }, { ref: otherType === 'numeric' ? '8' : 'no key' }]);
  expect(await A.find({ bs: SQL.some() }, { include: { bs: true, twins: true } })).toMatchObject([
    { bs: [{ id: 1 }], twins: [{ id: key }] },
  ]);
  expect(await B.find({}, { include: { a: true } })).toMatchObject([{ a: { id: key } }, { a: null }]);
});
