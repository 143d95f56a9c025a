import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { rejection } from '../../support/async.js';
import { idField, recordClass } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

const db = useDatabase();
const fields = {
  id: { type: 'integer', primaryKey: true, generated: true },
  name: { type: 'text' },
  gone: { type: 'boolean' },
  version: { type: 'integer' },
};
let tables = 0;

/** A class for a new table with one row. `$t` in the SQL is its name, and `body` that of a trigger function `$t()`. */
async function tableWith(sql, body = '', statics = {}) {
  const name = `t${++tables}`;
  const script = `CREATE TABLE $t (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text, gone boolean, version int DEFAULT 1);
    INSERT INTO $t (name) VALUES ('first');
    CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${body} RETURN NULL; END'; ${sql}`;
  await db.observe(script.replaceAll('$t', name));
  return recordClass(name, fields, statics);
}
const unknown = { outcomeUnknown: true, message: expect.stringContaining('may have been stored') };

test.each([
  ['a trigger', 'CREATE TRIGGER t BEFORE DELETE ON $t FOR EACH ROW EXECUTE FUNCTION $t()', {}],
  [
    'a trigger, under a version',
    'CREATE TRIGGER t BEFORE DELETE ON $t FOR EACH ROW EXECUTE FUNCTION $t()',
    { versionField: 'version' },
  ],
  ['a rule', 'CREATE RULE r AS ON DELETE TO $t DO INSTEAD UPDATE $t SET gone = true WHERE id = OLD.id', {}],
])('a record whose row %s marks in place of deleting it stays loaded', async (_, sql, statics) => {
  const Class = await tableWith(sql, 'UPDATE $t SET gone = true WHERE id = OLD.id;', statics);
  const record = await Class.findByPk(1);
  expect([await record.delete(), record.isLoaded, await Class.deleteByPk(1)]).toEqual([false, true, false]);
  await record.set('name', 'edited').save();
  expect(await Class.find()).toMatchObject([{ name: 'edited', gone: true }]);
});

test('an insert that a trigger routes to a child says that it may stand, and bulk writes undo it', async () => {
  const Class = await tableWith(
    'CREATE TABLE $t_child () INHERITS ($t); CREATE TRIGGER t BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t()',
    'INSERT INTO $t_child SELECT NEW.*;',
  );
  expect(await rejection(new Class({ name: 'routed' }).save())).toMatchObject({ name: 'StaleRecordError', ...unknown });
  for (const error of [await rejection(Class.insertMany([{}])), await rejection(Class.copyFrom([{}]))])
    expect([error.name, error.outcomeUnknown]).toEqual(['StaleRecordError', undefined]);
  expect(await Class.count()).toBe(2);
});

test('a write that reaches rows of inheriting tables says that it may stand', async () => {
  const Class = await tableWith('CREATE TABLE $t_child () INHERITS ($t); INSERT INTO $t_child (id) VALUES (1)');
  const [record] = await Class.find();
  for (const write of [() => record.set('name', 'both').save(), () => record.delete()])
    expect(await rejection(write())).toMatchObject({ name: 'MultipleRowsError', ...unknown });
});

test('an update that a trigger skips may stand, and one of a row that is gone does not', async () => {
  const Class = await tableWith('CREATE TRIGGER t BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION $t()');
  const record = (await Class.findByPk(1)).set('name', 'x');
  expect(await rejection(record.save())).toMatchObject({ name: 'StaleRecordError', ...unknown });
  await Class.deleteByPk(1);
  expect((await rejection(record.save())).outcomeUnknown).toBeUndefined();
});

test('a write whose result cannot be read says that it may stand, and a read does not', async () => {
  const { table } = await tableWith('');
  const Wrong = recordClass(table, { id: idField, name: { type: 'integer' }, gone: { type: 'boolean' } });
  const writes = [
    () => Wrong.updateWhere({ id: 1 }, { gone: true }, { returns: 'name' }),
    async () => (await Wrong.findByPk(1, { returns: ['id'], output: 'record' })).set('gone', false).save(),
    () => Wrong.findBySql(`UPDATE ${table} SET gone = true RETURNING *`),
    () => SQL.rows(`UPDATE ${table} SET gone = true RETURNING id, id`),
    () => SQL.oneRow(`INSERT INTO ${table} (name) VALUES ('a'), ('b') RETURNING id`),
    () => SQL.oneRow(`WITH changed AS (UPDATE ${table} SET gone = true RETURNING id) SELECT * FROM changed`),
  ];
  for (const write of writes) expect(await rejection(write())).toMatchObject(unknown);
  for (const read of [
    () => Wrong.find(),
    () => Wrong.findBySql(`SELECT * FROM ${table}`),
    () => SQL.oneRow(`TABLE ${table}`),
  ])
    expect((await rejection(read())).outcomeUnknown).toBeUndefined();
});

test('returns: [] inserts under a policy that allows nothing else', async () => {
  const role = `${db.name}_writer`;
  const Class = await tableWith(`CREATE ROLE ${role}; GRANT INSERT ON $t TO ${role};
    ALTER TABLE $t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON $t FOR INSERT WITH CHECK (true)`);
  const insert = (rows, options) => SQL.transaction(() => Class.insertMany(rows, options), { settings: { role } });
  expect((await rejection(insert([{ name: 'a' }]))).code).toBe('42501');
  expect(await insert([{ name: 'a' }], { returns: [] })).toBe(1);
  expect(await insert([{ name: 'b' }, { name: 'c' }], { returns: [], onConflict: 'ignore' })).toBe(2);
  expect(await Class.count()).toBe(4);
});
