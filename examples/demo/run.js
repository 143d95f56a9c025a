// Loads a small schema, generates classes from it and uses them, printing the SQL that is sent.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import SQL from 'pgrecord';
import { generate } from 'pgrecord/generator';
import { startPostgres } from '../../scripts/postgres.js';

async function tour({ Author, Book }) {
  console.log('\nfindOne, change in place, save:');
  const book = await Book.findOne({ title: 'Volume 1' }, { include: { author: true } });
  book.tags.push('first edition');
  await book.save();
  console.log(JSON.stringify(book));

  console.log('\nA stream:');
  let count = 0;
  for await (const { genre } of Book.find({ title: SQL.startsWith('Volume') }, { stream: true }))
    count += genre === 'poetry';
  console.log(`${count} books of poetry`);

  console.log('\nA transaction, with a savepoint that fails:');
  await SQL.transaction(async () => {
    await new Author({ name: 'Various' }).save();
    await SQL.transaction(() => new Author({ name: 'Various' }).save()).catch((error) =>
      console.log(error.name, error.fields),
    );
  });
  assert.deepEqual(
    [count, await Author.count(), await Book.count({ tags: SQL.contains(['first edition']) })],
    [2500, 2, 1],
  );
}

const server = process.env.DATABASE_URL ? undefined : await startPostgres();
const schema = `pgrecord_demo_${process.pid}`;
const out = new URL(`../../.scratch/${schema}/`, import.meta.url);
SQL.connect(server?.url);
await SQL.query(SQL.sql`CREATE SCHEMA ${SQL.sql.id(schema)}`);
try {
  const statements = fs.readFileSync(new URL('schema.sql', import.meta.url), 'utf8');
  await SQL.transaction(() => SQL.query(statements), { settings: { search_path: schema } });
  await generate({ out: fileURLToPath(out), schemas: [schema], lang: 'js', private: ['email'] });
  console.log(fs.readFileSync(new URL('book.js', out), 'utf8'));

  SQL.onQuery(({ text }) => console.log(`  > ${text}`));
  await tour(await import(new URL('index.js', out)));
} finally {
  fs.rmSync(out, { recursive: true, force: true });
  await SQL.query(SQL.sql`DROP SCHEMA ${SQL.sql.id(schema)} CASCADE`);
  await SQL.end();
  await server?.stop();
}
