// `set` of a hasMany.
import { setTimeout as sleep } from 'node:timers/promises';
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import { idsOf, Line, Order, useBilling } from '../support/billing.js';
import { modelClass } from '../support/blog.js';
import { statementsOf } from '../support/database.js';
import { needsServer } from '../support/on-pglite.js';

const db = useBilling();
const set = async (list, options, id = 1) =>
  Order.related(await Order.findByPk(id), 'lines').set(list, { missing: 'delete', ...options });
const stored = async () =>
  (await db.observe(`SELECT concat_ws(' ', id, order_id, sku, quantity) AS line FROM lines ORDER BY id`)).map(
    ({ line }) => line,
  );
const AT_FIRST = ['1 1 a 3', '2 1 b 1', '3 1 h 1', '4 2 a 1', '5 3 c 2'];
const withLines = (Target, statics = {}) =>
  Object.assign(class extends Order {}, { relations: { lines: SQL.hasMany(() => Target, 'orderId') } }, statics);

test('it updates, creates and deletes, and gives the records in the order given', async () => {
  const lines = await set([
    { id: null, sku: 'n', quantity: 1, notes: [{ body: 'gift' }] },
    { id: 2, quantity: 9 },
  ]);
  expect(lines.map((line) => [line instanceof Line, line.id, line.price, line.notes?.length])).toEqual([
    [true, 6, null, 1],
    [true, 2, 12, undefined],
  ]);
  expect(await stored()).toEqual(['2 1 b 9', '3 1 h 1', '4 2 a 1', '5 3 c 2', '6 1 n 1']);
});

test.each([
  ['delete', ['3 1 h 1']],
  ['detach', ['1 a 3', '2 b 1', '3 1 h 1']],
  ['keep', AT_FIRST.slice(0, 3)],
])('an empty list with missing: %s leaves hidden rows and those of others alone', async (missing, own) => {
  expect(await set([], { missing })).toEqual([]);
  expect(await stored()).toEqual([...own, ...AT_FIRST.slice(3)]);
});

test('it writes only what differs', async () => {
  const texts = await statementsOf(() =>
    set(
      [
        { id: 1, orderId: 1, sku: 'a', quantity: 3 },
        { id: 2, sku: 'b', quantity: 2 },
      ],
      { missing: 'keep' },
    ),
  );
  expect(texts.filter((text) => /^(UPDATE|INSERT|DELETE)/.test(text))).toEqual([
    expect.stringContaining('SET "quantity" = $1 WHERE'),
  ]);
});

test('by finds a row as the server compares it, and creates one that matches none', async () => {
  expect(
    idsOf(
      await set(
        [
          { sku: 'c', quantity: 1 },
          { sku: 'B', quantity: 2 },
        ],
        { by: 'sku' },
      ),
    ),
  ).toEqual([6, 2]);
  expect(await stored()).toEqual(['2 1 B 2', '3 1 h 1', '4 2 a 1', '5 3 c 2', '6 1 c 1']);
});

test('a value that a deleted or a changed row had can be taken over', async () => {
  await set([{ sku: 'b' }, { id: 2, sku: 'a' }]);
  expect(await stored()).toEqual(['2 1 a 1', '3 1 h 1', '4 2 a 1', '5 3 c 2', '6 1 b']);
});

test('a new row waits for the changes, also for those whose validators wait', async () => {
  const Owner = withLines(Object.assign(class extends Line {}, { validators: { quantity: () => sleep(20, true) } }));
  const list = [{ id: 1, sku: 'z', quantity: 2 }, { sku: 'a' }];
  await Owner.related(await Owner.findByPk(1), 'lines').set(list, { missing: 'keep' });
  expect(await stored()).toEqual(['1 1 z 2', ...AT_FIRST.slice(1), '6 1 a']);
});

test('two rows can swap a unique value if the constraint is deferrable', async () => {
  await db.observe(
    'ALTER TABLE lines DROP CONSTRAINT lines_order_id_sku_key, ADD UNIQUE (order_id, sku) DEFERRABLE INITIALLY DEFERRED',
  );
  await set([
    { id: 1, sku: 'b' },
    { id: 2, sku: 'a' },
  ]);
  expect((await stored()).slice(0, 2)).toEqual(['1 1 b 3', '2 1 a 1']);
});

test.each([
  ['the key of another order’s line', [{ id: 4, quantity: 7 }], {}, SQL.RecordNotFoundError],
  ['that key with its own order', [{ id: 4, orderId: 2 }], {}, SQL.RecordNotFoundError],
  ['the key of a hidden line', [{ id: 3 }], {}, SQL.RecordNotFoundError],
  ['a line that is moved to another order', [{ id: 1, orderId: 2 }], {}, 'another value'],
  ['the same key twice', [{ id: 1 }, { id: 1 }], {}, 'lines.0 and lines.1 are the same row'],
  [
    'the same row in two spellings',
    [{ sku: 'a' }, { sku: 'A' }],
    { by: 'sku' },
    'lines.0 and lines.1 are the same row',
  ],
  ['another key than by finds', [{ id: 2, sku: 'a' }], { by: 'sku' }, 'has the id of another row'],
  ['a key for a row that by does not find', [{ id: 77, sku: 'n' }], { by: 'sku' }, 'leave the key out'],
  ['a part of by', [{ sku: 'a' }], { by: ['sku', 'price'] }, 'needs all of sku, price'],
  [
    'a swap of unique values',
    [
      { id: 1, sku: 'b' },
      { id: 2, sku: 'a' },
    ],
    {},
    SQL.UniqueViolationError,
  ],
  ['new rows under a stored one', [{ id: 1, notes: [{}] }], {}, 'cannot create its notes'],
  ['an unknown key', [{ id: 1, amount: 1 }], {}, SQL.FieldNotFoundError],
  ['a record', [new Line()], {}, 'takes the values of each row'],
  ['no list', undefined, {}, 'takes a list'],
  ['no missing', [], { missing: undefined }, 'needs missing'],
])('%s is refused, and nothing is stored', async (_, list, options, error) => {
  await expect(set(list, options)).rejects.toThrow(error);
  expect(await stored()).toEqual(AT_FIRST);
});

test('by that several rows match is refused', async () => {
  await db.observe('UPDATE lines SET price = NULL');
  await expect(set([{ price: null }], { by: 'price' })).rejects.toThrow(SQL.MultipleRowsError);
});

test('issues and bad values name their place in the list', async () => {
  const { issues } = await rejection(
    set([
      { sku: 'n', quantity: -1 },
      { id: 2, quantity: 0 },
    ]),
  );
  expect(issues.map(({ field }) => field).sort()).toEqual(['lines.0.quantity', 'lines.1.quantity']);
  expect((await rejection(set([{ id: 1 }, { id: 'x' }]))).field).toBe('lines.1.id');
  expect((await rejection(set([{ id: 1, price: 'x' }]))).field).toBe('lines.0.price');
  expect(await stored()).toEqual(AT_FIRST);
});

test('each row goes through the save or the delete of its class', async () => {
  const calls = [];
  class Soft extends Line {
    save(...args) {
      calls.push(this.sku);
      return super.save(...args);
    }
    delete() {
      return this.set({ hidden: true }).save();
    }
  }
  const Owner = withLines(Soft);
  await Owner.related(await Owner.findByPk(1), 'lines').set([{ sku: 'n' }, { id: 2 }], { missing: 'delete' });
  expect([calls, await Line.count({ hidden: true }, { unscoped: 'shown' })]).toEqual([['a', 'b', 'n'], 2]);
});

test('a row that a trigger keeps is an error', async () => {
  await db.observe(`CREATE OR REPLACE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER kept BEFORE DELETE ON lines FOR EACH ROW EXECUTE FUNCTION nothing()`);
  await expect(set([{ id: 1, quantity: 8 }])).rejects.toThrow(SQL.StaleRecordError);
  expect(await stored()).toEqual(AT_FIRST);
});

test('keys that the client makes are named in by, and a key of the owner’s is not repeated in the list', async () => {
  await db.observe(
    'DROP TABLE IF EXISTS steps; CREATE TABLE steps (order_id int, code uuid, n int, PRIMARY KEY (order_id, code))',
  );
  const key = { type: 'integer', primaryKey: true };
  const Owner = withLines(
    modelClass('steps', { orderId: key, code: { ...key, type: 'uuid' }, n: { type: 'integer' } }),
  );
  const steps = Owner.related(await Owner.findByPk(1), 'lines');
  const code = 'ABCDEF00-0000-4000-8000-000000000000';
  await expect(steps.set([{ code, n: 1 }], { missing: 'delete' })).rejects.toThrow('name them in the option "by"');
  await steps.set([{ code, n: 1 }], { missing: 'delete', by: 'code' });
  await steps.set([{ code, n: 2 }], { missing: 'delete' });
  await expect(steps.set([{ orderId: 2, code, n: 3 }], { missing: 'delete' })).rejects.toThrow(SQL.RecordNotFoundError);
  expect(await db.observe('SELECT n FROM steps')).toEqual([{ n: 2 }]);
});

test.each([
  ['the class', {}, { defaultValue: () => 9 }],
  ['the client', {}, {}],
  ['the client, under a tenant with a default', { hasDefault: true }, {}],
])('a part of a key that %s makes does not replace its row', async (_, org, id) => {
  await db.observe(`DROP TABLE IF EXISTS steps;
    CREATE TABLE steps (org int DEFAULT 7, id int, order_id int, n int, PRIMARY KEY (org, id));
    INSERT INTO steps VALUES (7, 1, 1, 5)`);
  const [integer, key] = [{ type: 'integer' }, { type: 'integer', primaryKey: true }];
  const fields = { org: { ...key, ...org }, id: { ...key, ...id }, orderId: integer, n: integer };
  const Owner = withLines(modelClass('steps', fields));
  const steps = Owner.related(await Owner.findByPk(1), 'lines');
  await expect(steps.set([{ id: 1 }], { missing: 'delete' })).rejects.toThrow('lines.0 needs all of org, id');
  expect(await db.observe('SELECT n FROM steps')).toEqual([{ n: 5 }]);
});

describe('touch', () => {
  test('updates the record only if a row changed, and reloads what it included', async () => {
    const Owner = withLines(Line, { onUpdate: { paid: sql`${sql.fields(Order).paid} + 1` } });
    const order = await Owner.findByPk(1, { include: { lines: true } });
    const touch = (list) => Owner.related(order, 'lines').set(list, { missing: 'delete', touch: true });
    await touch([{ id: 1, quantity: 3 }, { id: 2 }]);
    expect([order.version, order.paid]).toEqual([0, 5]);
    await touch([{ id: 1 }]);
    expect([order.version, order.paid, idsOf(order.lines), await order.save()]).toEqual([1, 6, [1], false]);
  });

  test('runs the triggers of a table whose class has nothing to write', async () => {
    const { version, ...fields } = Order.fields;
    const Owner = withLines(Line, { fields, versionField: undefined });
    const order = await Owner.findByPk(1);
    const texts = await statementsOf(() => Owner.related(order, 'lines').set([], { missing: 'delete', touch: true }));
    expect([texts.filter((text) => text.startsWith('UPDATE "orders"')).length, order.total]).toEqual([1, 10]);
  });

  test('does not deadlock with an editor who has saved the record first', async () => {
    needsServer(db.url);
    const orders = [await Order.findByPk(1), await Order.findByPk(1)];
    const edit = (order) => Order.related(order, 'lines').set([{ sku: 'n' }], { missing: 'delete', touch: true });
    let second;
    await SQL.transaction(async () => {
      await orders[0].set({ paid: 7 }).save();
      second = rejection(SQL.detached(() => edit(orders[1])));
      await expect.poll(() => db.observe('SELECT FROM pg_locks WHERE NOT granted')).not.toEqual([]);
      await edit(orders[0]);
    });
    expect(await second).toBeInstanceOf(SQL.StaleRecordError);
  });

  test('lets one of two editors at once win, and stores nothing of the other', async () => {
    const orders = [await Order.findByPk(1), await Order.findByPk(1)];
    const edit = (order, i) =>
      Order.related(order, 'lines').set([{ sku: `s${i}` }], { missing: 'delete', touch: true });
    const results = await Promise.allSettled(orders.map(edit));
    const winner = results.findIndex(({ status }) => status === 'fulfilled');
    expect(results[1 - winner].reason).toBeInstanceOf(SQL.StaleRecordError);
    expect(await Line.find({ orderId: 1 }, { returns: 'sku' })).toEqual([`s${winner}`]);
  });
});

test('calls that race leave one of their lists, and no mixture', async () => {
  await Promise.all(range(6, (i) => set(['x', 'y'].map((name) => ({ sku: name + i })))));
  const skus = await Line.find({ orderId: 1 }, { returns: 'sku' });
  expect(skus).toEqual([`x${skus[0][1]}`, `y${skus[0][1]}`]);
});

test('a long list takes no more round trips than a short one', async () => {
  const pool = db.newPool({ max: 1 });
  let trips = 0;
  pool.on('connect', ({ connection }) => connection.on('readyForQuery', () => trips++));
  async function tripsFor(count) {
    const ids = idsOf(await set(range(2 * count, (i) => ({ sku: `old ${count} ${i}` }))));
    const before = trips;
    await set(
      ids.slice(count).flatMap((id) => [
        { id, quantity: 5 },
        { sku: `new ${id}`, notes: [] },
      ]),
    );
    return trips - before;
  }
  const [, short, long] = await SQL.withPool(pool, async () => [
    await tripsFor(1),
    await tripsFor(2),
    await tripsFor(200),
  ]);
  expect([long, long > 0]).toEqual([short, true]);
});

test('a row that is listed twice is an issue of the request', async () => {
  expect(await rejection(set([{ id: 1 }, { id: 1 }]))).toMatchObject({
    name: 'ValidationError',
    issues: [{ field: 'lines.1', message: 'is the same row as lines.0' }],
  });
});
