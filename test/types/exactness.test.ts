import fc from 'fast-check';
import SQL from 'pgrecord';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { collect, rejection } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';
import { statementsOf, useDatabase } from '../support/database.js';

const db = useDatabase(`CREATE TABLE things (id serial PRIMARY KEY, name text, n int, big bigint, amount numeric,
  ratio float8, at timestamptz, day date, doc jsonb, docs jsonb[], list int[], flag boolean)`);
beforeEach(() => db.pool.query('TRUNCATE things RESTART IDENTITY'));

class Thing extends SQL.Record {
  static table = 'things';
  static fields = {
    id: idField,
    name: { type: SQL.type.text },
    n: { type: SQL.type.integer },
    big: { type: SQL.type.bigint },
    amount: { type: SQL.type.numeric },
    ratio: { type: SQL.type.double },
    at: { type: SQL.type.timestamptz },
    day: { type: SQL.type.date },
    doc: { type: SQL.type.jsonb },
    docs: { type: SQL.type.jsonb, array: true },
    list: { type: SQL.type.integer, array: true },
    flag: { type: SQL.type.boolean },
  };
}

const circular = {};
circular.self = circular;

test.each([
  ['name', 'top\0secret'],
  ['name', 'secret\ud800'],
  ['name', 5],
  ['n', 1.5],
  ['n', 2 ** 31],
  ['n', NaN],
  ['n', ''],
  ['big', 2 ** 53],
  ['big', 2n ** 63n],
  ['amount', 2 ** 60],
  ['amount', 'secret'],
  ['at', new Date(NaN)],
  ['at', '2023-02-29T00:00:00Z'],
  ['at', 'yesterday'],
  ['at', '2023-02-01T00:00:00.1234567Z'],
  ['day', new Date()],
  ['day', '01/02/2024'],
  ['day', '2023-02-29'],
  ['flag', 'false'],
  ['doc', { a: NaN }],
  ['doc', [undefined]],
  ['doc', { a: new Map([[1, 2]]) }],
  ['doc', { a: 1n }],
  ['doc', { a: new Date(NaN) }],
  ['doc', { 'secret\0': 1 }],
  ['doc', ['secret\udc00']],
  ['doc', { a: SQL.valueNow }],
  ['doc', SQL.like('secret')],
  ['doc', circular],
  ['list', [1, undefined]],
  ['list', [[]]],
  ['list', 1],
])('%s refuses %o by name, without showing it', async (key, value) => {
  const writes = [
    () => new Thing({ [key]: value }).save(),
    () => Thing.insertMany([{ [key]: value }]),
    () => Thing.copyFrom([{ [key]: value }]),
    () => Thing.updateWhere(SQL.everyRow, { [key]: value }),
  ];
  for (const write of writes) {
    const error = await rejection(write());
    expect(error).toBeInstanceOf(SQL.InvalidValueError);
    expect(error.message).toContain(`Thing.${key}:`);
    expect(error.message).not.toContain('secret');
  }
  expect(await Thing.count()).toBe(0);
});

test.each([
  ['big', 'bigint', 'number', '9007199254740993'],
  ['amount', 'numeric', 'number', '0.12345678901234567891'],
  ['amount', 'numeric', 'bigint', '1.5'],
])('reading %s (%s) as %s throws where digits of %s would be lost', async (key, type, as, value) => {
  await new Thing({ [key]: value }).save();
  const Narrow = recordClass('things', { id: idField, [key]: { type, as } });
  await expect(Narrow.find()).rejects.toThrow(new RegExp(`things.${key}: the stored value`));
  await expect(collect(Narrow.find({}, { stream: true }))).rejects.toThrow(SQL.InvalidValueError);
  expect(await Narrow.count()).toBe(1);
});

test('a record whose returned row cannot be read is not inserted twice', async () => {
  const Narrow = recordClass('things', { big: { type: 'bigint', as: 'number' }, id: idField });
  const record = new Narrow({ big: '9007199254740993' });
  await expect(record.save()).rejects.toThrow(SQL.InvalidValueError);
  expect([record.isLoaded, record.id]).toEqual([true, 1]);
});

test('a wrongly declared type is an error, not a wrong value', async () => {
  await new Thing({ name: 'yes' }).save();
  for (const type of ['integer', 'boolean', 'timestamptz', 'date', 'jsonb', 'double']) {
    await expect(recordClass('things', { name: { type } }).find()).rejects.toThrow('things.name');
  }
});

test('any instant survives, in any session time zone (seeded)', async () => {
  const pool = db.newPool({ options: '-c TimeZone=Africa/Monrovia' });
  const dates = fc.sample(fc.date({ min: new Date('-004000-01-01'), max: new Date(8.63e15), noInvalidDate: true }), {
    seed: 1,
    numRuns: 2000,
  });
  const records = await Thing.insertMany(
    pool,
    dates.map((at) => ({ at })),
  );
  expect(records.map(({ at }) => at)).toEqual(dates);
  const epochs = await db.observe('SELECT round(extract(epoch FROM at) * 1000)::text AS ms FROM things ORDER BY id');
  expect(epochs.map(({ ms }) => Number(ms))).toEqual(dates.map(Number));
});

describe('JSON', () => {
  const stored = async () => (await db.observe('SELECT doc::text FROM things ORDER BY id')).map(({ doc }) => doc);

  test('null is SQL NULL, and SQL.jsonNull is JSON null', async () => {
    const [plain, json] = await Thing.insertMany([{ doc: null }, { doc: SQL.jsonNull }]);
    expect(await stored()).toEqual([null, 'null']);
    expect([json.doc, json.isDirty(), json.set('doc', SQL.jsonNull).isDirty()]).toEqual([null, false, false]);
    expect(await Thing.find({ doc: SQL.jsonNull }, { returns: 'id' })).toEqual([2]);
    await plain.set('doc', SQL.jsonNull).save();
    expect(await stored()).toEqual(['null', 'null']);
  });

  test.each(['12345678901234567890', '0.12345678901234567890123'])(
    '%s is kept, or the write is refused',
    async (number) => {
      const text = `{"n": ${number}, "ok": 1}`;
      await db.observe(`INSERT INTO things (doc, docs) VALUES ('${text}', ARRAY['${text}'::jsonb])`);
      const thing = await Thing.findByPk(1);
      await thing.set('name', 'other field').save();
      await new Thing({ doc: thing.doc }).save();
      expect(await stored()).toEqual([text, text]);

      thing.doc.ok = 2;
      await expect(thing.save()).rejects.toThrow(/Thing.doc: .*jsonb_set/);
      await expect(new Thing({ doc: thing.doc }).save()).rejects.toThrow(SQL.InvalidValueError);
      thing.doc = { ...thing.doc };
      await expect(thing.save()).rejects.toThrow(SQL.InvalidValueError);
      await thing.load();
      thing.docs[0] = { ...thing.docs[0], ok: 2 };
      await expect(thing.save()).rejects.toThrow('Thing.docs');
      await thing.load();
      await thing.set('doc', SQL.sql`jsonb_set(doc, '{ok}', ${SQL.sql.json(2)})`).save();
      expect((await stored())[0]).toBe(`{"n": ${number}, "ok": 2}`);
      await thing.set('doc', { ok: 3 }).save();
      expect((await stored())[0]).toBe('{"ok": 3}');
    },
  );

  test('a record from a pg row or a cache does not write rounded numbers back', async () => {
    await db.observe(`INSERT INTO things (doc) VALUES ('{"n": 12345678901234567891}')`);
    const [row] = await db.observe('SELECT id, doc FROM things');
    for (const thing of [Thing.newFromDbRow(row), new Thing().restore(row)]) {
      thing.doc.ok = 1;
      await expect(thing.save()).rejects.toThrow('Load the record first');
    }
    const [list] = await db.observe(`SELECT '{0.12345678901234567890123}'::numeric[] AS list`);
    expect(() => recordClass('t', { list: { type: 'numeric', array: true } }).newFromDbRow(list)).toThrow(
      'pg has rounded',
    );
  });

  test('JSON null survives a delete and save, and an edit of its array keeps it or is refused', async () => {
    const thing = new Thing({ doc: SQL.jsonNull, docs: [SQL.jsonNull, null] });
    await thing.save();
    await thing.delete();
    await thing.save();
    thing.docs.push(1);
    await expect(thing.save()).rejects.toThrow('SQL.jsonNull');
    thing.docs[0] = SQL.jsonNull;
    await thing.save();
    expect(await db.observe('SELECT doc::text, docs::text FROM things')).toEqual([
      { doc: 'null', docs: '{"null",NULL,1}' },
    ]);
  });

  test('long digits in a string or an exact number do not stop an edit', async () => {
    const thing = new Thing({ doc: { id: '12345678901234567890', exact: 0.1 + 0.2, far: 1e300 } });
    await thing.save();
    thing.doc.more = true;
    expect(await thing.save()).toBe(true);
  });
});

test('an array with other bounds loads, and an edit that would shift it is refused', async () => {
  await db.observe(`INSERT INTO things (list) VALUES ('[0:1]={5,6}')`);
  const thing = await Thing.findByPk(1);
  expect([thing.list, thing.isDirty()]).toEqual([[5, 6], false]);
  thing.list.push(7);
  await expect(thing.save()).rejects.toThrow('does not start at index 1');
});

describe.each([
  ['DateStyle', 'German', 'at'],
  ['DateStyle', 'SQL', 'day'],
  ['DateStyle', 'Postgres', 'day'],
  ['extra_float_digits', '0', 'ratio'],
])('%s = %s', (name, value, column) => {
  beforeEach(() => Thing.insertMany([{ at: new Date(), day: '2024-01-02', ratio: 0.1 + 0.2 }]));

  test('from the start is named in an error, before anything is written', async () => {
    const pool = db.newPool({ options: `-c ${name}=${value}` });
    await expect(Thing.find(pool)).rejects.toThrow(new RegExp(name));
    await expect(collect(Thing.find(pool, {}, { stream: true }))).rejects.toThrow(SQL.SessionSettingError);
    await expect(SQL.rows(`SELECT ${column} FROM things`, [], { pool })).rejects.toThrow(SQL.SessionSettingError);
    expect(await statementsOf(() => rejection(new Thing(pool, {}).save()))).toEqual([]);
    expect(await SQL.rows('SELECT id FROM things', [], { pool })).toEqual([{ id: 1 }]);
  });

  test('set later is noticed, and so is its end', async () => {
    const pool = db.newPool({ max: 1 });
    await Thing.find(pool);
    const setLocally = async (conn) => (await conn.query(`SET LOCAL ${name} = '${value}'`), Thing.find(pool));
    await expect(SQL.transaction(setLocally, { pool })).rejects.toThrow(SQL.SessionSettingError);
    expect(await Thing.find(pool)).toHaveLength(1);
    await expect(SQL.transaction(() => Thing.find(pool), { pool, settings: { [name]: value } })).rejects.toThrow(name);
  });
});

test('another client_encoding is named in an error', async () => {
  const pool = db.newPool({ max: 1 });
  await pool.query(`SET client_encoding = 'LATIN1'`);
  await expect(new Thing(pool, { name: 'é' }).save()).rejects.toThrow('client_encoding');
  await expect(Thing.updateWhere(pool, SQL.everyRow, { name: 'é' })).rejects.toThrow('client_encoding');
});

describe.each([
  ['SET', (conn, name, value) => conn.query(`SET ${name} = ${value}`)],
  ['SET LOCAL', (conn, name, value) => conn.query(`SET LOCAL ${name} = ${value}`)],
  ['set_config', (conn, name, value) => conn.query('SELECT set_config($1, $2, true)', [name, value])],
  [
    'a rollback to a savepoint',
    async (conn, name, value, use) => {
      await conn.query(`SET ${name} = ${value}; SAVEPOINT s; RESET ${name}`);
      await use();
      await conn.query('ROLLBACK TO s');
    },
  ],
])('a setting that came by %s', (_, change) => {
  test.each([
    ['array_nulls', 'off', () => new Thing({ list: [1, null] }).save()],
    ['array_nulls', 'off', () => Thing.insertMany([{ name: 'a' }, { name: null }])],
    ['array_nulls', 'off', () => Thing.copyFrom([{ list: [null] }])],
    ['array_nulls', 'off', () => SQL.query('SELECT $1::text[]', [[null]])],
    ['extra_float_digits', '0', () => Thing.find()],
    ['extra_float_digits', '0', () => SQL.rows('SELECT 0.1::float8')],
    ['extra_float_digits', '0', () => collect(SQL.streamRows('SELECT 0.1::float8'))],
  ])('is noticed, and so is its end (%s, %#)', async (name, value, use) => {
    await use();
    await expect(SQL.transaction(async (conn) => (await change(conn, name, value, use), use()))).rejects.toThrow(
      `${name} = '${value}'`,
    );
    await use();
  });
});

test('a write whose result shows a setting that the server had not announced says that it may stand', async () => {
  const pool = db.newPool({ max: 1 });
  await Thing.find(pool);
  await pool.query(`SELECT set_config('extra_float_digits', '0', false)`);
  expect(await rejection(new Thing(pool).save())).toMatchObject({ name: 'SessionSettingError', outcomeUnknown: true });
  expect([(await rejection(new Thing(pool).save())).outcomeUnknown, await Thing.count()]).toEqual([undefined, 1]);
});

describe('a statement for one row shows extra_float_digits in that row', () => {
  const fields = {
    id: { type: 'integer', primaryKey: true },
    value: { type: 'double' },
    parentId: { type: 'integer' },
  };
  class Gauge extends SQL.Model {
    static table = 'gauges';
    static fields = fields;
    static relations = { parent: SQL.belongsTo(() => Gauge, 'parentId') };
  }
  const exact = 0.1 + 0.2;
  const setUp = () =>
    db.observe(`DROP TABLE IF EXISTS gauges; CREATE TABLE gauges (id int PRIMARY KEY, value float8, parent_id int);
      INSERT INTO gauges VALUES (1, ${exact}, 1)`);

  test.each([
    ['a lookup', async () => (await Gauge.findByPk(1)).value],
    ['a bare value', () => Gauge.findByPk(1, { returns: 'value' })],
    ['an include', async () => (await Gauge.findByPk(1, { returns: ['id'], include: { parent: true } })).parent.value],
    [
      'a total',
      () => Gauge.findByPk(1, { computed: { v: { over: 'parent', value: SQL.max('value') } }, returns: 'v' }),
    ],
    ['a locked row', async () => (await Gauge.findByPk(1, { lock: 'update', include: { parent: true } })).value],
    [
      'a load',
      async () => {
        const gauge = new Gauge({ id: 1 });
        await gauge.load();
        return gauge.value;
      },
    ],
    [
      'an upsert',
      async () =>
        (await Gauge.create({ id: 1, parentId: 1 }, { onConflict: { target: 'id', update: ['parentId'] } })).value,
    ],
  ])('%s', async (_, read) => {
    await setUp();
    for (const digits of ['0', '-3']) {
      const lossy = SQL.transaction(async (conn) => {
        expect(await read()).toBe(exact);
        await conn.query(`SELECT set_config('extra_float_digits', $1, true)`, [digits]);
        expect(await Gauge.findByPk(2)).toBe(null);
        await read();
      });
      await expect(lossy).rejects.toThrow(`extra_float_digits = '${digits}'`);
    }
  });

  test('a trigger that runs after the row was made cannot hide it', async () => {
    await setUp();
    await db.observe(`CREATE OR REPLACE FUNCTION blur() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN PERFORM set_config('extra_float_digits', '0', true); RETURN NULL; END $$;
      CREATE TRIGGER blur AFTER UPDATE ON gauges FOR EACH ROW EXECUTE FUNCTION blur()`);
    const gauge = await Gauge.findByPk(1);
    await expect(gauge.set({ parentId: null }).save()).rejects.toThrow(SQL.SessionSettingError);
    expect(gauge.value).toBe(exact);
  });

  test('short decimals are read as Number reads them, alone and in an include (seeded)', async () => {
    await setUp();
    await db.observe(`SELECT setseed(0.5); INSERT INTO gauges
      SELECT n, round((random() * 10 ^ (n % 16) * (1 - n % 7 / 6 * 2))::numeric, n % 13), n FROM generate_series(2, 3000) n`);
    const expected = (await db.observe('SELECT value::text FROM gauges ORDER BY id')).map(({ value }) => Number(value));
    const gauges = await Gauge.find({}, { include: { parent: true } });
    expect(gauges.map(({ parent }) => parent.value)).toEqual(expected);
    expect((await Gauge.find()).map(({ value }) => value)).toEqual(expected);
  });
});

describe('the JSON of a Date in a record', () => {
  const Moment = class extends SQL.Record {
    static table = 'moments';
    static fields = { at: { type: 'timestamptz' } };
  };
  const agrees = (at) => void expect(JSON.stringify(new Moment({ at }))).toBe(JSON.stringify({ at }));

  test('is that of any Date (seeded)', () => {
    for (let day = -800; day < 800; day++) for (const ms of [-1, 0]) agrees(new Date(Date.UTC(2000, 0, day) + ms));
    for (let year = 990; year < 10_010; year++) for (const ms of [-1, 0]) agrees(new Date(Date.UTC(year, 0) + ms));
    const dates = fc.oneof(fc.date(), fc.date({ min: new Date('1000-01-01'), max: new Date('9999-12-31') }));
    fc.assert(fc.property(dates, agrees), { seed: 26, numRuns: 3000 });
  });

  test('is the application’s where it has its own, and a replacer sees a Date', () => {
    const moment = new Moment({ at: new Date(5) });
    function marking(key, value) {
      return this[key] instanceof Date ? { date: value } : value;
    }
    expect(JSON.stringify(moment, marking)).toBe('{"at":{"date":"1970-01-01T00:00:00.005Z"}}');
    expect(moment.toJSON()).toStrictEqual({ at: new Date(5) });
    for (const method of ['toJSON', 'toISOString']) {
      const spy = vi.spyOn(Date.prototype, method).mockReturnValue('own');
      const json = JSON.stringify(moment);
      spy.mockRestore();
      expect(json).toBe('{"at":"own"}');
    }
  });
});

test.each([
  ['a find', () => Thing.find()],
  ['hand-written SQL', () => SQL.rows('SELECT 0.1::float8')],
])('%s goes by the float digits of its own place in a batch', async (_, read) => {
  const { id } = (await Thing.insertMany([{ ratio: 0.1 + 0.2 }]))[0];
  const set = (digits) => SQL.rows(`SELECT set_config('extra_float_digits', '${digits}', true)`);
  const together = () => Promise.all([Thing.findByPk(id), set(0), read(), set(1)]);
  await expect(SQL.transaction(together)).rejects.toThrow(SQL.SessionSettingError);
});

test('LOCK and SET through SQL.rows leave the snapshot for later', async () => {
  await Thing.count();
  const isolation = await SQL.transaction(async () => {
    await SQL.rows('LOCK things IN ACCESS SHARE MODE');
    await SQL.rows("SET LOCAL lock_timeout = '1s'");
    await SQL.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
    return await SQL.oneRow('SHOW transaction_isolation');
  });
  expect(isolation).toEqual({ transactionIsolation: 'serializable' });
});
