// Random finds against a plain model of the tables and against the last release, for every type of key.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect, range } from '../../support/async.js';
import { statementsOf, useDatabase } from '../../support/database.js';
import { KEY_SCHEMA, KEY_TYPES, MISDECLARED_KEY_TYPES } from '../../support/key-types.js';
import { useLastRelease } from '../../support/last-release.js';
import { anyFind, findWithoutValues, number, optionsOf, releasedFind, shown, valueAt } from './graph/finds.js';
import { nodes, RELATIONS, rowsOf, scoped, seen } from './graph/model.js';
import { indexOf, nodeClass, schemaOf } from './graph/tables.js';
import { allOf, allPages, way } from './graph/ways.js';

const db = useDatabase(KEY_SCHEMA);
const last = useLastRelease(db);

const MENDED = Object.keys(RELATIONS).filter((key) => RELATIONS[key].isMended);

/** Whether the find reads a relation that the last release had wrong. */
function isMended(spec) {
  const text = JSON.stringify([spec.where[0](SQL), optionsOf(SQL, spec)]);
  return MENDED.some((key) => text.includes(`"${key}"`));
}

const idsOf = (rows) => [rows ?? []].flat().map(({ id }) => id);

describe.each(Object.entries({ ...KEY_TYPES, ...MISDECLARED_KEY_TYPES }))('with a key of %s', (name, type) => {
  const Node = nodeClass(SQL, name, type);
  const today = { ...SQL, Node };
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
            expect(shown(await find(today, Node, spec, count))).toEqual(wanted(spec, count)),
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
      expect(JSON.stringify(await find(today, Node, spec, count))).toBe(JSON.stringify(before));
    };
    await holds(
      releasedFind.filter((spec) => !isMended(spec)),
      15,
      compare,
      2,
    );
  });

  test('a find that is made again sees the values that its scopes have then', async () => {
    onTestFinished(() => void (scoped.remainder = 4));
    await holds(findWithoutValues, 8, async ([find, wanted], spec, count) => {
      for (scoped.remainder of [4, 1, 2])
        expect(shown(await find(today, Node, spec, count))).toEqual(wanted(spec, count));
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
      find(today, Node, spec, count).then(
        (found) => expect(shown(found)).toEqual(wanted(spec, count)),
        (error) => expect(error.code).toBe('42703'),
      ),
    );
  });

  test('distinctOn keeps the same rows for a find, its pages, its count and its sub-query', async () => {
    const keys = fc.uniqueArray(fc.constantFrom('team', 'n', 'parent.team'), { minLength: 1, maxLength: 2 });
    const property = fc.asyncProperty(anyFind, keys, async (spec, distinctOn) => {
      const { limit, ...options } = { ...optionsOf(today, spec), distinctOn };
      const groupOf = ({ id }) => distinctOn.map((key) => valueAt(nodes[id], key)).join();
      const wanted = allOf(spec).filter(
        (row, i, all) => all.findIndex((other) => groupOf(other) === groupOf(row)) === i,
      );
      const query = (more?) => Node.query(spec.where[0](today), { ...options, ...more });
      expect(shown((await query().run()).rows)).toEqual(wanted);
      expect(shown(await allPages((after) => query().paginate({ limit: 2, after })))).toEqual(wanted);
      expect(await query().count()).toBe(wanted.length);
      const found = await Node.find({ id: query({ returns: 'id', include: undefined }) }, { unscoped: 'shown' });
      expect(idsOf(found)).toEqual(idsOf(wanted).sort((a, b) => a - b));
    });
    await fc.assert(property, { seed, numRuns: 4, endOnFailure: true });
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
