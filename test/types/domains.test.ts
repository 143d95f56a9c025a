import SQL from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';

useDatabase(`CREATE TYPE size AS ENUM ('s', 'm', 'l'); CREATE DOMAIN box_size AS size; CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE TABLE boxes (size box_size PRIMARY KEY, fits_in box_size, sides positive[]);
  INSERT INTO boxes VALUES ('s', 'm', '{1}'), ('m', 'l', '{2}'), ('l', NULL, '{3}');
  CREATE DOMAIN label AS char(2) COLLATE "C" NOT NULL;
  CREATE TABLE lids (id positive PRIMARY KEY, next positive, label label, size box_size, notes json, seal bit(3));
  INSERT INTO lids VALUES (1, 2, 'a', 's', '[1]', '101'), (2, 1, 'bb', 'm', '{}', '010')`);
const size = { type: 'other', values: ['s', 'm', 'l'] };
const fields = { size: { ...size, primaryKey: true }, fitsIn: size, sides: { type: 'integer', array: true } };
const Box = recordClass('boxes', fields, { relations: { outer: SQL.belongsTo(() => Box, 'fitsIn') } });
const sizes = async (where) => (await Box.find(where, { returns: 'size' })).join('');

test('a domain over an enum, which has no operators of its own, works everywhere', async () => {
  expect((await Box.findByPk('s', { include: { outer: true } })).outer.size).toBe('m');
  expect([
    await sizes({ outer: SQL.some({ size: 'l' }) }),
    await sizes({ size: Box.query().returns('fitsIn') }),
  ]).toEqual(['m', 'ml']);
  const { next } = await Box.paginate({}, { orderBy: 'fitsIn', limit: 1 });
  expect((await Box.paginate({}, { orderBy: 'fitsIn', limit: 5, after: next, returns: 'size' })).rows).toEqual([
    'm',
    'l',
  ]);
  expect(await Box.aggregate({}, { select: { largest: SQL.max('size') } })).toEqual([{ largest: 'l' }]);
});

test.each([1, 2, 3])('values beside the NULLs of %i includes are those of a plain find', async (count) => {
  const keys = ['first', 'second', 'third'].slice(0, count);
  const Lid = recordClass(
    'lids',
    {
      id: { type: 'integer', primaryKey: true },
      next: { type: 'integer' },
      label: { type: 'text' },
      size,
      notes: { type: 'json' },
      seal: { type: 'other' },
    },
    { relations: Object.fromEntries(keys.map((key) => [key, SQL.belongsTo(() => Lid, 'next')])) },
  );
  const each = (value) => Object.fromEntries(keys.map((key) => [key, value]));
  const [one, two] = await Lid.find({}, { output: 'object' });
  expect(one).toEqual({ id: 1, next: 2, label: 'a ', size: 's', notes: [1], seal: '101' });
  const options = { output: 'object', include: each(true) };
  const expected = [
    { ...one, ...each(two) },
    { ...two, ...each(one) },
  ];
  expect(await Lid.find({}, options)).toEqual(expected);
  expect(await SQL.transaction(() => Lid.find({}, { ...options, lock: 'share' }))).toEqual(expected);
  const computed = { isLast: { test: { id: 2 } } };
  expect(await Lid.findByPk(1, { output: 'object', include: each({ computed }) })).toEqual({
    ...one,
    ...each({ ...two, isLast: true }),
  });
});

test('a filter on domains never becomes a server error', async () => {
  const filter = createFilter(Box, { fields: Object.keys(fields) });
  expect((await filter.fromQuery('sides=0&sides=2&size[eq][field]=size').run()).map(({ size }) => size)).toEqual(['m']);
});
