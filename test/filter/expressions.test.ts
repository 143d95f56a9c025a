import SQL, { sql } from 'pgrecord';
import { createFilter, FilterError } from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { idField, Member, recordClass, threeMembers, useClub } from '../support/club.js';

useClub(
  `${threeMembers} INSERT INTO branches (name) VALUES ('z'), ('a'); UPDATE members SET branch_id = id WHERE id < 3;
   INSERT INTO books (title) VALUES ('x'); INSERT INTO loans VALUES (1, 1, NULL, 0.10);`,
  `CREATE TABLE words (id serial PRIMARY KEY, c text COLLATE "C", posix text COLLATE "POSIX", f real, n numeric);
   INSERT INTO words VALUES (1, 'a', 'a', 0.1, 0.1), (2, 'B', 'a', 1, 1e400);
   CREATE TABLE documents (id serial PRIMARY KEY, kind text NOT NULL, data jsonb NOT NULL);
   INSERT INTO documents (kind, data) VALUES ('book', '{"title": "A", "pages": 90}'), ('book', '{"title": "B", "pages": 300}'),
     ('film', '{"title": "C", "pages": "none"}'), ('book', '{"title": "D", "pages": "many"}');`,
);

const functions =
  'upper lower length concat abs sqrt add subtract multiply divide year coalesce greatest least cond'.split(' ');
const rules = {
  fields: { id: true, age: true, nickName: true, joinedAt: true, active: true, email: ['$eq'], role: true },
  computed: { debt: { over: 'loans', value: SQL.sum('fee') } },
  select: ['id', 'age', 'nickName', 'joinedAt', 'email', 'debt', 'prefs.theme.dark'],
  sort: ['branch.name'],
  relations: {
    loans: {
      fields: ['fee'],
      select: ['bookId', 'fee'],
      include: true,
      relations: { book: { select: ['id', 'title'], include: true } },
    },
    branch: { fields: ['name'], select: ['name'], sort: ['id'] },
  },
  aggregates: { groupBy: ['debt'], stringAgg: ['email'] },
};
const filter = createFilter(Member, { ...rules, functions });
const field = ($field) => ({ $field });
const call = (name, ...args) => ({ $func: { [name]: args } });
const [age, nick] = [field('age'), field('nickName')];
const rows = async (request, from = filter) => (await from.fromJson(request, { vars: { two: 2 } }).run()).rows;
const ids = async (where, from = filter) => (await rows({ where }, from)).map(({ id }) => id).join('');

describe('selecting', () => {
  test('computed values and JSON paths are chosen as fields are, and are all there by default', async () => {
    const query = await filter.fromQuery('select=debt,prefs.theme.dark&id=1').run();
    expect([query.rows, query.data()]).toEqual(Array(2).fill([{ debt: '0.10', 'prefs.theme.dark': true }]));
    expect(Object.keys((await rows({}))[2])).toEqual(rules.select);
  });

  test('a relation’s fields are picked by dots or by an object, which includes it', async () => {
    const wanted = [{ id: 1, loans: [{ fee: '0.10', book: { title: 'x' } }] }];
    expect((await filter.fromQuery('select=id,loans.fee,loans.book.title&id=1').run()).rows).toEqual(wanted);
    expect(await rows({ where: { id: 1 }, select: { id: true, loans: { fee: true, book: ['title'] } } })).toEqual(
      wanted,
    );
    const twice = { loans: { twice: call('multiply', field('fee'), 2) }, next: call('add', age, 1) };
    expect(await rows({ where: { id: 1 }, select: ['debt', twice] })).toEqual([
      { debt: '0.10', next: 31, loans: [{ twice: '0.20' }] },
    ]);
  });

  test('a name of the request hides no field from the application’s condition', async () => {
    const query = () => filter.fromJson({ select: ['id', { secret: call('lower', 'S1') }] }).where({ secret: 's1' });
    expect((await query().run()).rows).toEqual([{ id: 1, secret: 's1' }]);
    await expect(query().output('record').run()).rejects.toThrow('is a field already');
  });
});

test('a to-one relation’s field sorts, and stringAgg joins', async () => {
  expect((await rows({ sort: 'branch.name' })).map(({ id }) => id)).toEqual([2, 1, 3]);
  const select = { a: { $stringAgg: 'email' }, b: { $stringAgg: ['email', ' & '] } };
  expect(
    await filter.aggregateFromJson({ groupBy: 'debt', select, having: { b: { $gt: field('a') } }, sort: 'a' }).run(),
  ).toEqual([]);
  expect(await filter.aggregateFromJson({ groupBy: 'debt', select }).run()).toEqual([
    { debt: '0.10', a: 'ann', b: 'ann' },
    { debt: null, a: 'bob,cy', b: 'bob & cy' },
  ]);
  expect(() => createFilter(Member, { sort: ['loans.fee'] })).toThrow('many rows');
  expect(() => createFilter(Member, { select: ['age.x'] })).toThrow('not a JSON field');
});

test.each([
  [call('upper', nick), ['ANN', '50%_OFF', null]],
  [call('LOWER', nick), ['ann', '50%_off', null]],
  [call('length', nick), [3, 7, null]],
  [call('concat', nick, ': ', age, null), ['Ann: 30', '50%_off: 17', ': ']],
  [call('abs', call('subtract', 20, age)), [10, 3, null]],
  [call('sqrt', call('subtract', age, 21)), [3, null, null]],
  [call('add', age, 2147483647, { $var: 'two' }), [2147483679, 2147483666, null]],
  [call('add', 0.1, '0.2'), [0.3, 0.3, 0.3]],
  [call('multiply', age, 1e307), [null, null, null]],
  [call('multiply', age, 5e306), [null, 8.5e307, null]],
  [call('divide', age, 4), [7.5, 4.25, null]],
  [call('divide', 13, call('subtract', age, 17)), [1, null, null]],
  [call('divide', field('debt'), 4), ['0.025', null, null]],
  [call('year', field('joinedAt')), [2024, 2024, 2024]],
  [call('coalesce', nick, field('email')), ['Ann', '50%_off', 'cy']],
  [call('greatest', age, 20), [30, 20, 20]],
  [call('least', field('joinedAt'), '2023-01-01'), Array(3).fill(new Date('2023-01-01Z'))],
  [{ $cond: { if: { age: { $gte: 18 } }, then: 'adult', else: nick } }, ['adult', '50%_off', null]],
  [{ $cond: { if: { loans: { $some: {} } }, then: true } }, [true, null, null]],
])('%j', async (value, expected) => {
  expect((await rows({ select: { value } })).map((row) => row.value)).toEqual(expected);
});

test('an expression stands on either side of a condition', async () => {
  expect([
    await ids({ age: { $gt: call('multiply', call('length', nick), 5) } }),
    await ids({ age: call('add', 15, 2) }),
    await ids({ ...call('upper', nick), $like: 'A%', active: true }),
    await ids({ ...call('length', nick), $gt: 3, $lt: age }),
    await ids({ ...call('divide', 1, 0), $null: true }),
    await ids({ ...call('add', age, 1), $in: [] }),
    await ids({ $not: { $cond: { if: { email: 'ann' }, then: 1, else: 0 }, $eq: 1 } }),
    await ids({ loans: { $some: { ...call('multiply', field('fee'), 10), $eq: 1 } } }),
  ]).toEqual(['1', '2', '1', '2', '123', '', '23', '1']);
  const query = 'func[add][0][field]=age&func[add][1]=1&gt=20&select[n][func][length][0][field]=nickName';
  expect((await filter.fromQuery(query).run()).rows).toEqual([{ n: 3 }]);
});

test.each([
  [{ select: { a: call('upper', age) } }, 'select.a.$func.upper[0]', 'text'],
  [{ select: { a: call('add', age, 'x') } }, 'select.a.$func.add[1]', 'a decimal number'],
  [{ select: { a: call('coalesce', age, nick) } }, 'select.a.$func.coalesce[1]', 'a number'],
  [{ select: { a: call('divide', 1) } }, 'select.a.$func.divide', 'a list of 2 arguments'],
  [{ select: { a: call('pg_sleep', 1) } }, 'select.a.$func', 'one of: upper'],
  [{ select: { a: call('upper', field('role')) } }, 'select.a.$func.upper[0].$field', 'one of: id'],
  [{ select: { a: { $cond: { if: { secret: 's1' }, then: 1 } } } }, 'select.a.$cond.if.secret', 'one of: id'],
  [{ select: { age: call('abs', 1) } }, 'select.age', 'a name'],
  [{ select: 'prefs.size' }, 'select.prefs.size', 'one of: id'],
  [{ select: 'loans.returnedAt' }, 'select.loans.returnedAt', 'one of: bookId'],
  [{ select: 'branch.name' }, 'select.branch.name', 'one of: id'],
  [{ sort: 'branch.id' }, 'sort.branch.id', 'one of: branch.name'],
  [{ where: { ...call('length', field('email')), $gt: 1 } }, 'where.$func.length[0].$field', 'one of: id, age'],
  [{ where: { age: { $gt: call('upper', nick) } } }, 'where.age.$gt', 'a number'],
  [{ where: call('length', nick) }, 'where', 'an operator beside it'],
  [{ where: { $or: Array(34).fill({ age: call('abs', age) }) } }, 'where.$or[33].age', 'at most 100'],
])('%j is refused', (request, path, expected) => {
  expect(() => filter.fromJson(request)).toThrow(
    expect.objectContaining({ name: 'FilterError', path, expected: expect.stringContaining(expected) }),
  );
});

test('a filter has only the functions that it lists', () => {
  const where = { ...call('length', nick), $gt: 1 };
  for (const listed of [undefined, ['upper'], ['cond']])
    expect(() => createFilter(Member, { ...rules, functions: listed }).fromJson({ where })).toThrow(FilterError);
  const select = { a: { $cond: { if: { id: 1 }, then: 1 } } };
  expect(() => createFilter(Member, { ...rules, functions: ['upper'] }).fromJson({ select })).toThrow(
    '$cond is not allowed',
  );
  expect(() => createFilter(Member, { functions }).fromJson({ select: { a: call('abs', 1) } })).toThrow(
    'none is allowed',
  );
  expect(() => createFilter(Member, { functions: ['md5'] })).toThrow('upper, lower');
});

test('fields of different collations or kinds of number compare', async () => {
  const Word = recordClass('words', {
    id: idField,
    c: { type: 'text' },
    posix: { type: 'text' },
    f: { type: 'real' },
    n: { type: 'numeric' },
  });
  const words = createFilter(Word, {
    fields: ['c', 'posix', 'f', 'n'],
    functions,
    aggregates: { groupBy: ['c', 'posix'] },
  });
  expect([
    await ids({ c: field('posix') }, words),
    await ids({ c: { $lt: field('posix') } }, words),
    await ids({ c: call('least', field('c'), field('posix')), posix: call('lower', field('c')) }, words),
    await ids({ f: field('n') }, words),
    await ids({ n: { $gt: field('f') } }, words),
  ]).toEqual(['1', '2', '1', '1', '2']);
  expect(await words.aggregateFromJson({ groupBy: 'c,posix', having: { c: field('posix') } }).run()).toEqual([
    { c: 'a', posix: 'a' },
  ]);
});

test('the recipe for documents of several kinds', async () => {
  const Document = recordClass('documents', { id: idField, kind: { type: 'text' } });
  const books = createFilter(Document, {
    computed: {
      title: { type: SQL.type.text, sql: sql`data->>'title'` },
      pages: {
        type: SQL.type.numeric,
        as: 'number',
        sql: sql`CASE jsonb_typeof(data->'pages') WHEN 'number' THEN (data->'pages')::numeric END`,
      },
    },
    fields: ['title', 'pages'],
    sort: ['pages'],
    select: ['id', 'title', 'pages'],
    aggregates: { sum: ['pages'] },
  });
  const found = await books
    .fromQuery('or[0][pages][gt]=100&or[1][pages][null]=true&sort=pages')
    .where({ kind: 'book' })
    .run();
  expect(found.rows).toEqual([
    { id: 2, title: 'B', pages: 300 },
    { id: 4, title: 'D', pages: null },
  ]);
  expect(
    await books
      .aggregateFromJson({ select: { n: { $sum: 'pages' } } })
      .where({ kind: 'book' })
      .run(),
  ).toEqual([{ n: 390 }]);
});

test.each([{ $like: ['a', 'b', 'c'] }, { $in: ['a', null] }, { $gt: 'a', $lt: 'b' }])(
  'nesting cannot multiply the SQL of %j',
  (tests) => {
    const nest = (levels) => (levels === 0 ? { id: 1 } : { $cond: { if: nest(levels - 1), then: 'a' }, ...tests });
    expect(filter.fromJson({ where: nest(2) }).getSql().query.length).toBeLessThan(5000);
    expect(() => filter.fromJson({ where: nest(6) })).toThrow('at most 100 conditions');
  },
);

test('a total or mean of floats does not overflow', async () => {
  const computed = { d: { type: SQL.type.double, sql: sql`CASE id WHEN 1 THEN 1 ELSE 9e307 END::float8` } };
  const floats = createFilter(Member, { computed, aggregates: { sum: ['d'], avg: ['d'] } });
  const select = { total: { $sum: 'd' }, mean: { $avg: 'd' } };
  expect(await floats.aggregateFromJson({ select, having: { mean: { $gt: 1 } } }).run()).toEqual([
    { total: null, mean: 6e307 },
  ]);
});
