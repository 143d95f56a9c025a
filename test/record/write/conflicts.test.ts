// Upserts that give a stored row as it is: `keep`, `where`, and `save` of a new record.
import SQL, { sql } from 'pgrecord';
import { beginTest } from 'pgrecord/testing';
import { beforeEach, describe, expect, test } from 'vitest';
import { range, rejection } from '../../support/async.js';
import { modelClass, rolledBack } from '../../support/blog.js';
import { idField } from '../../support/club.js';
import { useDatabase } from '../../support/database.js';

const db = useDatabase(`CREATE EXTENSION btree_gist;
  CREATE FUNCTION trim_name() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.name = btrim(NEW.name); RETURN NEW; END';
  CREATE TABLE bookings (id serial PRIMARY KEY, room int, during int4range, EXCLUDE USING gist (room WITH =, during WITH &&))`);
const fields = {
  id: idField,
  org: { type: 'integer' },
  name: { type: 'text' },
  n: { type: 'integer' },
  gone: { type: 'boolean' },
};
const Tag = modelClass('tags', fields);
const stored = () => db.observe('SELECT id, name, n, xmin::text FROM tags ORDER BY id');

async function withTable(more) {
  await db.pool.query(`DROP TABLE IF EXISTS tags;
    CREATE TABLE tags (id serial PRIMARY KEY, org int DEFAULT 7, name text, n int, gone boolean);
    INSERT INTO tags (name, n) VALUES ('a', 1), ('b', 2); ${more}`);
}

describe.each([
  ['a field', 'CREATE UNIQUE INDEX ON tags (name)', 'name', (name) => name],
  ['a field with a default', 'CREATE UNIQUE INDEX ON tags (org, name)', ['org', 'name'], (name) => name],
  ['an expression', 'CREATE UNIQUE INDEX ON tags (lower(name))', sql`(lower(name))`, (name) => name.toUpperCase()],
  ['a constraint', 'ALTER TABLE tags ADD CONSTRAINT one UNIQUE (name)', sql`ON CONSTRAINT one`, (name) => name],
  ['a value in SQL', 'CREATE UNIQUE INDEX ON tags (name)', 'name', (name) => sql`lower(${name})`],
  [
    'a partial index',
    `INSERT INTO tags VALUES (-1, 7, 'a', 0, true), (-2, 7, 'c', 0, true); CREATE UNIQUE INDEX ON tags (name) WHERE gone IS NULL`,
    sql`(name) WHERE gone IS NULL`,
    (name) => name,
  ],
  [
    'a field that a trigger changes',
    'CREATE UNIQUE INDEX ON tags (name); CREATE TRIGGER t BEFORE INSERT ON tags FOR EACH ROW EXECUTE FUNCTION trim_name()',
    'name',
    (name) => ` ${name}`,
  ],
])('with a target of %s', (_, schema, target, spell) => {
  beforeEach(() => withTable(schema));
  const keep = { onConflict: { target, keep: true } };
  const row = (name, n = 9) => ({ name: spell(name), n });

  test('save keeps the stored row untouched, takes its values and returns false', async () => {
    const before = await stored();
    const tag = new Tag(row('a'));
    expect({ saved: await tag.save(keep), isDirty: tag.isDirty(), ...tag }).toMatchObject({
      saved: false,
      isDirty: false,
      id: 1,
      name: 'a',
      n: 1,
    });
    expect(await stored()).toEqual(before);
    expect(await new Tag(row('c')).save(keep)).toBe(true);
  });

  test('insertMany gives a row for each, in order, also for a name twice', async () => {
    const tags = await Tag.insertMany([row('c', 3), row('b'), row('d', 4), row('c'), row('a'), row('b')], keep);
    expect(tags.map(({ n }) => n)).toEqual([3, 2, 4, 3, 1, 2]);
    expect(await Tag.insertMany([row('a'), row('e')], { ...keep, returns: [] })).toBe(1);
    expect(await Tag.count({ gone: null })).toBe(5);
  });

  test('racing callers all get the one row, in transactions too', async () => {
    const create = () => Tag.create(row('c'), keep);
    const tags = await Promise.all(
      range(12, (i) => (i % 2 ? create() : SQL.transaction(async () => (await Promise.all([create(), create()]))[1]))),
    );
    expect(new Set(tags.map(({ id }) => id)).size).toBe(1);
  });

  test('a kept row is not locked, and other writes of the transaction stay', async () => {
    await SQL.transaction(async () => {
      await Promise.all([Tag.create(row('a'), keep), Tag.create(row('x')), Tag.create(row('b'), keep)]);
      await db.observe('SELECT FROM tags FOR UPDATE NOWAIT');
    });
    expect(await Tag.count({ n: 9 })).toBe(1);
  });

  test('where updates the rows that meet it, and gives the others as they are', async () => {
    const onConflict = { target, update: ['n'], where: sql`n < excluded.n` };
    const tags = await Tag.insertMany([row('a', 2), row('c', 0), row('b', 2)], { onConflict });
    expect(tags.map(({ n }) => n)).toEqual([2, 0, 2]);
    const [stays, changes] = [new Tag(row('a', 1)), new Tag(row('b', 5))];
    expect({ stays: await stays.save({ onConflict }), changes: await changes.save({ onConflict }) }).toEqual({
      stays: false,
      changes: true,
    });
    expect({ stays: stays.n, changes: changes.id }).toEqual({ stays: 2, changes: 2 });
  });

  test('a row outside the scopes is an error', async () => {
    const Scoped = modelClass('tags', fields, { small: SQL.scope({ n: 1 }) });
    await expect(Scoped.create(row('b'), keep)).rejects.toThrow('outside the scopes');
    await expect(Scoped.insertMany([row('z'), row('b')], keep)).rejects.toThrow('outside the scopes');
    expect(await Tag.count({ n: 9 })).toBe(0);
  });

  test('it works under settings and inside a test', async () => {
    expect((await SQL.withSettings({ 'app.x': 1 }, () => Tag.create(row('a'), keep))).id).toBe(1);
    const { rollback } = await beginTest();
    const [made, found] = [await Tag.create(row('c'), keep), await Tag.create(row('c'), keep)];
    await rollback();
    expect(found.id).toBe(made.id);
  });
});

describe('keep', () => {
  beforeEach(() => withTable('CREATE UNIQUE INDEX ON tags (name)'));
  const keep = { onConflict: { target: 'name', keep: true } };

  test('inserts each row whose target is NULL', async () => {
    const tags = await Tag.insertMany([{ name: null, n: 5 }, { name: 'a' }, { name: null, n: 6 }], keep);
    expect(tags.map(({ n }) => n)).toEqual([5, 1, 6]);
  });

  test('gives a row while others delete it', async () => {
    let isDone = false;
    const deleting = (async () => {
      while (!isDone) await Tag.deleteWhere({ name: 'a' });
    })();
    const names = await Promise.all(
      range(3, async () => {
        const found = [];
        for (let i = 0; i < 60; i++) found.push((await Tag.create({ name: 'a' }, keep)).name);
        return found;
      }),
    ).finally(() => (isDone = true));
    await deleting;
    expect(new Set(names.flat())).toEqual(new Set(['a']));
  });

  test('leaves a kept record of insertMany loaded after a rollback', async () => {
    let tags;
    await rolledBack(async () => (tags = await Tag.insertMany([{ name: 'a' }, { name: 'c' }], keep)));
    expect(tags.map(({ isLoaded }) => isLoaded)).toEqual([true, false]);
  });

  test('does not show a row that a policy hides', async () => {
    const role = `${db.name}_reader`;
    await db.observe(`CREATE ROLE ${role}; GRANT ALL ON tags, tags_id_seq TO ${role};
      ALTER TABLE tags ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON tags USING (n IS DISTINCT FROM 1)`);
    await expect(SQL.withSettings({ role }, () => Tag.create({ name: 'a' }, keep))).rejects.toThrow('a policy hides');
  });

  test.each([
    ['ignore', 'would stand for no row'],
    [{ target: 'name', update: [] }, 'would stand for no row'],
    [{ target: 'name' }, 'needs update'],
    [{ target: 'name', keep: 'yes' }, 'true or false'],
    [{ target: 'name', keep: true, update: ['n'] }, 'neither update nor where'],
    [{ target: 'name', update: ['n'], where: undefined }, 'got undefined'],
  ])('create refuses %j', async (onConflict, message) => {
    await expect(Tag.create({ name: 'c' }, { onConflict })).rejects.toThrow(message);
  });

  test('is refused for a record that is stored', async () => {
    await expect((await Tag.findByPk(1)).set('n', 5).save(keep)).rejects.toThrow('is for a new record');
  });
});

describe.each([
  '',
  'CREATE TRIGGER t BEFORE UPDATE ON tags FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()',
])('where, with %j,', (trigger) => {
  beforeEach(() => withTable(`CREATE UNIQUE INDEX ON tags (name); ${trigger}`));

  test('says truly whether it wrote, while another session changes what it tests', async () => {
    let isDone = false;
    const toggling = (async () => {
      while (!isDone) await Tag.updateWhere({ name: 'a' }, { gone: sql`gone IS NOT TRUE` });
    })();
    const onConflict = { target: 'name', update: ['n'], where: { gone: true } };
    const wrong = [];
    for (let n = 10; n < 160; n++) {
      const saved = await new Tag({ name: 'a', n }).save({ onConflict }).catch(String);
      if (saved !== (await Tag.exists({ n }))) wrong.push({ n, saved });
    }
    isDone = true;
    await toggling;
    expect(wrong).toEqual([]);
  });

  test('sees the defaults of the new row', async () => {
    const onConflict = { target: 'name', update: ['n'], where: sql`org IS DISTINCT FROM excluded.org` };
    expect(
      await Tag.insertMany(
        [
          { name: 'a', n: 5 },
          { name: 'c', n: 5 },
        ],
        { onConflict, returns: 'n' },
      ),
    ).toEqual([1, 5]);
    expect(await new Tag({ name: 'a', n: 5 }).save({ onConflict })).toBe(false);
  });
});

test('an unchanged row with a NULL target is stored as given, under NULLS NOT DISTINCT', async ({ skip }) => {
  if ((await db.observe('SHOW server_version_num'))[0].server_version_num < 150000) skip();
  await withTable(`INSERT INTO tags (org, name, n) VALUES (NULL, 'a', 3), (NULL, NULL, 4);
    CREATE UNIQUE INDEX ON tags (org, name) NULLS NOT DISTINCT;
    CREATE TRIGGER t BEFORE UPDATE ON tags FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`);
  const { id, ...keyless } = fields;
  const rows = [
    { org: null, name: 'a', n: 3 },
    { org: null, name: 'new', n: 5 },
    { org: null, name: null, n: 4 },
    { org: 7, name: 'a', n: 1 },
  ];
  for (const Class of [Tag, modelClass('tags', keyless)]) {
    const onConflict = { target: ['org', 'name'], update: ['n'] };
    expect(await Class.insertMany(rows, { onConflict, returns: ['org', 'name', 'n'] })).toEqual(rows);
    expect(await new Class(rows[0]).save({ onConflict })).toBe(true);
  }
  expect(await Tag.count()).toBe(5);
});

test('an exclusion constraint has its own error, which names the fields', async () => {
  const Booking = modelClass('bookings', { id: idField, room: { type: 'integer' }, during: { type: 'other' } });
  await Booking.create({ room: 1, during: '[1,5)' });
  const error = await rejection(Booking.create({ room: 1, during: '[4,6)' }));
  expect(error).toBeInstanceOf(SQL.ExclusionViolationError);
  expect(error).toMatchObject({ code: '23P01', fields: ['room', 'during'] });
});
