import SQL, { sql } from 'pgrecord';
import { describe, expect, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import {
  Article,
  articleWith,
  Comment,
  json,
  modelClass,
  Profile,
  rolledBack,
  Tag,
  useBlog,
  User,
} from '../support/blog.js';
import { idField, recordClass } from '../support/club.js';
import { statementsOf } from '../support/database.js';

const db = useBlog(`
  CREATE TABLE teams (org int, code text, PRIMARY KEY (org, code));
  CREATE TABLE staff (id serial PRIMARY KEY, org int NOT NULL, team text, FOREIGN KEY (org, team) REFERENCES teams);
  CREATE TABLE guests (staff_id bigint REFERENCES staff, org int, team text);
  CREATE TABLE prizes (article_id int, tag_id int UNIQUE DEFERRABLE);
  CREATE TABLE rivals (org int, team text, rival text);
  INSERT INTO teams VALUES (1, 'a'), (1, 'b'), (2, 'c');`);
const names = (rows) => rows.map(({ name }) => name);
const authorOfFirst = async () => (await db.column('SELECT author_id FROM articles WHERE id = 1'))[0];
const tagsOfFirst = () => db.column('SELECT tag_id FROM taggings WHERE article_id = 1 ORDER BY 1');
const first = (include) => Article.findByPk(1, { include });

describe('include', () => {
  test('loads for records in hand, in one statement', async () => {
    const articles = await Article.find();
    const include = { author: { include: { profile: true } }, tags: { orderBy: 'name', limit: 1 } };
    const sent = await statementsOf(async () => expect(await Article.include(articles, include)).toBe(articles));
    expect([sent.length, json(articles)]).toEqual([1, json(await Article.find({}, { include }))]);
    expect(articles[0].author).toBe(articles[1].author);
    expect([await Article.include(null, include), await Article.include([], include)]).toEqual([null, []]);
  });

  test('takes a subclass with other fields', async () => {
    const Narrow = articleWith({
      fields: { authorId: Article.fields.authorId, id: idField },
      onInsert: {},
      onUpdate: {},
      validators: {},
    });
    const both = await Article.include([await Narrow.findByPk(3), await first()], { author: true });
    expect(names(both.map(({ author }) => author))).toEqual(['bob', 'ann']);
  });

  test('refuses what it cannot load for', async () => {
    const assigned = Object.assign(await first(), { author: await User.findByPk(2) });
    const partial = await Article.findByPk(1, { returns: ['title'], output: 'record' });
    for (const [given, message] of [
      [new Article({ authorId: 1 }), 'not saved'],
      [partial, 'Article.authorId was not loaded'],
      [await User.findByPk(1), 'expected a record of Article'],
      [undefined, 'got undefined'],
      [assigned, 'was assigned'],
    ])
      await expect(Article.include(given, { author: true })).rejects.toThrow(message);
    await expect(Article.include([], { autor: true })).rejects.toThrow('no relation "autor"');
  });

  test('on a query adds to what is included', async () => {
    const query = Article.query({ id: 1 }, { include: { author: true, comments: true } });
    const [article] = await query
      .include({ tags: true })
      .include({ comments: { limit: 1 } })
      .run();
    expect([article.author.name, names(article.tags), article.comments.length]).toEqual(['ann', ['red', 'green'], 1]);
    expect(() => query.include('tags')).toThrow(SQL.UsageError);
  });
});

describe('assigning a parent', () => {
  test('writes the foreign key', async () => {
    const [article, bob] = [await first({ author: true }), await User.findByPk(2)];
    article.author = bob;
    expect([article.isDirty(), await article.save(), await authorOfFirst()]).toEqual([true, true, 2]);
    expect([article.author, article.authorId, article.isDirty(), await article.save()]).toEqual([bob, 2, false, false]);
    article.author = null;
    await article.save();
    expect([json(article).author, await authorOfFirst()]).toEqual([null, null]);
    const fresh = () => Object.assign(new Article({ title: `t${Math.random()}` }), { author: bob });
    await Promise.all([fresh().save(), Article.insertMany([fresh()]), Article.copyFrom([fresh()])]);
    expect(await Article.count({ authorId: 2 })).toBe(4);
  });

  test('is refused if the parent is unsaved or something else, or the key says otherwise', async () => {
    const bob = await User.findByPk(2);
    for (const [values, message] of [
      [{ author: new User({ id: 2, name: 'x' }) }, 'not saved'],
      [{ author: { id: 2 } }, 'expected a record of User'],
      [{ author: await Tag.findByPk(2) }, 'expected a record of User'],
      [{ author: bob, authorId: 3 }, 'changed to different things'],
      [{ author: bob, authorId: sql`2` }, 'changed to different things'],
    ])
      await expect(Object.assign(await first(), { title: 'x' }, values).save()).rejects.toThrow(message);
    expect([await authorOfFirst(), await Object.assign(await first(), { author: bob, authorId: 2 }).save()]).toEqual([
      1,
      true,
    ]);
  });

  test('that is the same row writes nothing, and does not stand in the way later', async () => {
    const article = Object.assign(await first(), { author: await User.findByPk(1) });
    expect([article.isDirty(), await article.save(), await article.set({ authorId: 2 }).save()]).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('is written again after a rollback, and discarded by a load', async () => {
    const article = await first({ author: true });
    const [ann, bob] = [article.author, await User.findByPk(2)];
    await rolledBack(() => Object.assign(article, { author: bob }).save());
    expect([article.authorId, article.author, await article.save(), await authorOfFirst()]).toEqual([1, bob, true, 2]);
    await Object.assign(article, { author: ann }).load();
    expect([article.author, article.isDirty()]).toEqual([bob, false]);
  });

  test('works with a composite key, whose NOT NULL part stays', async () => {
    const [org, text] = [{ type: 'integer', nullable: false }, { type: 'text' }];
    const Team = recordClass('teams', { org, code: text }, { primaryKeyFields: ['org', 'code'] });
    const Guest = recordClass('guests', { staffId: { type: 'bigint' }, org, team: text });
    const relations = {
      home: SQL.belongsTo(() => Team, ['org', 'team']),
      visits: SQL.manyToMany(() => Team, { through: () => Guest, from: 'staffId', to: ['org', 'team'] }),
    };
    const Staff = modelClass('staff', { id: idField, org, team: text }, { relations });
    const person = Object.assign(new Staff(), { home: await Team.findOne({ code: 'b' }) });
    await person.save();
    await Staff.related(person, 'visits').set(person.home, { org: 1, code: 'a' });
    await Staff.related(person, 'visits').remove({ org: 1, code: 'b' });
    await Object.assign(person, { home: null }).save();
    expect([json(person), json(await Staff.related(person, 'visits').query().run())]).toEqual([
      { id: 1, org: 1, team: null, home: null },
      [{ org: 1, code: 'a' }],
    ]);
  });
});

test('an edited list is refused with the way to write it, and a sorted one is not', async () => {
  const blue = await Tag.findByPk(3);
  for (const [edit, way] of [
    [(article) => article.tags.push(blue), "add, remove or set of Article.related(record, 'tags')"],
    [(article) => (article.tags[0] = article.tags[1]), 'Article.tags was edited'],
    [(article) => (article.tags = []), 'Article.tags was edited'],
    [(article) => (article.fans = []), 'Article.fans was edited'],
    [(article) => article.comments.pop(), 'or change articleId of the'],
  ]) {
    const article = await first({ tags: true, comments: true });
    edit(article);
    await expect(article.save()).rejects.toThrow(way);
    await article.load();
    expect([article.tags.length, article.comments.length, await article.save()]).toEqual([2, 2, false]);
  }
  const article = await first({ tags: true });
  expect([article.tags.reverse().length, await article.set({ title: 'x' }).save()]).toEqual([2, true]);
  await expect(Object.assign(await User.findByPk(1), { profile: new Profile() }).save()).rejects.toThrow(
    'User.profile was edited',
  );
});

describe('a relation that is no longer true', () => {
  test.each([
    ['a save', (article) => article.set({ authorId: 2 }).save()],
    ['a save of SQL', (article) => article.set({ authorId: sql`author_id + 1` }).save()],
    [
      'a save after another write',
      (article) => Article.updateWhere({ id: 1 }, { authorId: 2 }).then(() => article.set({ title: 'x' }).save()),
    ],
    ['a load', (article) => Article.updateWhere({ id: 1 }, { authorId: 2 }).then(() => article.load())],
    ['a restore', (article) => article.restore({ authorId: 2 })],
  ])('is dropped by %s', async (_, change) => {
    const article = await first({ author: true, tags: true });
    await change(article);
    expect(() => article.author).toThrow('Article.include(record, { author: true })');
    expect(
      [json(article), article.data(), { ...article }].map((shown) => ['author' in shown, shown.tags.length]),
    ).toEqual(range(3, () => [false, 2]));
    await article.set({ body: 'x' }).save();
    expect(json(await Article.include(article, { author: true })).author.id).toBe(article.authorId);
  });

  test('is dropped by a load of another row, with the computed values', async () => {
    const article = await Article.findByPk(1, { include: { author: true, tags: true }, computed: { n: { test: {} } } });
    await article.load({ id: 2 });
    expect(json(article)).toEqual(json(await Article.findByPk(2, { include: { author: true } })));
  });

  test('comes back on a rollback, of a savepoint too', async () => {
    const article = await first({ author: true });
    const ann = article.author;
    await rolledBack(async () => {
      await rolledBack(() => article.set({ authorId: 2 }).save());
      expect(article.author).toBe(ann);
      await SQL.transaction(() => article.save());
      expect((await Article.include(article, { author: true })).author.name).toBe('bob');
    });
    expect([article.author, await article.save(), 'author' in json(article)]).toEqual([ann, true, false]);
  });

  test('stays on a plain record', async () => {
    const record = await recordClass('articles', Article.fields, { relations: Article.relations }).findByPk(1, {
      include: { author: true },
    });
    await Object.assign(record, { authorId: 2, nmae: 1 }).save();
    expect(record.author.id).toBe(1);
  });
});

describe('related', () => {
  test('queries each kind of relation', async () => {
    const related = async (id, key, ...args) =>
      json(
        await Article.related(await Article.findByPk(id), key)
          .query(...args)
          .run(),
      );
    expect(await related(1, 'tags', SQL.or({ id: 2 }, { id: 3 }), { returns: 'name' })).toEqual(['green']);
    expect(await related(1, 'comments', {}, { orderBy: 'text', returns: 'text' })).toEqual(['a', 'b']);
    expect([names(await related(3, 'author')), await related(4, 'author')]).toEqual([['bob'], []]);
    expect(
      await Tag.count({
        id: Article.related(await first(), 'tags')
          .query()
          .returns('id'),
      }),
    ).toBe(2);
    expect(() => Article.related(new Article(), 'tags').query()).toThrow('not saved');
    expect(() => Article.related(new Article(), 'tag')).toThrow('no relation "tag"');
  });

  test('creates in each kind, and reloads what was included as it was included', async () => {
    const article = await first({
      comments: { orderBy: 'text', returns: 'text' },
      tags: true,
      taggings: true,
      author: true,
    });
    const comment = await Article.related(article, 'comments').create({ text: 'ab' });
    await Article.related(article, 'tags').create({ name: 'pink' });
    const di = await Article.related(article, 'author').create({ name: 'di' });
    await User.related(await User.include(di, { profile: true }), 'profile').create({ bio: 'hi' });
    expect([
      comment instanceof Comment,
      article.comments,
      names(article.tags),
      article.taggings.map(({ note }) => note),
    ]).toEqual([true, ['a', 'ab', 'b'], ['red', 'green', 'pink'], ['seed', 'seed', 'new']]);
    expect([article.author.profile.bio, await authorOfFirst(), await article.save()]).toEqual(['hi', di.id, false]);
    await expect(Article.related(article, 'comments').create({ articleId: 2 })).rejects.toThrow('another value');
  });

  test('a create that cannot link stores nothing', async () => {
    const article = await first({ author: true });
    await expect(Article.related(article.set({ title: '' }), 'author').create({ name: 'di' })).rejects.toThrow(
      SQL.ValidationError,
    );
    const gone = await Article.findByPk(4);
    await Article.deleteByPk(4);
    await expect(Article.related(gone, 'tags').create({ name: 'pink' })).rejects.toThrow(SQL.ForeignKeyViolationError);
    expect([article.author.name, await User.count(), await Tag.count()]).toEqual(['ann', 3, 3]);
  });

  test('adds, removes and sets, by records or keys, any number of times', async () => {
    const article = await first({ tags: true });
    const tags = Article.related(article, 'tags');
    const blue = await Tag.findByPk(3);
    for (const [change, expected] of [
      [() => tags.add(blue, 3, '3', [1]), [1, 2, 3]],
      [() => tags.remove([1, 99]), [2, 3]],
      [() => tags.add([]), [2, 3]],
      [() => tags.remove([]), [2, 3]],
      [() => tags.set(new Set([2, 1]), { signal: new AbortController().signal }), [1, 2]],
    ]) {
      await change().then(change);
      expect([await tagsOfFirst(), article.tags.map(({ id }) => id)]).toEqual([expected, expected]);
    }
    expect(await db.column('SELECT note FROM taggings ORDER BY tag_id')).toEqual(['new', 'seed']);
    await tags.set([]);
    expect([await tagsOfFirst(), await Tag.count()]).toEqual([[], 3]);
  });

  test('a write that fails or is rolled back changes nothing', async () => {
    const article = await first({ tags: true });
    const [tags, list] = [Article.related(article, 'tags'), article.tags];
    for (const args of [
      [[3, 99]],
      [],
      [undefined],
      [null],
      [new Tag()],
      [article],
      [{ id: 3 }],
      [[3], { signal: AbortSignal.abort() }],
    ])
      await rejection(tags.set(...args));
    await expect(Article.related(article, 'comments').add(1)).rejects.toThrow('no link table');
    await rolledBack(async () => (await tags.set(3), expect(names(article.tags)).toEqual(['blue'])));
    expect([await tagsOfFirst(), article.tags === list, await article.save()]).toEqual([[1, 2], true, false]);
  });

  test('a link that another constraint refuses is an error', async () => {
    const Prize = recordClass('prizes', { articleId: { type: 'integer' }, tagId: { type: 'integer' } });
    const Post = articleWith({
      relations: { prizes: SQL.manyToMany(() => Tag, { through: () => Prize, from: 'articleId', to: 'tagId' }) },
    });
    const [one, two] = await Post.find();
    await Post.related(one, 'prizes').add(1);
    await expect(Post.related(two, 'prizes').add(2, 1)).rejects.toThrow(SQL.UniqueViolationError);
    expect(await Prize.count()).toBe(1);
  });

  test('a link whose two keys share a column cannot cross it', async () => {
    const [org, text] = [{ type: 'integer' }, { type: 'text' }];
    const Rival = recordClass('rivals', { org, team: text, rival: text });
    const rivals = SQL.manyToMany(() => Team, { through: () => Rival, from: ['org', 'team'], to: ['org', 'rival'] });
    const Team = modelClass('teams', { org, code: text }, { primaryKeyFields: ['org', 'code'], relations: { rivals } });
    const [a, b, c] = await Team.find();
    await Team.related(a, 'rivals').add(b);
    await expect(Team.related(a, 'rivals').set(c)).rejects.toThrow('they differ in it');
    expect(json(await Rival.find())).toEqual([{ org: 1, team: 'a', rival: 'b' }]);
  });

  test('a link that the other side makes meanwhile counts as made', async () => {
    const article = await first();
    let adding;
    await SQL.transaction(async () => {
      await SQL.query('INSERT INTO taggings VALUES (1, 3)');
      adding = SQL.detached(() => Article.related(article, 'tags').add(3));
      await expect.poll(() => db.observe('SELECT FROM pg_locks WHERE NOT granted')).not.toEqual([]);
    });
    await adding;
    expect(await tagsOfFirst()).toEqual([1, 2, 3]);
  });

  test('concurrent creates all show in the list, and a parent that is rolled back goes', async () => {
    const article = await first({ comments: true, author: true });
    await Promise.all(range(8, () => Article.related(article, 'comments').create({})));
    await rolledBack(() => Article.related(article, 'author').create({ name: 'di' }));
    expect([article.comments.length, article.author.name, await article.save()]).toEqual([10, 'ann', false]);
  });

  async function race() {
    const fans = Article.related(await Article.findByPk(2), 'fans');
    const stored = () => db.column('SELECT user_id FROM favorites WHERE article_id = 2 ORDER BY 1');
    await Promise.all(range(10, (i) => fans.add(i % 2 ? [1, 2, 3] : [3, 2, 1])));
    expect(await stored()).toEqual([1, 2, 3]);
    await Promise.all(range(12, (i) => fans.set((i % 3) + 1)));
    expect((await stored()).length).toBe(1);
  }

  test('racing writes leave each link once, without a unique constraint', race);

  test('so they do for a role that may not update the owner, and a link that a policy keeps is an error', async () => {
    const role = `${db.name}_fan`;
    await db.pool.query(`CREATE ROLE ${role}; GRANT SELECT ON articles, users TO ${role};
      GRANT ALL ON favorites, favorites_id_seq TO ${role}; ALTER TABLE favorites ENABLE ROW LEVEL SECURITY;
      CREATE POLICY everything ON favorites USING (true);
      CREATE POLICY kept ON favorites AS RESTRICTIVE FOR DELETE USING (article_id <> 1)`);
    try {
      await SQL.withSettings({ role }, async () => {
        await race();
        await expect(Article.related(await first(), 'fans').remove(1)).rejects.toThrow(SQL.StaleRecordError);
      });
    } finally {
      await db.pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`);
    }
  });

  test("runs on the record's own pool, and joins its transaction", async () => {
    const pool = db.newPool({ max: 1 });
    const article = await Article.findByPk(pool, 1);
    const work = async () => {
      await Article.related(article, 'tags').add(3);
      await Article.related(article, 'comments').create({});
      await Article.include(article, { tags: true, comments: true });
      throw new RangeError(`${article.tags.length} ${article.comments.length}`);
    };
    await expect(SQL.transaction(work, { pool })).rejects.toThrow('3 3');
    expect([await tagsOfFirst(), await Comment.count()]).toEqual([[1, 2], 2]);
  });
});
