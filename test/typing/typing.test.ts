import { expect, test } from 'vitest';
import { scratch } from '../support/files.js';
import { typeErrors } from '../support/processes.js';

test('right uses compile with the expected types, and wrong ones do not', async () => {
  expect(
    await typeErrors(
      ['accepted', 'rejected', 'computed', 'behaviour', 'generic', 'scopes', 'json', 'plain', 'paths', 'requests'].map(
        (name) => `test/typing/${name}.ts`,
      ),
    ),
  ).toBe('');
});

test('a compiler error leads with the wrong key or value', async () => {
  const mistakes = [
    ["Member.find({ mail: 'a' })", "'mail' does not exist"],
    ["Member.findOne(pool, { id: 1, mail: 'a' })", "'mail' does not exist"],
    ["Member.count({ role: 'owner' })", `{ role: "owner"; }`],
    ["Member.find(SQL.or({ id: 1 }, { mail: 'a' }))", "'mail' does not exist"],
    ["Member.find({}, { orderBy: 'mail' })", `Type '"mail"' is not assignable`],
    ["Member.find({}, { orderBy: 'branch.nmae' })", 'NoSuchKey<"nmae", "id" | "name">'],
    ["Member.find({}, { limit: 1, order: 'id' })", '"order"'],
    ['Member.find({}, { include: { loan: true } })', "'loan' does not exist"],
    ["Member.findByPk('one')", "Argument of type 'string' is not assignable to parameter of type 'number'"],
    ["Member.insertMany([{ mail: 'a' }])", "'mail' does not exist"],
    ["Member.updateWhere({ id: 1 }, { age: 'old' })", "Type 'string' is not assignable"],
    ["new Member({ mail: 'a' })", "'mail' does not exist"],
    ["Article.create({ title: 'a', body: 'b', authorId: 1, titel: 'a' })", "'titel' does not exist"],
    ["Article.create({ title: 'a', body: 'b' })", "'authorId' is missing"],
    ["new Article().set({ titel: 'a' })", "'titel' does not exist"],
  ];
  const head = `import SQL from 'pgrecord'; import { Article, Member } from '../../test/typing/models.js';
    declare const pool: import('pg').Pool;\n`;
  const folder = scratch({ 'wrong.ts': head + mistakes.map(([code]) => code).join(';\n') });
  const errors = (await typeErrors([folder.path('wrong.ts')])).split(/^(?=\S)/m);
  const leads = errors.map((error) => error.split('\n').slice(0, 2).join('\n'));
  expect(leads).toEqual(mistakes.map(([, lead]) => expect.stringContaining(lead)));
  expect(leads.filter((lead) => lead.includes('WithDb'))).toEqual([]);
});

test('undefined is accepted, and a row is plain data, under exactOptionalPropertyTypes', async () => {
  expect(await typeErrors(['test/typing/optional.ts', 'test/typing/plain.ts', '--exactOptionalPropertyTypes'])).toBe(
    '',
  );
});

test('right uses compile without strict too', async () => {
  const { path } = scratch({
    'use.ts': `import { Article } from '../../test/typing/models.js';
      declare const pool: import('pg').Pool;
      await Promise.all([Article.create({ title: 'a', body: 'b', authorId: 1 }), Article.findByPk(1), Article.find(pool)]);`,
  });
  expect(await typeErrors([path('use.ts'), '--strict', 'false'])).toBe('');
});
