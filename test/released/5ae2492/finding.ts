// Conditions, finders, aggregates and hand-written SQL.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';
import { Author, Post, PostTag, Profile } from './models/index.js';
import { collect, hasType, ids, same } from './support.js';

async function matching(where: SQL.Where<typeof Author>, expected: number[]) {
  same(await Author.find(where, { returns: 'id' }), expected);
}

const adult: SQL.Comparison<number> = SQL.greaterEqual(18);
const young: SQL.Junction<number | SQL.Comparison<number>> = SQL.or(SQL.lessEqual(17), SQL.between(29, 31));
const writes: SQL.RelationTest<SQL.Where<typeof Post>> = SQL.some();
const edits: SQL.Predicate = SQL.exists(Post.query({ editorId: sql`authors.id` }));
await matching({ age: adult }, [1, 4]);
await matching({ age: young }, [1, 2]);
await matching({ posts: writes }, [1, 2]);
await matching(edits, [2]);
await matching({ age: SQL.equal(30), name: SQL.valueNotNull }, [1]);
await matching({ age: SQL.notEqual(30) }, [2, 4]);
await matching({ age: SQL.and(SQL.greaterThan(1), SQL.greater(2), SQL.lessThan(30), SQL.less(29)) }, [2]);
await matching({ age: SQL.distinctFrom(30), name: SQL.notDistinctFrom(null) }, [3]);
await matching({ id: SQL.and(SQL.in([1, 2]), SQL.notIn(Profile.query({}, { returns: 'authorId' }))) }, [2]);
await matching({ id: SQL.and(SQL.any([1, 2]), SQL.all([1]), SQL.notAny([2]), SQL.notAll([1, 2])) }, [1]);
await matching({ active: SQL.unknown() }, [3]);
await matching({ active: SQL.notUnknown() }, [1, 2, 4]);
await matching({ skills: SQL.and(SQL.contains(['b']), SQL.containedBy(['b', 'c']), SQL.overlaps(['b'])) }, [2]);
await matching({ settings: SQL.jsonPath('theme.dark', true) }, [1]);
await matching({ name: SQL.and(SQL.like('A%'), SQL.ilike('a%'), SQL.similarTo('A%')) }, [1]);
await matching({ name: SQL.and(SQL.notLike('A%'), SQL.notIlike('d%'), SQL.notSimilarTo('A%')) }, [2]);
await matching({ name: SQL.and(SQL.regex('^A'), SQL.iregex('^a')) }, [1]);
await matching({ name: SQL.and(SQL.notRegex('^A'), SQL.notIregex('^d')) }, [2]);
await matching({ name: SQL.and(SQL.startsWith('An'), SQL.endsWith('EE', { ignoreCase: true })) }, [1]);
await matching({ name: SQL.and(SQL.includes(' '), SQL.matches('lee', { config: 'simple' })) }, [1]);
await matching([SQL.everyRow, SQL.not({ posts: SQL.some() }), { profile: SQL.none() }], [3, 4]);
await matching(SQL.notExists(Post.query({ authorId: new SQL.Value('authors.id') })), [3, 4]);

// Finders
same(await Author.findByPk(9), null);
same(await Author.findOne({ email: 'nobody' }), null);
same((await PostTag.findByPk({ postId: 1, tagId: 2 }))?.tagId, 2);
same(await Author.findOneOrThrow({ id: 2 }, { returns: ['email'], output: SQL.outputType.object }), { email: 'bob' });
await assert.rejects(Author.findByPkOrThrow(9), SQL.RecordNotFoundError);
await assert.rejects(Post.findOne({ authorId: 1 }), SQL.MultipleRowsError);
same(ids(await Post.findBySql(sql`SELECT id FROM posts WHERE words > ${250} ORDER BY id`)), [2, 5]);
const query = new SQL.RecordQuery(Post).where({ state: 'live' }).orderBy('id', SQL.sort.desc).limit(2).offset(1);
same(await query.count(), 3);
same(ids((await query.run()).rows), [2, 1]);
const slugs: SQL.RowStream<string> = Post.find({ authorId: 1 }, { stream: true, batchSize: 2, returns: 'slug' });
same(await collect(slugs.batches()), [['alpha', 'beta'], ['gamma']]);

// Aggregates
const rows: SQL.Aggregate<'count', never> = SQL.count();
const select = {
  rows,
  authors: SQL.countDistinct('authorId'),
  price: SQL.sum('price'),
  mean: SQL.avg('words'),
  least: SQL.min('views'),
  most: SQL.max('title'),
  slugs: SQL.stringAgg('slug', '/'),
};
same(await Post.aggregate({ state: 'live' }, { select }), [
  { rows: 3, authors: 2, price: 7.75, mean: 150, least: 5n, most: 'Delta', slugs: 'alpha/beta/delta' },
]);

// A helper for any class
function firstOf<C extends SQL.RecordClass>(Class: C, row: SQL.Instance<C>[]): SQL.Instance<C> {
  assert.ok(row[0] instanceof Class);
  return row[0];
}
const first = firstOf(Post, await Post.find());
hasType<Post>()(first);
hasType<SQL.FieldValue<typeof Post, 'editedAt'>>()(first.editedAt);
hasType<SQL.Flat<Pick<SQL.Row<typeof Post>, 'id' | 'slug'>>[]>()(await Post.find({}, { returns: ['id', 'slug'] }));

// Hand-written SQL
const fragment: SQL.Fragment = sql`SELECT ${sql.join([sql.id('mentor_id'), sql.raw('1 AS one')])} FROM authors
  WHERE ${sql.and({ id: 2 })} AND ${sql.or({ age: [17] })} AND id IN (${sql.list([2])}) AND ${sql.from('$1', [true])}`;
const expected = { mentorId: 1, one: 1 };
same(await SQL.rows(fragment), [expected]);
same(await SQL.firstRow(fragment), expected);
same(await SQL.oneRow(fragment), expected);
same(await collect(SQL.streamRows(fragment)), [expected]);
same((await SQL.query(fragment)).rows, [{ mentor_id: 1, one: 1 }]);
