import fc from 'fast-check';
import SQL from 'pgrecord';
import { createInput } from 'pgrecord/filter';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { Article, articleWith, useBlog, User } from '../support/blog.js';
import { recordClass } from '../support/club.js';

useBlog(
  `CREATE TABLE things (n smallint, big bigint, ok boolean, at timestamptz, day date, id uuid, list int[], doc jsonb, word text)`,
);
const fields = {
  n: { type: 'smallint' },
  big: { type: 'bigint', as: 'number' },
  ok: { type: 'boolean' },
  at: { type: 'timestamptz' },
  day: { type: 'date' },
  id: { type: 'uuid' },
  list: { type: 'integer', array: true },
  doc: { type: 'jsonb' },
  word: { type: 'text' },
};
const Thing = recordClass('things', fields);
const things = createInput(Thing, { fields: Object.keys(fields) });
const input = createInput(Article, { fields: ['title', 'slug', 'body', 'edits'] });

function issuesOf(schema, body) {
  try {
    schema.parse(body);
  } catch (error) {
    if (!(error instanceof SQL.ValidationError)) throw error;
    return error.issues.map(({ field, message }) => `${field}: ${message}`);
  }
  return [];
}

test('its output fits create and set', async () => {
  const article = await Article.create(input.parse({ title: 'Five', edits: '2' }));
  await article.set(createInput(Article, { fields: ['title', 'body'], partial: true }).parse({ body: 'x' })).save();
  expect(await Article.findByPk(5)).toMatchObject({ title: 'Five', slug: 'five', edits: 2, body: 'x' });
});

test('it gives all the issues: of types, of validators and of keys that are not listed', () => {
  expect(issuesOf(input, { slug: null, body: 'x'.repeat(20), edits: 1.5, id: 1, nope: 1 })).toEqual([
    'title: is required',
    'slug: expected a value other than null',
    expect.stringMatching(/^edits: expected a whole number/),
    'id: is not allowed',
    'nope: is not allowed',
    'body: is too long',
  ]);
  for (const body of [null, undefined, 'x', []]) expect(issuesOf(input, body)).toEqual([': expected an object']);
  const lenient = createInput(User, { fields: ['name'], unknown: 'ignore' });
  expect(lenient.parse(JSON.parse('{"name": "di", "isAdmin": true, "__proto__": {"id": 1}}'))).toStrictEqual({
    name: 'di',
  });
});

test('values are converted to what a record holds', () => {
  expect(
    things.parse({
      n: ' 7',
      big: '8',
      ok: 'yes',
      at: '2024/1/31',
      day: '2024.1.2',
      list: ['1', 2],
      doc: { a: [null] },
      word: null,
    }),
  ).toEqual({
    n: 7,
    big: 8,
    ok: true,
    at: new Date('2024-01-31Z'),
    day: '2024-01-02',
    list: [1, 2],
    doc: { a: [null] },
    word: null,
  });
  const wrong = {
    n: 40_000,
    big: '9007199254740993',
    at: '01/02/2024',
    id: 'x',
    list: 1,
    doc: '\0',
    word: { text: 'now()' },
  };
  expect(issuesOf(things, wrong).map((issue) => issue.split(':')[0])).toEqual(Object.keys(wrong));
});

test('a body is limited as a whole, and a text is not on its own', () => {
  const word = 'x'.repeat(70_000);
  expect([issuesOf(things, { word: word.slice(0, 5000) }), issuesOf(things, { word })]).toEqual([
    [],
    [': expected at most 65536 characters'],
  ]);
  expect(createInput(Thing, { fields: ['word'], maxSize: 1e5 }).parse({ word })).toEqual({ word });
  expect(issuesOf(things, { doc: JSON.parse('['.repeat(30) + ']'.repeat(30)) })).toEqual([
    ': expected at most 20 levels of nesting',
  ]);
  expect(issuesOf(things, { list: Array(1001).fill(1) })).toEqual(['list: expected a list of at most 1000 values']);
});

test('it is a Standard Schema, and waits for a validator that gives a promise', async () => {
  const { validate, version } = input['~standard'];
  expect([version, validate({ title: 'a' }), validate({})]).toEqual([
    1,
    { value: { title: 'a' } },
    { issues: [{ message: 'is required', path: ['title'] }] },
  ]);
  const Post = articleWith({
    validators: { title: async (title) => !(await Article.exists({ title })) || 'is taken' },
  });
  const waiting = createInput(Post, { fields: ['title'] });
  await expect(waiting.parse({ title: 'One' })).rejects.toMatchObject({
    issues: [{ field: 'title', message: 'is taken' }],
  });
  expect(await waiting.parse({ title: 'Five' })).toEqual({ title: 'Five' });
});

test('a field that it could not check or write is refused when it is made', () => {
  const odd = { span: { type: 'interval' }, id: { type: 'integer', generated: true } };
  for (const [key, message] of [
    ['span', 'Give it a validator'],
    ['id', 'generated'],
    ['nope', 'no field'],
  ])
    expect(() => createInput(recordClass('things', odd), { fields: [key] })).toThrow(message);
});

test('the server stores whatever passes', async () => {
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.integer(),
    fc.string({ unit: 'binary' }),
    fc.uuid(),
    fc.date({ noInvalidDate: true }).map((date) => date.toISOString()),
  );
  const bodies = fc
    .sample(fc.tuple(fc.constantFrom(...Object.keys(fields)), value), { seed: 1, numRuns: 3000 })
    .map((entry) => Object.fromEntries([entry]));
  const passed = bodies.filter((body) => issuesOf(things, body).length === 0).map((body) => things.parse(body));
  expect([passed.length > 500, await Thing.insertMany(passed, { returns: [] })]).toEqual([true, passed.length]);
});

test('keys that are no fields pass by their own schemas, and their issues come with the rest', async () => {
  const extra = { tags: z.array(z.string().trim()).optional(), password: z.string().min(8, 'is short') };
  const whole = createInput(Article, { fields: ['title'], extra });
  const part = createInput(Article, { fields: ['title'], extra, partial: true });
  const body = { title: 'Five', password: '12345678' };
  expect([whole.parse(body), part.parse({ tags: [' a '] })]).toStrictEqual([body, { tags: ['a'] }]);
  expect(issuesOf(whole, { tags: [1], password: '1' })).toEqual([
    'title: is required',
    expect.stringMatching(/^tags: 0: /),
    'password: is short',
  ]);
  expect(issuesOf(whole, { title: 'Five' })).toEqual([expect.stringMatching(/^password: /)]);
  const code = z.string().refine((text) => Promise.resolve(text === 'a'));
  const waiting = createInput(Article, { fields: [], extra: { code } });
  expect(await waiting.parse({ code: 'a' })).toEqual({ code: 'a' });
  await expect(waiting.parse({ code: 'b' })).rejects.toThrow(SQL.ValidationError);
  expect(() => createInput(Article, { fields: ['title'], extra: { title: code } })).toThrow('in both');
  expect(() => createInput(Article, { fields: [], extra: { code: () => true } })).toThrow('Standard Schema');
});
