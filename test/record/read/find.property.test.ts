// Random finds against a plain model of the tables and against the last release, for every type of key.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect, range } from '../../support/async.js';
import { json } from '../../support/blog.js';
import { statementsOf, useDatabase } from '../../support/database.js';
import { KEY_SCHEMA, KEY_TYPES, MISDECLARED_KEY_TYPES } from '../../support/key-types.js';
import { useLastRelease } from '../../support/last-release.js';
import { ALL, anyFind, expected, findWithoutValues, number, optionsOf, shown } from './graph/finds.js';
import { RELATIONS, rowsOf, scoped, seen } from './graph/model.js';
import { indexOf, nodeClass, schemaOf } from './graph/tables.js';

const db = useDatabase(KEY_SCHEMA);
const last = useLastRelease(db);

async function allPages(pageAfter) {
  const rows = [];
  let after = null;
  do {
    const page = await pageAfter(after);
    rows.push(...page.rows);
    after = page.next;
  } while (after);
  return rows;
}

const allOf = (spec) => expected(spec, seen(spec.isLifted));
const withId = (spec, id) => allOf(spec).find((row) => row.id === id) ?? null;

/** Each way has a function that finds with a package and its class, and one that tells what it should find. */
const WAYS = {
  find: [
    (SQL, Node, spec, offset) => Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), offset }),
    (spec, offset) => allOf(spec).slice(offset).slice(0, spec.limit),
  ],
  findOne: [
    (SQL, Node, spec, id) => {
      const { limit, ...options } = optionsOf(SQL, spec);
      return Node.findOne([{ id }, spec.where[0](SQL)], options);
    },
    withId,
  ],
  findByPk: [
    async (SQL, Node, spec, id) => {
      const { limit, orderBy, ...options } = optionsOf(SQL, spec);
      const names = Object.keys(Node.fields).filter((key) => key.startsWith('key'));
      const key = await Node.findOne({ id }, { returns: names, unscoped: 'shown' });
      return await Node.findByPk(names.length > 1 ? key : key.key0, options);
    },
    (spec, id) => withId({ ...spec, where: ALL }, id),
  ],
  stream: [
    (SQL, Node, spec) =>
      collect(Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), stream: true, batchSize: 5 })),
    (spec) => allOf(spec).slice(0, spec.limit),
  ],
  lock: [
    (SQL, Node, spec) =>
      SQL.transaction(() => Node.find(spec.where[0](SQL), { ...optionsOf(SQL, spec), lock: 'share' })),
    (spec) => allOf(spec).slice(0, spec.limit),
  ],
  paginate: [
    (SQL, Node, spec, count) =>
      allPages(async (after) => {
        const page = await Node.paginate(spec.where[0](SQL), {
          ...optionsOf(SQL, spec),
          limit: 5,
          after,
          total: count > 1,
        });
        expect(page.total).toBe(count > 1 ? allOf(spec).length : undefined);
        return page;
      }),
    allOf,
  ],
  restored: [
    async (SQL, Node, { include }, count) => {
      const records = (await Node.find({}, { limit: 1 + 3 * count })).map((node) => new Node().restore(json(node)));
      return await Node.include(records, optionsOf(SQL, { include }).include);
    },
    ({ include }, count) => allOf({ where: ALL, include }).slice(0, 1 + 3 * count),
  ],
};
const way = fc.constantFrom(...Object.values(WAYS));

const MENDED = Object.keys(RELATIONS).filter((key) => RELATIONS[key].isMended);

/** Whether the find reads a relation that the last release had wrong. */
function isMended(spec) {
  const text = JSON.stringify([spec.where[0](SQL), optionsOf(SQL, spec)]);
  return MENDED.some((key) => text.includes(`"${key}"`));
}

const idsOf = (rows) => [rows ?? []].flat().map(({ id }) => id);

describe.each(Object.entries({ ...KEY_TYPES, ...MISDECLARED_KEY_TYPES }))('with a key of %s', (name, type) => {
  const Node = nodeClass(SQL, name, type);
  const seed = 100 * name.length + name.charCodeAt(1);
  const holds = (find, numRuns, check, round = 0) =>
    fc.assert(
      fc.asyncProperty(way, find, number, async (...args) => void (await check(...args))),
      { seed: seed + round, numRuns, endOnFailure: true },
    );
  beforeAll(() => db.observe(schemaOf(name, type)));

  test('random finds agree with the model, in both forms of an include', async () => {
    const texts = await statementsOf(async () => {
      for (const round of range(2)) {
        await holds(
          anyFind,
          20,
          async ([find, wanted], spec, count) =>
            expect(shown(await find(SQL, Node, spec, count))).toEqual(wanted(spec, count)),
          round,
        );
        await db.observe(indexOf(name, type));
      }
    });
    for (const form of ['array_to_string', 'pgrecord_part_1'])
      expect(texts.some((text) => text.includes(form))).toBe(true);
  });

  test.skipIf(type.isMended)('random finds give what they gave in the last release', async ({ skip }) => {
    if (!last.SQL) skip('It needs the last release.');
    const Released = nodeClass(last.SQL, name, type);
    const compare = async ([find], spec, count) => {
      const before = await last.SQL.withPool(last.pool, () => find(last.SQL, Released, spec, count));
      expect(JSON.stringify(await find(SQL, Node, spec, count))).toBe(JSON.stringify(before));
    };
    await holds(
      anyFind.filter((spec) => !isMended(spec)),
      15,
      compare,
      2,
    );
  });

  test('a find that is made again sees the values that its scopes have then', async () => {
    onTestFinished(() => void (scoped.remainder = 4));
    await holds(findWithoutValues, 8, async ([find, wanted], spec, count) => {
      for (scoped.remainder of [4, 1, 2])
        expect(shown(await find(SQL, Node, spec, count))).toEqual(wanted(spec, count));
    });
  });

  test.each([
    ['links', 'hidden'],
    ['twins', 'n'],
  ])('a find fails or is right after %s.%s is renamed', async (table, column) => {
    const rename = (from, to) => db.observe(`ALTER TABLE "${table} ${name}" RENAME ${from} TO ${to}`);
    await rename(column, 'renamed');
    onTestFinished(() => rename('renamed', column));
    await holds(anyFind, 10, ([find, wanted], spec, count) =>
      find(SQL, Node, spec, count).then(
        (found) => expect(shown(found)).toEqual(wanted(spec, count)),
        (error) => expect(error.code).toBe('42703'),
      ),
    );
  });

  test('each relation gives the same rows by every path', async () => {
    const all = await Node.find({});
    for (const [key, { many, needsOrder }] of Object.entries(RELATIONS)) {
      if (needsOrder) continue;
      const include = { [key]: true };
      const node = all[(seed + key.length) % 3];
      const { id } = node;
      const query = () => Node.related(node, key).query();
      const wanted = idsOf(
        rowsOf(
          key,
          seen(false).find((one) => one.id === id),
        ),
      );
      const inOrder = {
        nested: (await Node.findOne({ id }, { include }))[key],
        bySets: (await Node.find({}, { include })).find((one) => one.id === id)[key],
        inHand: (await Node.include(node, include))[key],
        query: (await query().run()).rows,
        stream: await collect(query()),
        ...(many && { pages: await allPages((after) => query().paginate({ limit: 2, after })) }),
      };
      for (const [path, rows] of Object.entries(inOrder)) expect([key, path, idsOf(rows)]).toEqual([key, path, wanted]);
      const subquery = Node.related(node, key).query({}, { returns: 'id', limit: 1 });
      const computed = { sum: { over: key, value: SQL.sum('id') } };
      expect({
        key,
        first: await Node.find({ id: subquery }, { returns: 'id', unscoped: 'shown' }),
        sum: (await Node.findOne({ id }, { computed })).sum ?? 0,
        count: await query().count(),
        some: await Node.exists({ id, [key]: SQL.some({ id: wanted }) }),
        other: await Node.exists({ id, [key]: SQL.some({ id: SQL.notIn(wanted) }) }),
      }).toEqual({
        key,
        first: wanted.slice(0, 1),
        sum: wanted.reduce((a, b) => a + b, 0),
        count: wanted.length,
        some: wanted.length > 0,
        other: false,
      });
    }
  });
});
