import SQL, { none, some, sort, sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { collect } from '../../support/async.js';
import { Branch, idField, Loan, Member, recordClass, threeMembers, useClub } from '../../support/club.js';
import { statementsOf } from '../../support/database.js';

const db = useClub(
  `${threeMembers}
   INSERT INTO branches (name, parent_id) VALUES ('head', NULL), ('north', 1), ('south', 1);
   UPDATE members SET branch_id = 2 WHERE id < 3;
   INSERT INTO books (title) VALUES ('x'), ('y'), ('z');
   INSERT INTO loans VALUES (1, 3, NULL), (1, 1, now()), (1, 2, NULL), (2, 1, now());
   INSERT INTO fines (member_id, book_id, who) VALUES (1, 2, 'ANN'), (1, 2, 'Ann'), (2, NULL, NULL);`,
  `CREATE EXTENSION citext;
   CREATE TABLE fines (id serial PRIMARY KEY, member_id int, book_id bigint, who citext, FOREIGN KEY (member_id, book_id) REFERENCES loans);
   CREATE VIEW people AS SELECT id, email::citext AS name FROM members;`,
);
const pluck = (rows, key) => rows.map((row) => row[key]);

describe('include', () => {
  test('loads all relations in the statement of the rows, nested too', async () => {
    let members;
    const include = { branch: { include: { parent: true } }, loans: { include: { book: true } }, books: true };
    expect(await statementsOf(async () => (members = await Member.find({}, { include })))).toHaveLength(1);
    expect(members.map(({ branch }) => branch && `${branch.name} of ${branch.parent.name}`)).toEqual([
      'north of head',
      'north of head',
      null,
    ]);
    expect(members.map(({ loans }) => loans.map(({ book }) => book.title).join(''))).toEqual(['xyz', 'x', '']);
    expect(members.map(({ books }) => pluck(books, 'title').join(''))).toEqual(['xyz', 'x', '']);
    expect([members[0].isDirty(), await members[0].books[0].set('title', 'w').save()]).toEqual([false, true]);
  });

  test('takes where, orderBy, a limit per parent, and returns', async () => {
    const latest = { orderBy: ['id', sort.desc], limit: 2, where: { title: SQL.notEqual('y') }, returns: 'title' };
    const members = await Member.find(
      {},
      { include: { books: latest, loans: { where: sql`returned_at IS NULL`, returns: ['bookId'] } } },
    );
    expect(pluck(members, 'books')).toEqual([['z', 'x'], ['x'], []]);
    expect(pluck(members, 'loans')).toEqual([[{ bookId: 2 }, { bookId: 3 }], [], []]);
    const [top] = await Member.find({ id: 1 }, { include: { loans: { orderBy: ['bookId', sort.desc], limit: 2 } } });
    expect(pluck(top.loans, 'bookId')).toEqual([3, 2]);
  });

  test('hasOne gives one row or null, and will not pick among several unasked', async () => {
    await expect(Branch.findByPk(2, { include: { member: true } })).rejects.toThrow(SQL.MultipleRowsError);
    const branches = await Branch.find({}, { include: { member: { orderBy: 'age' }, children: true } });
    expect(branches.map(({ member, children }) => [member?.email ?? member, children.length])).toEqual([
      [null, 2],
      ['bob', 0],
      [null, 0],
    ]);
  });

  test('follows composite keys, and keys that only the server can compare', async () => {
    const Person = recordClass(
      'people',
      { id: idField, name: { type: 'citext' } },
      { relations: { fines: SQL.hasMany(() => Fine, 'who', 'name') } },
    );
    const fields = { id: idField, memberId: { type: 'integer' }, bookId: { type: 'bigint' }, who: { type: 'citext' } };
    const relations = {
      loan: SQL.belongsTo(() => Loan, ['memberId', 'bookId']),
      person: SQL.belongsTo(() => Person, 'who', 'name'),
    };
    const Fine = recordClass('fines', fields, { relations });
    const fines = await Fine.find({}, { include: { loan: true, person: true } });
    expect(fines.map(({ loan, person }) => [loan?.bookId, person?.id])).toEqual([
      [2, 1],
      [2, 1],
      [undefined, undefined],
    ]);
    expect((await Person.findByPk(1, { include: { fines: true } })).fines).toHaveLength(2);
    expect(await Fine.count({ loan: some({ returnedAt: null }) })).toBe(2);
  });

  test('appears in JSON and data without private fields', async () => {
    const branch = await Branch.findOne({ id: 2 }, { include: { members: true } });
    const plain = await Branch.findOne({ id: 2 }, { returns: ['name'], include: { members: true } });
    for (const dump of [JSON.parse(JSON.stringify(branch)), branch.data(), plain]) {
      expect(pluck(dump.members, 'email')).toEqual(['ann', 'bob']);
      expect(dump.members[0].secret).toBeUndefined();
    }
    expect(Object.keys(plain)).toEqual(['name', 'members']);
  });

  test.each([(work) => work(), SQL.transaction])(
    'runs per batch of a stream, on its one connection',
    async (around) => {
      const pool = db.newPool({ max: 1 });
      let members;
      const read = async () =>
        (members = await collect(Member.find(pool, {}, { stream: true, batchSize: 2, include: { loans: true } })));
      const statements = await statementsOf(() => around(read, { pool }));
      expect(statements.filter((text) => text.includes('"loans"'))).toHaveLength(2);
      expect(members.map(({ loans }) => loans.length)).toEqual([3, 1, 0]);
      expect(await members[0].loans[0].set('fee', 1).save()).toBe(true);
    },
  );

  test('takes one statement however many columns the tables have', async () => {
    const columns = Array.from({ length: 900 }, (_, i) => `c${i}`);
    await db.observe(
      `CREATE TABLE wide (id serial PRIMARY KEY, ${columns.join(' int, ')} int); INSERT INTO wide (c899) VALUES (2), (1)`,
    );
    const fields = { id: idField, ...Object.fromEntries(columns.map((name) => [name, { type: 'integer' }])) };
    const Wide = recordClass('wide', fields, {
      relations: { other: SQL.belongsTo(() => Wide, 'c899'), self: SQL.hasMany(() => Wide, 'id') },
    });
    const include = { self: true, other: { include: { other: true } } };
    let first;
    expect(await statementsOf(async () => ([first] = await Wide.find({}, { include })))).toHaveLength(1);
    expect([first.self[0].id, first.other.id, first.other.other.c899]).toEqual([1, 2, 2]);
  });

  test('shares one record among the parents that refer to it, and under a lock sees what that waited for', async () => {
    const [ann, bob] = await Member.find({}, { include: { branch: true } });
    expect(ann.branch).toBe(bob.branch);
    let waiting;
    await SQL.transaction(async () => {
      await Member.findByPk(3, { lock: 'update' });
      waiting = SQL.detached(() =>
        SQL.transaction(() => Member.findByPk(3, { lock: 'update', include: { loans: true } })),
      );
      await expect
        .poll(() =>
          db.observe(`SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`),
        )
        .toHaveLength(1);
      await Loan.insertMany([{ memberId: 3, bookId: 1 }]);
    });
    expect((await waiting).loans).toHaveLength(1);
  });

  test('mistakes are errors even with no rows', async () => {
    await expect(Member.find({ id: 0 }, { include: { loan: true } })).rejects.toThrow('no relation "loan"');
    await expect(Member.find({ id: 0 }, { include: { loans: { where: { nope: 1 } } } })).rejects.toThrow(
      SQL.FieldNotFoundError,
    );
    await expect(Member.find({ id: 0 }, { include: { loans: { where: undefined } } })).rejects.toThrow(
      SQL.WhereParserError,
    );
    const relations = { short: SQL.belongsTo(() => Loan, 'id'), bare: SQL.belongsTo(Loan, 'id') };
    const Broken = recordClass('members', { id: idField }, { relations });
    for (const key of Object.keys(relations))
      await expect(Broken.find({ [key]: some() })).rejects.toThrow(SQL.DefinitionError);
  });
});

test.each([
  [Member, { loans: some() }, [1, 2]],
  [Member, { loans: some({ returnedAt: null }) }, [1]],
  [Member, { loans: none({ returnedAt: null }) }, [2, 3]],
  [Member, { loans: SQL.and(some(), none({ returnedAt: null })) }, [2]],
  [Member, { branch: none() }, [3]],
  [Member, { books: some({ title: 'z' }) }, [1]],
  [Member, { loans: some({ member: some({ loans: some({ bookId: 3 }) }) }) }, [1]],
  [Branch, { children: some({ members: some({ email: 'ann' }) }) }, [1]],
  [Branch, { parent: some({ children: some({ name: 'south' }) }) }, [2, 3]],
  [Branch, { id: Branch.query({ children: none() }, { returns: 'id' }) }, [2, 3]],
])('some and none %#', async (Class, where, ids) => expect(await Class.find(where, { returns: 'id' })).toEqual(ids));

test('some and none work in writes and inside include', async () => {
  const head = await Branch.findByPk(1, { include: { children: { where: { children: none(), members: some() } } } });
  expect(pluck(head.children, 'name')).toEqual(['north']);
  expect(await Member.updateWhere({ loans: some() }, { age: 1 })).toBe(2);
  expect(await Member.deleteWhere({ loans: none() })).toBe(1);
  await expect(Member.find({ loans: some(undefined) })).rejects.toThrow(SQL.WhereParserError);
});

test('an include uses an index on the foreign key if there is one, and else reads the table once', async () => {
  await SQL.query(`CREATE TABLE posts AS SELECT n AS id, n AS grade FROM generate_series(1, 2000) n;
    CREATE TABLE replies AS SELECT n AS id, n / 10 AS post_id FROM generate_series(1, 20000) n; ANALYZE posts, replies`);
  const Reply = recordClass('replies', { id: idField, postId: { type: 'integer' } });
  const relations = { replies: SQL.hasMany(() => Reply, 'postId') };
  const Post = recordClass('posts', { id: idField, grade: { type: 'integer' } }, { relations });
  const scans = async () => Number((await SQL.oneRow("SELECT pg_stat_get_xact_numscans('replies'::regclass) AS n")).n);
  const scansFor = (where) =>
    SQL.transaction(async () => {
      const before = await scans();
      const posts = await Post.find(where, { include: { replies: true } });
      return [posts.flatMap(({ replies }) => replies).length, (await scans()) - before];
    });
  // The planner expects one row of this condition.
  expect(await scansFor(SQL.sql`(id - 1) / 100 = 0 AND (grade - 1) / 100 = 0`)).toEqual([1000, 1]);
  await SQL.query('CREATE INDEX ON replies (post_id)');
  expect(await scansFor({ id: SQL.lessEqual(200) })).toEqual([2000, 0]);
});
