import fc from 'fast-check';
import SQL from 'pgrecord';
import { expect, test } from 'vitest';
import { idField, recordClass } from '../support/club.js';
import { useDatabase } from '../support/database.js';

const db = useDatabase(`CREATE TABLE grid (id serial PRIMARY KEY, a int, b int);
  INSERT INTO grid (a, b) SELECT a, b FROM unnest('{0,1,2,NULL}'::int[]) a, unnest('{0,1,2,NULL}'::int[]) b`);
const Grid = recordClass('grid', { id: idField, a: { type: 'integer' }, b: { type: 'integer' } });

// Each generated case pairs a condition with a plain function that gives true, false or null, as SQL would.
const not3 = (x) => (x === null ? null : !x);
const or3 = (xs) => (xs.includes(true) ? true : xs.includes(null) ? null : false);
const and3 = (xs) => not3(or3(xs.map(not3)));
const strict = (holds) => (x) => (x === null ? null : holds(x));
const equals = (v) => (v === null ? (x) => x === null : strict((x) => x === v));
const oneOf = (vs) => (x) => or3(vs.map((v) => equals(v)(x)));

const number = fc.integer({ min: 0, max: 2 });
const value = fc.option(number);
const values = fc.array(value, { maxLength: 3 });
const comparison = fc.oneof(
  value.map((v) => [v, equals(v)]),
  value.map((v) => [SQL.notEqual(v), (x) => not3(equals(v)(x))]),
  value.map((v) => [SQL.distinctFrom(v), (x) => x !== v]),
  values.map((vs) => [vs, oneOf(vs)]),
  values.map((vs) => [SQL.notIn(vs), (x) => not3(oneOf(vs)(x))]),
  values.map((vs) => [SQL.all(vs), (x) => and3(vs.map((v) => (v === null || x === null ? null : x === v)))]),
  number.map((v) => [SQL.greaterThan(v), strict((x) => x > v)]),
  number.map((v) => [SQL.like(`${v}%`), strict((x) => x === v)]),
  fc.tuple(number, number).map(([low, high]) => [SQL.between(low, high), strict((x) => x >= low && x <= high)]),
);

function nested(leaf, combiners) {
  return fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 3 },
      leaf,
      tie('node').map(([where, holds]) => [SQL.not(where), (x) => not3(holds(x))]),
      ...combiners.map(([build, combine]) =>
        fc
          .array(tie('node'), { maxLength: 3 })
          .map((items) => [
            build(...items.map(([where]) => where)),
            (x) => combine(items.map(([, holds]) => holds(x))),
          ]),
      ),
    ),
  })).node;
}

const junctions = [
  [SQL.and, and3],
  [SQL.or, or3],
];
const object = fc
  .dictionary(fc.constantFrom('a', 'b'), nested(comparison, junctions))
  .map((tests) => [
    Object.fromEntries(Object.entries(tests).map(([key, [where]]) => [key, where])),
    (row) => and3(Object.entries(tests).map(([key, [, holds]]) => holds(row[key]))),
  ]);
const raw = number.map((v) => [SQL.sql`a = ${v} OR b = ${v}`, (row) => or3([equals(v)(row.a), equals(v)(row.b)])]);
const condition = nested(fc.oneof(object, raw), [...junctions, [(...items) => SQL.and(items), and3]]);

test('nested conditions select the rows that three-valued logic does (seeded)', async () => {
  const rows = await db.observe('SELECT * FROM grid ORDER BY id');
  const agrees = fc.asyncProperty(condition, async ([where, holds]) => {
    expect(await Grid.find(where, { returns: 'id' })).toEqual(
      rows.filter((row) => holds(row) === true).map(({ id }) => id),
    );
  });
  await fc.assert(agrees, { seed: 7, numRuns: 1000 });
});
