import { Ajv } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import fc from 'fast-check';
import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';

const Tree = z.object({
  name: z.string(),
  get children() {
    return z.array(Tree);
  },
});
const typed = (type, more = {}) => ({ type: SQL.type[type], ...more });

class Thing extends SQL.Model {
  static table = 'things';
  static fields = {
    title: typed('text', { nullable: false }),
    email: typed('text'),
    state: typed('enum', { values: ['open', 'closed', 'lost'] }),
    rank: typed('smallint', { nullable: false, hasDefault: true }),
    ...{ count: typed('integer'), big: typed('bigint'), small: typed('bigint', { as: 'number' }) },
    ...{
      price: typed('numeric', { nullable: false, hasDefault: true }),
      ratio: typed('double'),
      done: typed('boolean'),
    },
    ...{ key: typed('uuid'), day: typed('date'), at: typed('timestamptz'), opens: typed('time'), ip: typed('inet') },
    tags: typed('text', { array: true }),
    notes: typed('jsonb', { nullable: false, hasDefault: true }),
    tree: typed('jsonb'),
    spot: typed('other', { codec: { parse: JSON.parse, serialize: JSON.stringify } }),
  };
  static validators = {
    title: z.string().min(1).max(5),
    email: z.email().default('a@b.co'),
    state: z.enum(['open', 'closed']),
    rank: z.int().min(1),
    at: z.date(),
    tags: z.array(z.string().max(3)).max(2),
    tree: Tree,
    spot: z.array(z.number()).length(2),
    done: () => true,
  };
}
const fields = Object.keys(Thing.fields);
const extra = { password: z.string().min(2), age: z.string().transform(Number).pipe(z.number()).optional() };
const schemaOf = (options, target = 'draft-07', side = 'input') =>
  createInput(Thing, options)['~standard'].jsonSchema[side]({ target });

test("a field's type and its validator make one schema", () => {
  expect(schemaOf({ fields: ['title', 'rank', 'state', 'tags', 'at'], extra })).toEqual({
    type: 'object',
    properties: {
      title: { type: 'string', minLength: 1, maxLength: 5 },
      rank: { type: 'integer', minimum: 1, maximum: 32767 },
      state: { type: ['string', 'null'], enum: ['open', 'closed', null] },
      tags: { type: ['array', 'null'], items: { type: 'string', maxLength: 3 }, maxItems: 2 },
      at: { type: ['string', 'null'], format: 'date-time', pattern: expect.any(String) },
      password: { type: 'string', minLength: 2 },
      age: { type: 'string' },
    },
    required: ['title', 'password'],
    additionalProperties: false,
  });
});

test('partial, unknown, the output and the target each show', () => {
  expect(schemaOf({ fields: ['count'], partial: true, unknown: 'ignore' }, 'openapi-3.0')).toEqual({
    type: 'object',
    properties: { count: { type: 'integer', minimum: -(2 ** 31), maximum: 2 ** 31 - 1, nullable: true } },
  });
  expect(schemaOf({ fields: ['price'], extra, unknown: 'ignore' }, 'draft-07', 'output')).toMatchObject({
    properties: { price: { type: 'string' }, age: { type: 'number' } },
    additionalProperties: false,
  });
  expect(schemaOf({ fields: ['email'] }).properties.email).not.toHaveProperty('default');
  expect(() => schemaOf({ fields }, 'draft-04')).toThrow('target must be one of');
});

describe.each([
  ['draft-07', Ajv],
  ['draft-2020-12', Ajv2020],
])('%s', (target, Validator) => {
  const options = { fields, extra };
  const input = createInput(Thing, options);
  const compile = (side) => addFormats(new Validator({ strictTypes: false })).compile(schemaOf(options, target, side));
  const [takes, gives] = [compile('input'), compile('output')];
  const base = { title: 'a', password: 'ab' };
  const VALID = {
    ...{ email: 'a@b.co', state: 'open', rank: 1, count: -5, big: '9007199254740993', small: 7, price: '1.50' },
    ...{ ratio: 0.5, done: true, key: '123e4567-e89b-12d3-a456-426614174000', day: '2024-02-29', opens: '09:30' },
    ...{ at: '2024-01-31T09:30:00+02:00', ip: '::1', tags: ['a'], notes: { a: [1] }, spot: [1, 2] },
    tree: { name: 'a', children: [{ name: 'b', children: [] }] },
  };

  test('the usual spelling of each value passes', () => {
    const body = { ...base, ...VALID };
    expect({ schema: takes(body), issues: input['~standard'].validate(body).issues }).toEqual({ schema: true });
  });

  test('parse takes each body that the schema does, and gives what the output schema says', () => {
    const samples = [
      ...Object.values(VALID),
      ...['2020-01-01T00:00:00.123456789Z', '2016-12-31T23:59:60Z', '2020-01-01T00:00:00.123456-03:30'],
      ...[
        null,
        '',
        'lost',
        'toolong',
        0,
        1.5,
        32768,
        2 ** 31,
        2 ** 53,
        '1e3',
        '-0.5',
        '2023-02-29',
        '24:00',
        '1.2.3.4',
      ],
      ...[[], [null], ['long'], ['a', 'b', 'c'], [1], {}, { name: 'a', children: [{}] }],
    ];
    const pair = fc.tuple(
      fc.constantFrom(...fields, 'password', 'stray'),
      fc.oneof(fc.constantFrom(...samples), fc.jsonValue()),
    );
    const everyPair = [...fields, 'password', 'stray'].flatMap((key) => samples.map((sample) => [[key, sample]]));
    const property = fc.property(pair, ([key, value]) => {
      const body = JSON.parse(JSON.stringify({ ...base, [key]: value }));
      if (takes(body)) expect(gives(JSON.parse(JSON.stringify(input.parse(body))))).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: everyPair.length + 1000, examples: everyPair });
  });

  test.each([...fields, 'password'])('both agree on null and on a missing value for %s', (key) => {
    for (const value of [null, undefined]) {
      const body = JSON.parse(JSON.stringify({ ...base, [key]: value }));
      expect(takes(body)).toBe(!input['~standard'].validate(body).issues);
    }
  });
});

describe.each([
  ['draft-2020-12', Ajv2020],
  ['draft-07', Ajv],
])('for %s, the schema judges as parse does', (target, Validator) => {
  function judge(fields, validators, bodies) {
    const input = createInput(Object.assign(class Spot extends SQL.Model {}, { table: 'spots', fields, validators }), {
      fields: Object.keys(fields),
    });
    const isValid = new Validator({ strict: false }).compile(input['~standard'].jsonSchema.input({ target }));
    const parsed = bodies.map((body) => !input['~standard'].validate(body).issues);
    expect(new Set(parsed).size).toBe(2);
    expect(bodies.map((body) => isValid(body))).toEqual(parsed);
  }

  test.each([z.tuple([z.number(), z.number().max(5)]), z.tuple([z.number()], z.number().max(5))])('a tuple', (at) => {
    const lists = [[1, 2], [1, 9], [9, 1, 1], [1.5, 2], ['a', 2], null];
    judge(
      { at: typed('integer', { array: true }) },
      { at },
      lists.map((list) => ({ at: list })),
    );
  });

  const byOwnId = {
    $id: 'Node',
    type: 'object',
    properties: { name: { type: 'string' }, children: { items: { $ref: 'Node' } } },
  };
  const byAnchor = {
    $anchor: 'node',
    properties: { name: { type: 'string' }, children: { items: { $ref: '#node' } } },
  };
  const Named = z
    .object({
      name: z.string(),
      get children() {
        return z.array(Named);
      },
    })
    .meta({ $id: 'https://example.com/tree' });
  test.each([
    Named,
    { '~standard': { ...Tree['~standard'], jsonSchema: { input: () => byAnchor } } },
    z.object({ name: z.string(), children: z.array(Named) }),
    { '~standard': { ...Tree['~standard'], jsonSchema: { input: () => byOwnId } } },
  ])('a recursive validator with an $id, on two fields', (rule) => {
    const trees = ['b', 5].map((name) => ({
      name: 'a',
      children: [{ name: 'a', children: [{ name, children: [] }] }],
    }));
    judge(
      { a: typed('jsonb'), b: typed('jsonb') },
      { a: rule, b: rule },
      trees.flatMap((tree) => [{ a: tree }, { b: tree }]),
    );
  });
});
