import fc from 'fast-check';
import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range, rejection, sleep } from '../../support/async.js';
import { addMember, Book, idField, Loan, Member, recordClass, threeMembers, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

const db = useClub(
  `${threeMembers} INSERT INTO books (title) VALUES ('x');`,
  `CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql AS
     $$ BEGIN NEW.email = trim(NEW.email); RETURN CASE WHEN NEW.email <> 'skipped' THEN NEW END; END $$;
   CREATE TRIGGER tidy BEFORE INSERT OR UPDATE ON members FOR EACH ROW EXECUTE FUNCTION tidy();`,
);
const failure = new Error('roll back');
const rolledBack = (work) =>
  expect(SQL.transaction(async () => Promise.reject((await work(), failure)))).rejects.toBe(failure);

describe('insert', () => {
  test('takes defaults for unset fields, and the stored values back', async () => {
    const member = new Member({ email: ' di ', age: undefined });
    expect([member.isLoaded, member.isDirty(), await member.save()]).toEqual([false, true, true]);
    expect(member).toMatchObject({
      id: 4,
      email: 'di',
      role: 'reader',
      age: null,
      shout: 'DI',
      joinedAt: expect.any(Date),
    });
    expect([member.isLoaded, member.isDirty()]).toEqual([true, false]);
  });

  test('an explicit null beats both kinds of default', async () => {
    const member = new Member({ email: 'di', role: null });
    await member.save();
    expect(member.role).toBeNull();
    await expect(new Member({ email: 'ed', joinedAt: null }).save()).rejects.toThrow(SQL.NotNullViolationError);
  });

  test('with nothing set, and with a function as the default', async () => {
    await expect(new Book().save()).rejects.toThrow(SQL.NotNullViolationError);
    let count = 0;
    const Titled = recordClass('books', { id: idField, title: { type: 'text', defaultValue: () => `#${++count}` } });
    const books = [new Titled(), new Titled()];
    for (const book of books) await book.save();
    expect(books.map(({ title }) => title)).toEqual(['#1', '#2']);
  });

  test('a row that a trigger skips is an error', async () => {
    const member = new Member({ email: 'skipped' });
    await expect(member.save()).rejects.toThrow(SQL.StaleRecordError);
    expect(member.isLoaded).toBe(false);
  });

  test('a generated field cannot be written', async () => {
    await expect(new Member({ email: 'di', shout: 'X' }).save()).rejects.toThrow(SQL.ReadOnlyError);
    await expect((await Member.findByPk(1)).set('shout', 'X').save()).rejects.toThrow('Member.shout');
  });
});

describe('update', () => {
  test('writes only what changed, and nothing if nothing did', async () => {
    const ann = await Member.findByPk(1);
    Object.assign(ann, {
      age: 30,
      tags: ['a', 'b'],
      prefs: { size: 12, theme: { dark: true } },
      photo: Buffer.from([1, 2]),
      joinedAt: new Date(ann.joinedAt),
    });
    expect(await statementsOf(async () => expect(await ann.save()).toBe(false))).toEqual([]);
    await db.observe(`UPDATE members SET role = 'admin'`);
    ann.nickName = 'A';
    expect(await statementsOf(() => ann.save())).toEqual([
      expect.stringMatching(/^UPDATE "members" SET "handle" = \$1 WHERE "id" = \$2 RETURNING/),
    ]);
    expect([ann.role, ann.isDirty()]).toEqual(['admin', false]);
  });

  test.each([
    ['tags', (m) => m.tags.push('c')],
    ['prefs', (m) => (m.prefs.theme.dark = false)],
    ['joinedAt', (m) => m.joinedAt.setFullYear(2000)],
    ['photo', (m) => (m.photo[0] = 9)],
  ])('sees an edit in place of %s', async (key, edit) => {
    const ann = await Member.findByPk(1);
    edit(ann);
    const edited = structuredClone(ann[key]);
    expect([ann.isFieldDirty(key), ann.isFieldDirty('age'), await ann.save(), ann.isDirty()]).toEqual([
      true,
      false,
      true,
      false,
    ]);
    expect(structuredClone((await Member.findByPk(1))[key])).toEqual(edited);
  });

  test('an object held across a save is still the record’s', async () => {
    const ann = await Member.findByPk(1);
    const { tags, prefs, joinedAt } = ann;
    for (const n of [1, 2]) {
      tags.push(String(n));
      prefs.size = n;
      joinedAt.setUTCFullYear(2000 + n);
      await ann.save();
    }
    expect(await Member.findByPk(1)).toMatchObject({
      tags: ['a', 'b', '1', '2'],
      prefs: { size: 2 },
      joinedAt: new Date('2002-01-01T10:00:00.123Z'),
    });
  });

  test('a loaded Date that differs only in microseconds is a change', async () => {
    await db.observe(`UPDATE members SET joined_at = '2024-01-01 10:00:00.123Z' WHERE id = 2`);
    const [ann, bob] = await Member.find();
    ann.joinedAt = bob.joinedAt;
    expect(await ann.save()).toBe(true);
    expect(await Member.count({ joinedAt: bob.joinedAt })).toBe(2);
  });

  test('takes SQL as a value, and refuses undefined', async () => {
    const ann = await Member.findByPk(1);
    await ann
      .set('age', sql`age + ${2}`)
      .set('role', new SQL.Value('upper(role)'))
      .save();
    expect([ann.age, ann.role, ann.isDirty()]).toEqual([32, 'READER', false]);
    await expect(ann.set('age', undefined).save()).rejects.toThrow('Member.age: the value is undefined');
  });

  test('finds its row by the key as loaded', async () => {
    const loan = new Loan({ memberId: 1, bookId: 1 });
    await loan.save();
    await loan.set('memberId', 2).save();
    expect(await db.observe('SELECT member_id FROM loans')).toEqual([{ member_id: 2 }]);
  });

  test('a vanished row is an error, and the edit is kept', async () => {
    const ann = await Member.findByPk(1);
    await Member.deleteByPk(1);
    await expect(ann.set('age', 1).save()).rejects.toThrow(SQL.StaleRecordError);
    expect(ann.isFieldDirty('age')).toBe(true);
  });

  test('optimistic locking', async () => {
    const [mine, theirs] = [await Book.findByPk(1), await Book.findByPk(1)];
    await theirs.set('title', 'theirs').save();
    expect(theirs.version).toBe(2);
    await expect(mine.set('title', 'mine').save()).rejects.toThrow(SQL.StaleRecordError);
    await expect(mine.delete()).rejects.toThrow(SQL.StaleRecordError);
    await mine.load();
    await expect(mine.set('version', 1).set('title', 'from an old form').save()).rejects.toThrow(SQL.StaleRecordError);
    await Book.updateWhere({ id: 1 }, { title: 'bulk' });
    await expect(theirs.set('title', 'late').save()).rejects.toThrow(SQL.StaleRecordError);
    expect(await db.observe('SELECT title, version FROM books')).toEqual([{ title: 'bulk', version: 3 }]);
  });
});

describe.each([
  ['on the pool', (work) => work()],
  ['in a transaction', SQL.transaction],
])('concurrency %s', (_, around) => {
  test('edits made during a save survive and stay dirty', () =>
    around(async () => {
      const ann = await Member.findByPk(1);
      ann.age = 31;
      ann.tags.push('sent');
      const saving = ann.save();
      ann.age = 30;
      ann.tags.push('late');
      ann.prefs.size = 1;
      await saving;
      expect(ann.data({ onlyDirty: true })).toEqual({
        age: 30,
        tags: ['a', 'b', 'sent', 'late'],
        prefs: { theme: { dark: true }, size: 1 },
      });
      await ann.save();
      expect((await Member.findByPk(1)).data()).toEqual(ann.data());
    }));

  test('overlapping saves of a new record insert once', async () => {
    const member = new Member({ email: 'di' });
    const results = await around(() => Promise.all([member.save(), member.set('age', 5).save(), member.save()]));
    expect(results).toEqual([true, true, false]);
    expect(await db.observe(`SELECT age FROM members WHERE email = 'di'`)).toEqual([{ age: 5 }]);
  });

  test('a save beside a savepoint that saves the same record does not deadlock', async () => {
    const member = new Member({ email: 'di' });
    const inSavepoint = () => SQL.transaction(async () => (await sleep(10), member.set('age', 5).save()));
    await around(() => Promise.all([SQL.query('SELECT 1'), inSavepoint(), member.save()]));
    expect(await db.observe(`SELECT age FROM members WHERE email = 'di'`)).toEqual([{ age: 5 }]);
  });
});

describe('load and delete', () => {
  test('load goes by the fields set, then by key, or by a condition', async () => {
    const member = new Member({ email: 'ann', tags: ['a', 'b'] });
    expect([await member.load(), member.id, member.isLoaded]).toEqual([true, 1, true]);
    expect([await member.set('email', 'edit').load(), member.email]).toEqual([true, 'ann']);
    expect([await member.load({ age: 17 }), member.id]).toEqual([true, 2]);
    expect([await member.set('age', 1).load({ age: 99 }), member.id, member.age]).toEqual([false, 2, 1]);
    await expect(new Member({ role: 'reader' }).load()).rejects.toThrow(SQL.MultipleRowsError);
    await expect(new Member().load()).rejects.toThrow(SQL.WhereParserError);
    await expect(new Member({ id: [1, 2] }).load()).rejects.toThrow(SQL.InvalidValueError);
  });

  test('delete keeps the values, and saving inserts again', async () => {
    const ann = await Member.findByPk(1);
    const before = ann.data();
    expect([await ann.delete(), ann.isLoaded, ann.data(), await ann.delete()]).toEqual([true, false, before, false]);
    await ann.save();
    expect((await Member.findByPk(1)).data()).toEqual(before);
    await expect(new Member({ email: 'ann' }).delete()).rejects.toThrow('Member.id');
  });
});

describe('after a rollback', () => {
  test('an inserted record is unsaved again', async () => {
    const member = new Member({ email: 'di' });
    await rolledBack(async () => (await member.save(), member.set('age', 5).save()));
    expect([member.isLoaded, { ...member }]).toStrictEqual([false, { email: 'di', age: 5 }]);
    await member.save();
    expect(await db.observe(`SELECT age FROM members WHERE email = 'di'`)).toEqual([{ age: 5 }]);
  });

  test('an updated record is dirty again, with its old version', async () => {
    const book = await Book.findByPk(1);
    await rolledBack(async () => (await book.set('title', sql`title || '!'`).save(), book.load()));
    expect([book.version, await book.save(), book.title, book.version]).toEqual([1, true, 'x!', 2]);
  });

  test('a deleted record is loaded again, and a merely loaded one stays so', async () => {
    const [ann, bob] = [await Member.findByPk(1), new Member({ id: 2 })];
    await rolledBack(async () => (await ann.delete(), bob.load()));
    expect([ann.isLoaded, ann.isDirty(), bob.isLoaded]).toEqual([true, false, true]);
  });

  test('edits that a load discarded stay discarded', async () => {
    const ann = (await Member.findByPk(1)).set('age', 60);
    await rolledBack(() => ann.load());
    expect([ann.age, ann.isDirty()]).toEqual([30, false]);
  });

  test('a frozen record stops neither the rollback nor the others', async () => {
    const members = [new Member({ email: 'di' }), new Member({ email: 'ed' })];
    await rolledBack(async () => (await members[0].save(), await members[1].save(), Object.freeze(members[0])));
    expect([members.map(({ isLoaded }) => isLoaded), db.pool.idleCount]).toEqual([[false, false], db.pool.totalCount]);
  });

  test('until then, the record cannot be written from outside', async () => {
    const ann = await Member.findByPk(1);
    await rolledBack(async () => {
      await ann.set('age', 1).save();
      await expect(SQL.detached(() => ann.set('role', 'x').save())).rejects.toThrow('another transaction');
    });
    await ann.save();
    expect(await db.observe('SELECT age, role FROM members WHERE id = 1')).toEqual([{ age: 1, role: 'x' }]);
  });

  test('only the savepoint’s writes are undone, and a released one follows its transaction', async () => {
    const [outer, released, failed] = ['o', 'r', 'f'].map((email) => new Member({ email }));
    const loaded = () => [outer, released, failed].map((member) => member.isLoaded);
    await rolledBack(async () => {
      await outer.save();
      await SQL.transaction(() => released.save());
      await rolledBack(() => failed.save());
      expect(loaded()).toEqual([true, true, false]);
    });
    expect(loaded()).toEqual([false, false, false]);
  });

  test('records from insertMany are unsaved', async () => {
    let members;
    await rolledBack(async () => (members = await Member.insertMany([{ email: 'di' }, { email: 'ed' }])));
    expect(members.map(({ id, isLoaded }) => [id, isLoaded])).toEqual([
      [undefined, false],
      [undefined, false],
    ]);
    await members[1].save();
    expect(await db.emails()).toEqual(['ann', 'bob', 'cy', 'ed']);
  });

  test('records that were dropped meanwhile were not kept for it', async () => {
    await SQL.transaction(async () => {
      const references = [];
      for (const i of range(200)) references.push(new WeakRef(await addMember(`m${i}`)));
      await SQL.query('SELECT 1');
      gc();
      expect(references.filter((reference) => reference.deref()).length).toBeLessThan(3);
    });
  });
});

test('edits, saves and rollbacks leave record and row in agreement (seeded)', async () => {
  const { steps } = fc.letrec((tie) => ({
    steps: fc.array(tie('step'), { maxLength: 6 }),
    step: fc.oneof(
      { maxDepth: 3 },
      fc.record({ age: fc.option(fc.nat(3)) }),
      fc.record({ push: fc.constantFrom('x', 'y') }),
      fc.record({ size: fc.nat(3) }),
      fc.constantFrom({ save: true }, { save: true }, { delete: true }),
      fc.record({ block: tie('steps'), commit: fc.boolean() }),
    ),
  }));
  const agrees = fc.asyncProperty(steps, async (script) => {
    await Member.deleteWhere(SQL.everyRow);
    const wanted = { age: null, tags: [], prefs: { size: 0 } };
    const member = new Member({ email: 'di', ...structuredClone(wanted) });
    async function play(list) {
      for (const step of list) {
        for (const target of [member, wanted]) {
          if ('age' in step) target.age = step.age;
          if ('push' in step) target.tags.push(step.push);
          if ('size' in step) target.prefs.size = step.size;
        }
        if (step.save) await member.save();
        if (step.delete && member.isLoaded) await member.delete();
        if (step.block) await (step.commit ? SQL.transaction : rolledBack)(() => play(step.block));
        const rows = await Member.find();
        expect(rows).toHaveLength(member.isLoaded ? 1 : 0);
        expect(member).toMatchObject(wanted);
        if (member.isLoaded)
          expect(member.isDirty()).toBe(
            JSON.stringify(rows[0], Object.keys(Member.fields).concat('size')) !==
              JSON.stringify(member, Object.keys(Member.fields).concat('size')),
          );
      }
    }
    await play([...script, { save: true }]);
    expect((await SQL.query('SELECT age, tags, prefs FROM members')).rows).toEqual([wanted]);
  });
  await fc.assert(agrees, { seed: 11, numRuns: 150 });
});

test('a failed save leaves the record as it was', async () => {
  const member = new Member({ email: 'ann' });
  await rejection(member.save());
  expect([member.isLoaded, await member.set('email', 'di').save()]).toEqual([false, true]);
});

test('a call that waits for the record’s earlier call can be aborted', async () => {
  const ann = await Member.findByPk(1);
  let blocked;
  await SQL.transaction(async () => {
    await Member.findByPk(1, { lock: 'update' });
    await SQL.detached(() => {
      blocked = ann.set('age', 1).save();
      return expect(ann.load(undefined, { signal: AbortSignal.timeout(20) })).rejects.toThrow(SQL.AbortError);
    });
  });
  expect(await blocked).toBe(true);
});

test('load fills a partial record that lacks its version', async () => {
  await Book.insertMany([{ title: 'Emma' }]);
  const [book] = await Book.findBySql("SELECT id FROM books WHERE title = 'Emma'");
  expect(await book.load()).toBe(true);
  expect(book).toMatchObject({ title: 'Emma', version: 1 });
});
