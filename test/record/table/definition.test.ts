import { inspect } from 'node:util';
import SQL from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { addMember, idField, Member, recordClass, threeMembers, useClub } from '../../support/club.js';

const db = useClub(
  threeMembers,
  `CREATE SCHEMA "my club"; CREATE TABLE "my club"."odd ""table""" ("zip code" text, "a'\\b" int); CREATE TABLE log (line text);`,
);
const text = { type: SQL.type.text };

test.each([
  ['t', { data: text }, {}, /data would hide.*dataValue: \{ name: 'data'/],
  ['t', { then: text }, {}, /then would hide/],
  ['t', { toString: text }, {}, /toString would hide/],
  ['t', { a: { type: 'string' } }, {}, /type must be one of/],
  ['t', { a: { ...text, primarykey: true } }, {}, /unknown option "primarykey"/],
  ['t', { a: { ...text, as: 'number' } }, {}, /on a bigint/],
  ['t', { aB: text, a_b: text }, {}, /two fields for the column/],
  ['t', { a: text }, { privateFields: ['pasword'] }, /names no field in privateFields: pasword/],
  ['t', { a: text }, { primaryKeyFields: ['b'] }, /primaryKeyFields/],
  ['t', { a: text }, { versionField: 'a' }, /versionField/],
  ['t', { a: text }, { relations: { a: SQL.hasMany(() => Member, 'id') } }, /both a field and a relation/],
  ['t', {}, {}, /static fields/],
  [undefined, { a: text }, {}, /static table/],
])('definition %# is refused', async (table, fields, statics, message) => {
  const Class = recordClass(table, fields, statics);
  expect(() => new Class()).toThrow(SQL.DefinitionError);
  await expect(Class.find()).rejects.toThrow(message);
});

test('any table, column and key names work', async () => {
  const fields = { 'zip code': text, '"]; throw 1 //\u2028': { type: 'integer', name: "a'\\b" } };
  const Odd = recordClass('odd "table"', fields, { schema: 'my club' });
  const values = { 'zip code': 'x', '"]; throw 1 //\u2028': 1 };
  await new Odd(values).save();
  expect({ ...(await Odd.findOne(values)) }).toEqual(values);
});

test('a class without a key reads and inserts, and no more', async () => {
  const Log = recordClass('log', { line: text });
  await new Log({ line: 'a' }).save();
  const [entry] = await Log.find();
  await expect(entry.set('line', 'b').save()).rejects.toThrow('no primary key');
  await expect(entry.delete()).rejects.toThrow('no primary key');
  await expect(Log.findByPk(1)).rejects.toThrow(SQL.UsageError);
  expect(await Log.updateWhere({ line: 'a' }, { line: 'b' })).toBe(1);
});

test('a read-only class refuses every write', async () => {
  const View = recordClass('members', { id: idField, email: text }, { readOnly: true });
  const record = await View.findByPk(1);
  const writes = [
    record.set('email', 'x').save(),
    record.delete(),
    View.deleteByPk(1),
    View.insertMany([{}]),
    View.copyFrom([{}]),
    View.updateWhere({ id: 1 }, { email: 'x' }),
    View.deleteWhere({ id: 1 }),
  ];
  await Promise.all(writes.map((write) => expect(write).rejects.toThrow(SQL.ReadOnlyError)));
});

describe('subclasses', () => {
  test('keep their methods, class fields and private members on found records', async () => {
    class Greeter extends Member {
      #greeting = 'hi';
      seen = [];
      constructor(...args) {
        super(...args);
        this.role ??= 'guest';
      }
      greet() {
        return `${this.#greeting} ${this.email}`;
      }
    }
    const ann = await Greeter.findByPk(1);
    expect([ann instanceof Greeter, ann.greet(), ann.seen, ann.role]).toEqual([true, 'hi ann', [], 'reader']);
    expect(ann.data()).not.toHaveProperty('seen');
    expect(new Greeter({ email: 'x' }).role).toBe('guest');
    expect((await Member.findByPk(1)).constructor).toBe(Member);
  });

  test('a class field, getter or method that shadows a column is an error', async () => {
    const shadows = [
      class extends Member {
        age;
      },
      class extends Member {
        age = 1;
      },
      class extends Member {
        secret = '';
      },
      class extends Member {
        get age() {
          return 1;
        }
      },
      class extends Member {
        age() {}
      },
    ];
    for (const Shadow of shadows) {
      expect(() => new Shadow({ age: 5 })).toThrow(SQL.DefinitionError);
      await expect(Shadow.findByPk(1)).rejects.toThrow(/\.(age|secret) /);
    }
  });

  test('add to the private fields of their parent', async () => {
    class Discreet extends Member {
      static privateFields = ['age'];
    }
    expect(Object.keys((await Discreet.findByPk(1)).data())).not.toEqual(
      expect.arrayContaining([expect.stringMatching(/age|secret/)]),
    );
    expect((await Member.findByPk(1)).data().age).toBe(30);
  });
});

describe('values', () => {
  test('private fields read and write, and stay out of every dump', async () => {
    const ann = await Member.findByPk(1);
    expect([ann.secret, ann.get('secret'), ann.data({ includePrivate: true }).secret]).toEqual(['s1', 's1', 's1']);
    const objects = await Member.find({}, { output: SQL.outputType.object });
    const dumps = [
      ann,
      { ...ann },
      ann.data(),
      ann.data({ fields: ['secret'] }),
      objects,
      new Member({ secret: 's1' }),
    ];
    expect(JSON.stringify(dumps) + inspect(dumps, { depth: 9 })).not.toContain('s1');
    expect({ ...ann }).toEqual(ann.data());
    ann.secret = 'new';
    await ann.save();
    expect(await db.observe('SELECT secret FROM members WHERE id = 1')).toEqual([{ secret: 'new' }]);
  });

  test('data picks fields', async () => {
    const Draft = recordClass('t', {
      a: text,
      b: { ...text, defaultValue: () => 'x' },
      c: { ...text, defaultValue: SQL.valueNow },
    });
    const draft = new Draft({ a: null });
    expect(draft.data()).toStrictEqual({ a: null, b: undefined, c: undefined });
    expect(draft.data({ onlySet: true })).toStrictEqual({ a: null });
    expect(draft.data({ onlySet: true, includeDefaults: true })).toStrictEqual({ a: null, b: 'x' });
    const ann = (await Member.findByPk(1)).set('age', 31);
    expect(ann.data({ onlyDirty: true })).toStrictEqual({ age: 31 });
    expect(ann.data({ fields: ['email'] })).toStrictEqual({ email: 'ann' });
  });

  test('unknown keys are errors', () => {
    const member = new Member();
    for (const use of [
      () => new Member({ mail: 1 }),
      () => member.get('x'),
      () => member.set('x', 1),
      () => member.isFieldDirty('x'),
    ]) {
      expect(use).toThrow(SQL.FieldNotFoundError);
    }
  });

  test('restore takes data back from a JSON cache', async () => {
    const ann = await Member.findByPk(1);
    const copy = new Member().restore(JSON.parse(JSON.stringify(ann)));
    expect([copy.isLoaded, copy.isDirty(), copy.data()]).toEqual([true, false, ann.data()]);
    await copy.set('age', 31).save();
    expect(await db.observe(`SELECT age, secret FROM members WHERE joined_at = '2024-01-01 10:00:00.123456Z'`)).toEqual(
      [{ age: 31, secret: 's1' }],
    );
    const fresh = new Member();
    expect(() => fresh.restore({ id: 1, age: 'old' })).toThrow('Member.age');
    expect([fresh.isLoaded, fresh.id]).toEqual([false, undefined]);
  });

  test('newFromDbRow makes a record that saves', async () => {
    await addMember('di');
    const [row] = await db.observe(`SELECT * FROM members WHERE email = 'ann'`);
    const ann = Member.newFromDbRow(row);
    expect(ann.data()).toEqual((await Member.findByPk(1)).data());
    expect([await ann.save(), await ann.set('age', 1).save()]).toEqual([false, true]);
  });
});
