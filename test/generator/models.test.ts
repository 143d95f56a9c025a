// The options that give all the models of a project their behaviour: timestamps and base.
import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { generate } from 'pgrecord/generator';
import { beforeEach, describe, expect, test } from 'vitest';
import { modelClass } from '../support/blog.js';
import { idField, recordClass } from '../support/club.js';
import { statementsOf, useDatabase } from '../support/database.js';
import { scratch } from '../support/files.js';
import { pgrecord, typeErrors } from '../support/processes.js';

const TYPES = { orders: 'timestamp(6)', lines: 'timestamptz', days: 'date' };
const db = useDatabase(`
  CREATE DOMAIN moment AS timestamptz;
  ${Object.entries(TYPES)
    .map(
      ([table, type]) => `CREATE TABLE ${table} (id serial PRIMARY KEY, name text UNIQUE, note text,
        created_at ${type} NOT NULL, updated_at ${type} NOT NULL);`,
    )
    .join('')}
  CREATE TABLE odds (name text, note text, created_at bigint, updated_at timestamptz[], seen_at moment, datecreated date,
    modified_at date GENERATED ALWAYS AS ('2020-01-01') STORED);
  CREATE VIEW recents AS SELECT name, note, created_at FROM orders;`);
beforeEach(() => db.pool.query('TRUNCATE orders, lines, days, odds RESTART IDENTITY'));

const timestamps = { created: 'created_at', updated: ['updated_at'] };
const OLD = '2001-02-03';

async function generated(options, files = {}) {
  const folder = scratch(files);
  const notes = [];
  const again = (more = {}) =>
    generate({ out: folder.path('models'), ownClasses: true, onNote: (note) => notes.push(note), ...options, ...more });
  await again();
  return { ...folder, again, notes, load: () => import(folder.path('models/index.ts')) };
}

/** For each row, whether its two times are `now` or `old`. */
async function stamps(table) {
  const age = (column) => `CASE WHEN ${column} > now() - interval '2 days' THEN 'now' ELSE 'old' END`;
  const text = `SELECT concat_ws(' ', name, ${age('created_at')}, ${age('updated_at')}) AS row FROM ${table} ORDER BY name`;
  return (await db.observe(text)).map(({ row }) => row);
}

describe('timestamps', () => {
  test.each([
    ['Order', 'orders'],
    ['Line', 'lines'],
    ['Day', 'days'],
  ])('every write of %s keeps them, beside an onInsert and an onUpdate of its own', async (name, table) => {
    const models = await (await generated({ timestamps })).load();
    class Own extends models[name] {
      static onInsert = { note: 'inserted' };
      static onUpdate = { note: 'updated' };
    }
    const onConflict = { target: 'name', update: ['name'] };
    await new Own({ name: 'a' }).save();
    await Own.create(createInput(Own, { fields: ['name', 'createdAt', 'updatedAt'] }).parse({ name: 'b' }));
    await Own.insertMany([{ name: 'c' }, { name: 'd' }]);
    await Own.copyFrom([{ name: 'e' }]);
    await Own.insertMany([{ name: 'f' }], { onConflict });
    expect(await stamps(table)).toEqual([...'abcdef'].map((row) => `${row} now now`));

    await db.pool.query(`UPDATE ${table} SET created_at = '${OLD}', updated_at = '${OLD}'`);
    const [a, f] = await Own.find({ name: ['a', 'f'] }, { orderBy: 'name' });
    await a.set({ name: 'a2' }).save();
    await Own.updateWhere({ name: 'b' }, { name: 'b2' });
    await Own.insertMany([{ name: 'c' }], { onConflict });
    await Own.create({ name: 'd' }, { onConflict: { target: 'name', update: { name: 'd2' } } });
    await Own.create({ name: 'e' }, { onConflict: { target: 'name', keep: true } });
    expect(await statementsOf(() => f.set({ name: 'f' }).save())).toEqual([]);
    expect(await stamps(table)).toEqual([
      ...['a2 old now', 'b2 old now', 'c old now', 'd2 old now'],
      ...['e old old', 'f old old'],
    ]);
    expect([a.note, f.note, a.isDirty()]).toEqual(['updated', 'inserted', false]);
  });

  test("a value in the write wins, and so does the class's entry for that field", async () => {
    const { Line } = await (await generated({ timestamps })).load();
    class Own extends Line {
      static onInsert = { createdAt: OLD };
      static onUpdate = { updatedAt: ({ note }) => (note ? undefined : OLD) };
    }
    await Line.create({ name: 'a', createdAt: OLD });
    await (await Line.create({ name: 'b' })).set({ updatedAt: OLD }).save();
    await (await Own.create({ name: 'c' })).set({ name: 'c2' }).save();
    await (await Own.create({ name: 'd', updatedAt: OLD })).set({ note: 'quietly' }).save();
    expect(await stamps('lines')).toEqual(['a old now', 'b now old', 'c2 old old', 'd old old']);
  });

  test('a column that cannot be one is left alone, with a note', async () => {
    const { notes, load } = await generated({
      timestamps: { created: 'created_at', updated: ['updated_at', 'modified_at', 'odds.seen_at'] },
    });
    expect(notes).toEqual([
      'timestamps does not set odds.created_at (of type bigint), odds.updated_at (of type timestamp with time zone[]), ' +
        'odds.modified_at (generated), recents.created_at (in a view). ' +
        'It needs a timestamp or date column that can be written.',
    ]);
    const { Odd } = await load();
    expect(await Odd.create({})).toMatchObject({ createdAt: null, updatedAt: null, seenAt: expect.any(Date) });
  });

  test('init proposes them, and then nothing is said to be unfilled', async () => {
    const { dir, read } = scratch();
    expect((await pgrecord(db.url, ['init', '--exclude', 'recents'], { cwd: dir })).stdout).toContain(
      'Check the timestamps',
    );
    expect(JSON.parse(read('pgrecord.config.json')).generate.timestamps).toEqual({
      created: ['created_at', 'datecreated'],
      updated: 'updated_at',
    });
    const { code, stderr } = await pgrecord(db.url, ['generate'], { cwd: dir });
    expect([code, stderr.includes('Nothing')]).toEqual([0, false]);
    expect((await generated({})).notes).toContainEqual(expect.stringMatching(/^Nothing keeps up.*"timestamps"/));
  });

  test('an updateValue that could not apply is refused', async () => {
    const fields = (more) => ({ id: idField, note: { type: 'text', updateValue: () => 'x', ...more } });
    await expect(recordClass('lines', fields()).find()).rejects.toThrow('needs to extend SQL.Model');
    await expect(modelClass('lines', fields({ generated: true })).find()).rejects.toThrow('updateValue cannot set it');
    await expect(
      modelClass('lines', fields()).insertMany([{ id: 1 }], { onConflict: { update: ['id'] } }),
    ).rejects.toThrow('its updateValue is a function');
  });
});

describe('base', () => {
  // It has the name of a generated class, and its module is found from the folder of the user's classes.
  const base = 'OrderRecord from ./base.js';
  const BASE = `import SQL from 'pgrecord';
    export abstract class OrderRecord extends SQL.Model {
      static shown = SQL.scope({ name: SQL.notEqual('hidden') });
      static validators = { name: (name: string) => name !== '' || 'is empty' };
      static onUpdate = { note: 'updated' };
      static label() { return this.name.toLowerCase(); }
      describe() { return \`a \${this.constructor.name}\`; }
    }`;

  test('its statics and methods hold for every class, beside the timestamps', async () => {
    const { path, again, load } = await generated(
      { base, timestamps },
      {
        'models/base.ts': BASE,
        'use.ts': `import { createInput } from 'pgrecord/filter';
          import { is } from '../../test/typing/is.js';
          import { Order, Recent } from './models/index.js';
          const order = await Order.create(createInput(Order, { fields: ['createdAt', 'updatedAt'] }).parse({}));
          is<Date>()(order.updatedAt); is<string>()(order.describe()); is<string>()(Recent.label());
          await Order.find({}, { unscoped: 'shown' });
          export class Own extends Order {
            static override validators = { ...Order.validators, note: () => true };
            static onInsert = { note: 'new' };
          }
          await Own.create({});
          // @ts-expect-error no such scope
          await Order.find({}, { unscoped: 'label' });`,
      },
    );
    expect(await typeErrors([path('use.ts')])).toBe('');
    expect((await again({ check: true })).changes).toEqual([]);

    const { Order, Recent } = await load();
    const [order] = await Order.insertMany([{ name: 'a', updatedAt: OLD }, { name: 'hidden' }]);
    await order.set({ name: 'b' }).save();
    expect([order.describe(), order.note, Recent.label(), await Recent.count()]).toEqual([
      'a Order',
      'updated',
      'recent',
      1,
    ]);
    expect(await stamps('orders')).toEqual(['b now now', 'hidden now now']);
    await expect(Order.create({ name: '' })).rejects.toThrow(SQL.ValidationError);
  });

  test('the project file takes it, with a path from the working directory', async () => {
    const { dir, read } = scratch({
      'lib/base.ts': BASE,
      'pgrecord.config.json': JSON.stringify({ generate: { out: 'models', base: 'OrderRecord from ./lib/base.js' } }),
    });
    expect((await pgrecord(db.url, ['generate'], { cwd: dir })).code).toBe(0);
    expect(read('models/generated/day.ts')).toMatch(/from '..\/..\/lib\/base.js';[^]*DayRecord extends OrderRecord/);
  });
});

test('a name in skip that matches nothing is a note', async () => {
  const { notes, load } = await generated({ skip: ['lines.dropped', 'lines.note'] });
  expect(notes).toContainEqual(expect.stringContaining('There is no column "lines.dropped" to skip'));
  expect(Object.keys((await load()).Line.fields)).toEqual(['id', 'name', 'createdAt', 'updatedAt']);
});

test.each([
  [{ timestamps: true }, 'timestamps: expected an options object'],
  [{ timestamps: { update: 'updated_at' } }, 'unknown option "update"'],
  [{ timestamps: { created: [1] } }, 'created must be the name of a column or a list of them'],
  [{ timestamps: { created: 'craeted_at' } }, 'There is no column "craeted_at"'],
  [{ timestamps, ownClasses: false }, 'timestamps is for models'],
  [{ base: 'App from app', ownClasses: false }, 'base is for models'],
  [{ base: 'App from ../nope.js' }, 'base: there is no module ../nope.js'],
  ...['App', '', '../base.js', 'mix(App) from app', 'default from app', 5].map((base) => [
    { base },
    'base: expected an entry such as "AppModel from ../base.js"',
  ]),
])('%j is refused, and nothing is written', async (options, message) => {
  const { path, list } = scratch();
  await expect(generate({ out: path('models'), ownClasses: true, ...options })).rejects.toThrow(message);
  expect(list()).toEqual([]);
});
