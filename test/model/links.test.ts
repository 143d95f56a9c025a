// Values of links, and the locks and plans of their writes.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import SQL from 'pgrecord';
import { beforeEach, describe, expect, test } from 'vitest';
import { range, rejection } from '../support/async.js';
import { modelClass } from '../support/blog.js';
import { idField } from '../support/club.js';
import { statementsOf, useDatabase } from '../support/database.js';

const db = useDatabase(`
  CREATE TABLE posts (id serial PRIMARY KEY); CREATE TABLE tags (id serial PRIMARY KEY);
  CREATE TABLE links (post_id int REFERENCES posts, tag_id int REFERENCES tags, role text, PRIMARY KEY (post_id, tag_id))
    WITH (autovacuum_enabled = off);
  CREATE TABLE loose (LIKE links INCLUDING DEFAULTS);
  INSERT INTO posts SELECT generate_series(1, 1000); INSERT INTO tags SELECT generate_series(1, 12000)`);
beforeEach(() => db.pool.query('TRUNCATE links, loose'));

const fields = { postId: { type: 'integer' }, tagId: { type: 'integer' }, role: { type: 'text' } };
const Link = modelClass('links', fields, { validators: { role: (role) => role !== '' || 'is empty' } });
const Loose = modelClass('loose', fields);
const via = (Through, target, from, to) => SQL.manyToMany(target, { through: () => Through, from, to });
const Post = modelClass(
  'posts',
  { id: idField },
  {
    relations: { tags: via(Link, () => Tag, 'postId', 'tagId'), loose: via(Loose, () => Tag, 'postId', 'tagId') },
  },
);
const Tag = modelClass('tags', { id: idField }, { relations: { posts: via(Link, () => Post, 'tagId', 'postId') } });
const tagsOf = (id, key = 'tags') => Post.related(new Post().restore({ id }), key);
const postsOf = (id) => Tag.related(new Tag().restore({ id }), 'posts');
const stored = () => db.observe('SELECT tag_id, role, xmin::text FROM links ORDER BY 1');

/** Opens a transaction, runs `work` in it, and gives the function that goes on and then commits. */
async function opened(work, options = {}) {
  let goOn, done;
  const rest = new Promise((resolve) => (goOn = resolve));
  await new Promise((resolve, reject) => {
    done = SQL.transaction(async () => (resolve(await work()), await (await rest)?.()), options);
    done.catch(reject);
  });
  return (more?) => (goOn(more), done);
}

async function untilWaiting() {
  while (
    (await db.observe(`SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`))
      .length === 0
  )
    await sleep(10);
}

describe('link', () => {
  test('gives its values to new links and to those that have others, and writes no other link', async () => {
    await tagsOf(1).add([1, 2], { link: { role: 'viewer' } });
    await tagsOf(1).add(3, { link: { role: 'admin' } });
    const before = await stored();
    await tagsOf(1).set([2, 3, 4], { link: { role: 'admin', postId: undefined } });
    await tagsOf(1).add(2);
    const after = await stored();
    expect(after.map(({ tag_id, role }) => `${tag_id} ${role}`)).toEqual(['2 admin', '3 admin', '4 admin']);
    expect(after[1]).toEqual(before[2]);
  });

  test.each([
    [{ role: '' }, 'is empty'],
    [{ rol: 'a' }, 'has no field "rol"'],
    [{ tagId: 2 }, 'sets links.tagId itself'],
    ['admin', 'expected an object'],
  ])('refuses %j, and changes nothing', async (link, message) => {
    await tagsOf(1).add(1);
    await expect(tagsOf(1).set([2], { link })).rejects.toThrow(message);
    expect(await stored()).toMatchObject([{ tag_id: 1 }]);
  });
});

describe('a link that the other side makes meanwhile', () => {
  test('gets the values of link', async () => {
    const commit = await opened(() => postsOf(1).add(1));
    const adding = tagsOf(1).add([1, 2], { link: { role: 'admin' } });
    await untilWaiting();
    await Promise.all([commit(), adding]);
    expect(await stored()).toMatchObject([{ role: 'admin' }, { role: 'admin' }]);
  });

  test('is a serialization failure under repeatable read, which retries mend', async () => {
    const commit = await opened(() => postsOf(1).add(1));
    const adding = rejection(SQL.transaction(() => tagsOf(1).add(1), { isolation: 'repeatable read' }));
    await untilWaiting();
    await commit();
    expect((await adding).code).toBe('40001');
  });

  test('fails no add, remove or set, in any mix (seeded)', async () => {
    const step = fc.tuple(
      fc.boolean(),
      fc.integer({ min: 1, max: 2 }),
      fc.constantFrom('add', 'add', 'remove', 'set'),
      fc.shuffledSubarray([1, 2]),
    );
    const callers = fc.sample(fc.array(step, { minLength: 40, maxLength: 40 }), { seed: 1, numRuns: 8 });
    const run = async (steps) => {
      for (const [isPost, id, change, keys] of steps) await (isPost ? tagsOf(id) : postsOf(id))[change](keys);
    };
    await expect(Promise.all(callers.map(run))).resolves.toHaveLength(8);
  });
});

describe.each([
  ['may update the owners', undefined],
  ['may not', 'linker'],
])('a role that %s', (_, suffix) => {
  async function asRole() {
    if (!suffix) return { settings: { lock_timeout: '10s' } };
    const role = `${db.name}_${suffix}`;
    await db.observe(`DO $$ BEGIN CREATE ROLE ${role}; EXCEPTION WHEN duplicate_object THEN END $$;
      GRANT SELECT ON posts, tags TO ${role}; GRANT SELECT, INSERT, DELETE ON links, loose TO ${role}`);
    return { settings: { role, lock_timeout: '10s' } };
  }
  const importing =
    (start, count, key = 'tags') =>
    async () => {
      for (const id of range(count, (i) => start + i)) await tagsOf(id, key).add(1);
    };

  test('imports beside another import of other owners, and beside the other side', async () => {
    const options = await asRole();
    const [first, second] = [await opened(importing(1, 100), options), await opened(importing(101, 100), options)];
    await SQL.transaction(() => postsOf(2).add(2), options);
    await Promise.all([first(importing(201, 100)), second(importing(301, 100))]);
    expect(await Link.count()).toBe(401);
  });

  test('holds a bounded number of locks in a large import, whose owners are locked all the same', async () => {
    const options = await asRole();
    const commit = await opened(importing(1, 400, 'loose'), options);
    const [{ count }] = await db.observe(`SELECT count(*)::int FROM pg_locks JOIN pg_database d ON d.oid = database
      WHERE locktype = 'advisory' AND datname = current_database()`);
    const racing = SQL.transaction(() => tagsOf(400, 'loose').add(1), options);
    await untilWaiting();
    await Promise.all([commit(), racing]);
    expect({ locks: count, links: await Loose.count() }).toEqual({ locks: 257, links: 400 });
  });
});

test.each([false, true])(
  'large imports of other owners hold up neither each other nor a small write (policy: %s)',
  async (hasPolicy) => {
    const role = `${db.name}_tenant`;
    if (hasPolicy) {
      await db.observe(`CREATE ROLE ${role}; GRANT ALL ON posts, tags, links TO ${role};
      ALTER TABLE posts ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON posts USING (true)`);
    }
    const options = { settings: { lock_timeout: '5s', ...(hasPolicy && { role }) } };
    const importing = (start) => () => Promise.all(range(300, (i) => tagsOf(start + i).add(1)));
    const commits = [await opened(importing(1), options), await opened(importing(301), options)];
    await SQL.transaction(() => tagsOf(999).set([1]), options);
    await Promise.all(commits.map((commit) => commit()));
    expect(await Link.count()).toBe(601);
  },
);

test('set compares no link with every key, although the statistics are older than the links', async () => {
  await db.observe('INSERT INTO links SELECT id, 1 FROM posts WHERE id > 1; ANALYZE links');
  const keys = range(3000, (i) => i + 1);
  await tagsOf(1).add(keys);
  const plans = [];
  const pool = db
    .newPool({ max: 1 })
    .on('connect', (client) => client.on('notice', ({ message }) => plans.push(message)));
  await pool.query(`LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_analyze = on;
    SET auto_explain.log_level = notice`);
  const sent = await statementsOf(() =>
    Post.related(pool, new Post().restore({ id: 1 }), 'tags').set(keys.map((key) => key + 100)),
  );
  const removed = Array.from(plans.join().matchAll(/Rows Removed by (?:Join )?Filter: (\d+)/g), ([, count]) =>
    Number(count),
  );
  const loops = Array.from(plans.join().matchAll(/rows=(\d+)\S* loops=(\d+)/g), ([, rows, count]) => rows * count);
  expect(Math.max(...removed, ...loops)).toBeLessThan(20_000);
  expect({ statements: sent.length < 12, links: await Link.count({ postId: 1, tagId: SQL.greaterThan(100) }) }).toEqual(
    { statements: true, links: 3000 },
  );
});
