import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

useDatabase(`CREATE TABLE sales (region text, count int, big bigint, amount numeric, at timestamptz, paid boolean);
  INSERT INTO sales VALUES ('n', 2147483647, 9223372036854775807, 0.1, '2024-01-01Z', true),
    ('n', 2147483646, 9223372036854775807, 12345678901234567890.2, '2024-02-01Z', false), ('s', 1, 1, NULL, NULL, true)`);
const types = {
  region: 'text',
  count: 'integer',
  big: 'bigint',
  amount: 'numeric',
  at: 'timestamptz',
  paid: 'boolean',
};
const Sale = recordClass('sales', Object.fromEntries(Object.entries(types).map(([key, type]) => [key, { type }])));

const select = {
  rows: SQL.count(),
  amounts: SQL.count('amount'),
  bigs: SQL.countDistinct('big'),
  units: SQL.sum('count'),
  mean: SQL.avg('count'),
  bigTotal: SQL.sum('big'),
  total: SQL.sum('amount'),
  first: SQL.min('at'),
  anyPaid: SQL.max('paid'),
  list: SQL.stringAgg('count', "'", { orderBy: ['at', SQL.sort.desc] }),
};

test('groups come back typed, with every digit', async () => {
  expect(await Sale.aggregate({}, { groupBy: 'region', select })).toEqual([
    {
      region: 'n',
      rows: 2,
      amounts: 2,
      bigs: 1,
      units: 4294967293,
      mean: 2147483646.5,
      bigTotal: '18446744073709551614',
      total: '12345678901234567890.3',
      first: new Date('2024-01-01Z'),
      anyPaid: true,
      list: "2147483646'2147483647",
    },
    {
      region: 's',
      rows: 1,
      amounts: 0,
      bigs: 1,
      units: 1,
      mean: 1,
      bigTotal: '1',
      total: null,
      first: null,
      anyPaid: true,
      list: '1',
    },
  ]);
});

test('without groups there is one row, even of nothing', async () => {
  expect(await Sale.aggregate({ region: 'x' }, { select })).toMatchObject([{ rows: 0, units: null, list: null }]);
});

test('having, orderBy and limit use the keys of the result', async () => {
  const regions = async (options) =>
    (await Sale.aggregate({}, { groupBy: ['region'], select, ...options })).map(({ region }) => region);
  expect(await regions({ having: { units: SQL.greaterThan(2 ** 31), total: SQL.greaterThan('0.5') } })).toEqual(['n']);
  expect(await regions({ having: SQL.or({ rows: 1 }, { list: SQL.like('x%') }) })).toEqual(['s']);
  expect(await regions({ orderBy: 'rows', limit: 1 })).toEqual(['s']);
  expect(await Sale.aggregate({}, { groupBy: 'count', select: { n: SQL.count() }, limit: 1 })).toEqual([
    { count: 1, n: 1 },
  ]);
  await expect(regions({ having: { amount: 1 } })).rejects.toThrow('neither groupBy nor select');
});

test('a sum that a number cannot hold, and other mistakes, are errors', async () => {
  const Narrow = recordClass('sales', { big: { type: 'bigint', as: 'number' } });
  await expect(Narrow.aggregate({}, { select: { total: SQL.sum('big') } })).rejects.toThrow(SQL.InvalidValueError);
  for (const options of [
    {},
    { select: { a: 'count(*)' } },
    { select: { a: SQL.sum('region') } },
    { groupBy: 'region', select: { region: SQL.count() } },
  ]) {
    await expect(Sale.aggregate({}, options)).rejects.toThrow(SQL.UsageError);
  }
});

test('each aggregate can have a condition of its own', async () => {
  const where = { paid: true, region: 'n' };
  const conditional = Object.fromEntries(Object.entries(select).map(([key, value]) => [key, { value, where }]));
  expect(await Sale.aggregate({}, { select: conditional })).toEqual(await Sale.aggregate(where, { select }));
  await expect(Sale.aggregate({}, { select: { n: { value: SQL.count(), where: undefined } } })).rejects.toThrow(
    'undefined',
  );
});

test('an aggregate can be SQL with a type, and serves in having and orderBy', async () => {
  const median = { type: 'double', sql: SQL.sql`percentile_cont(${0.5}::float8) WITHIN GROUP (ORDER BY count)` };
  const paid = { value: SQL.count(), where: { paid: true } };
  const options = {
    groupBy: 'region',
    select: { median, paid },
    having: { median: SQL.greaterThan(0), paid: 1 },
    orderBy: 'median',
  };
  expect(await Sale.aggregate({}, options)).toEqual([
    { region: 's', median: 1, paid: 1 },
    { region: 'n', median: 2147483646.5, paid: 1 },
  ]);
});
