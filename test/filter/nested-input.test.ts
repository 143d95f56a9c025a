// An input inside another, and inside a schema of Zod.
import { Ajv } from 'ajv';
import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { modelClass } from '../support/blog.js';
import { idField } from '../support/club.js';
import { useDatabase } from '../support/database.js';

useDatabase(`CREATE TABLE orders (id serial PRIMARY KEY, note text);
  CREATE TABLE lines (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, order_id int REFERENCES orders,
    quantity int NOT NULL, code text, tree jsonb, total int GENERATED ALWAYS AS (quantity * 2) STORED)`);

const Tree = z.object({
  get children() {
    return z.array(Tree);
  },
});
const lineWith = (validators) =>
  modelClass(
    'lines',
    {
      id: { type: 'integer', primaryKey: true, generated: true },
      orderId: { type: 'integer' },
      quantity: { type: 'integer', nullable: false },
      code: { type: 'text' },
      tree: { type: 'jsonb' },
      total: { type: 'integer', generated: true },
    },
    { privateFields: ['code'], validators },
  );
const Line = lineWith({ quantity: z.int().min(1, 'is too few'), code: (code) => `${code} is unknown`, tree: Tree });
const Order = modelClass(
  'orders',
  { id: idField, note: { type: 'text' } },
  { relations: { lines: SQL.hasMany(() => Line, 'orderId') } },
);
const line = createInput(Line, { fields: ['id', 'quantity', 'code'] });
const around = (lines) => createInput(Order, { fields: ['note'], extra: { lines } });
const form = around(z.array(line).min(1, 'is empty'));

async function refusalOf(input, body) {
  const error = await (async () => await input.parse(body))().catch((error) => error);
  expect(error).toBeInstanceOf(SQL.ValidationError);
  return error;
}
const issuesOf = async (input, body) =>
  (await refusalOf(input, body)).issues.map(({ field, message }) => `${field}: ${message}`);

test('a list of inputs converts its rows, and they can be stored', async () => {
  expect(form.parse({ lines: [{ id: '7', quantity: '2' }, { quantity: 3 }] })).toStrictEqual({
    lines: [{ id: 7, quantity: 2 }, { quantity: 3 }],
  });
  const { id } = await Order.create(form.parse({ note: 'a', lines: [{ quantity: '4' }] }));
  expect(await Line.find({ orderId: id })).toMatchObject([{ quantity: 4, total: 8 }]);
});

test('a generated key only names a row', async () => {
  await expect(Line.create(line.parse({ id: 1, quantity: 1 }))).rejects.toThrow(SQL.ReadOnlyError);
  expect(await issuesOf(line, { id: 'x', quantity: 1 })).toEqual([expect.stringMatching(/^id: expected a whole/)]);
  for (const fields of [['id'], ['total', 'quantity']])
    expect(() => createInput(Line, { fields })).toThrow(SQL.ReadOnlyError);
});

test('an issue of an inner input has its path as its field', async () => {
  const lines = [{ quantity: 1 }, { quantity: 0, orderId: 2 }, {}, 5];
  expect(await issuesOf(form, { note: 1, lines })).toEqual([
    'note: expected text',
    'lines.1.orderId: is not allowed',
    'lines.1.quantity: is too few',
    'lines.2.quantity: is required',
    'lines.3: expected an object',
  ]);
  expect(form['~standard'].validate({ lines: [{}] })).toEqual({
    issues: [{ message: 'is required', path: ['lines', 0, 'quantity'] }],
  });
  expect(await issuesOf(form, { lines: [] })).toEqual(['lines: is empty']);
  expect(await issuesOf(around(line), { lines: {} })).toEqual(['lines.quantity: is required']);
  expect(
    await issuesOf(around(z.object({ form, n: z.int('is no number') })), { lines: { form: { lines: [{}] } } }),
  ).toEqual(['lines.form.lines.0.quantity: is required', 'lines: n: is no number']);
});

test("the message of the error hides what is said of an inner input's private field", async () => {
  const body = { lines: { lines: [{ quantity: 1, code: 'hush' }] } };
  expect(await refusalOf(around(form), body)).toMatchObject({
    message: 'orders is not valid. lines.lines.0.code: see the issues.',
    issues: [{ field: 'lines.lines.0.code', message: 'hush is unknown' }],
  });
});

test.each([
  ['object', z.object({ line }), (row) => ({ line: row }), ['line']],
  ['optional', z.object({ line: z.optional(line), other: z.optional(line) }), (row) => ({ line: row }), ['line']],
  ['nullable', z.array(z.nullable(line)), (row) => [null, row], [1]],
  ['record', z.record(z.string(), line), (row) => ({ a: row }), ['a']],
  ['tuple', z.tuple([line]), (row) => [row], [0]],
  ['array of Zod Mini', mini.array(line), (row) => [row], [0]],
  ['compiled array', z.compile(z.array(line)), (row) => [row], [0]],
])("Zod's %s takes an input", async (_, schema, wrap, path) => {
  for (const method of ['safeParse', 'safeParseAsync']) {
    expect((await schema[method](wrap({ quantity: '2' }))).data).toStrictEqual(wrap({ quantity: 2 }));
    expect((await schema[method](wrap({}))).error.issues).toMatchObject([
      { path: [...path, 'quantity'], message: 'is required' },
    ]);
  }
});

test('a union takes an input, and an object requires it', () => {
  const either = z.union([line, z.string()]);
  expect([either.parse({ quantity: '1' }), either.parse('a'), either.safeParse({}).success]).toEqual([
    { quantity: 1 },
    'a',
    false,
  ]);
  expect(z.object({ line }).safeParse({}).error.issues).toMatchObject([{ path: ['line'] }]);
});

test('an async validator is awaited, and is never passed over', async () => {
  const Slow = lineWith({ quantity: async (quantity) => (await Order.count({ id: -1 })) < quantity || 'is too few' });
  const list = z.array(z.object({ row: createInput(Slow, { fields: ['quantity'] }) }));
  const [good, bad] = ['1', '0'].map((quantity) => ({ row: { quantity } }));
  expect(await around(list).parse({ lines: [good] })).toEqual({ lines: [{ row: { quantity: 1 } }] });
  expect(await issuesOf(around(list), { lines: [good, bad] })).toEqual(['lines.1.row.quantity: is too few']);
  expect((await list.safeParseAsync([bad])).success).toBe(false);
  expect(() => list.parse([bad])).toThrow('needs parseAsync');
});

test('the JSON Schema of the outer input describes the rows', () => {
  for (const target of ['draft-2020-12', 'draft-07', 'openapi-3.0'])
    for (const side of ['input', 'output']) {
      const [outer, items] = [form, line].map((input) => input['~standard'].jsonSchema[side]({ target }));
      expect([outer.properties.lines, items.required]).toEqual([{ type: 'array', minItems: 1, items }, ['quantity']]);
    }
  const trees = around(z.array(createInput(Line, { fields: ['quantity', 'tree'] })));
  const fits = new Ajv({ strict: false }).compile(trees['~standard'].jsonSchema.input({ target: 'draft-07' }));
  expect([fits({ lines: [{ quantity: 1, tree: { children: [] } }] }), fits({ lines: [{}] })]).toEqual([true, false]);
});
