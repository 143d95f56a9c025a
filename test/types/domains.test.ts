import SQL from 'pgrecord';
import { createFilter } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';

useDatabase(`CREATE TYPE size AS ENUM ('s', 'm', 'l'); CREATE DOMAIN box_size AS size; CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE TABLE boxes (size box_size PRIMARY KEY, fits_in box_size, sides positive[]);
  INSERT INTO boxes VALUES ('s', 'm', '{1}'), ('m', 'l', '{2}'), ('l', NULL, '{3}')`);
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

test('a filter on domains never becomes a server error', async () => {
  const filter = createFilter(Box, { fields: Object.keys(fields) });
  expect((await filter.fromQuery('sides=0&sides=2&size[eq][field]=size').run()).map(({ size }) => size)).toEqual(['m']);
});
