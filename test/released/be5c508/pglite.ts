// The folder `.data`, which this release stored with PGlite. Run as a program, this stores it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import SQL, { sql } from 'pgrecord';
import { migrateDown, migrateUp, migrationStatus, seed } from 'pgrecord/migrate';
import { Agent, Label, Org, Ticket } from './models/index.js';
import { failure, ids, reset, same, stored } from './support.js';

const URL = 'pglite:.data';
const dir = 'db/migrations';

/** A table that no migration makes, as a user's first try leaves one. */
class Note extends SQL.Model {
  static table = 'notes';
  static fields = {
    id: { type: SQL.type.serial, primaryKey: true },
    title: { type: SQL.type.citext, nullable: false, unique: true },
    body: { type: SQL.type.text },
  } as const;
}
const longText = Array.from({ length: 20_000 }, (_, i) => i % 97).join(' ');

type Part = () => Promise<void>;

export async function storedFolder(reads: Part[], writes: Part[]) {
  SQL.connect(URL);
  const status = await migrationStatus({ dir });
  same(
    status.map(({ name, state, appliedAt }) => [name, state, appliedAt instanceof Date]),
    [
      ['001_desk', 'applied', true],
      ['002_articles', 'applied', true],
      ['003_search', 'applied', true],
    ],
  );
  same(await migrateUp({ dir }), []);
  same(await Note.find({}, { output: 'object' }), [{ id: 1, title: 'First', body: longText }]);
  for (const part of reads) await part();

  // The extensions, their indexes and the sequences go on working.
  await failure(SQL.UniqueViolationError, () => Note.create({ title: 'FIRST' }));
  await failure(SQL.UniqueViolationError, () => Label.insertMany([{ id: 9, name: 'BUG' }]));
  same((await Org.create({ slug: 'Initech' })).id, 4);
  const similar = () => Ticket.find(sql`title % ${'pasword lost'}`);
  same(ids(await SQL.withSettings({ enable_seqscan: 'off' }, similar)), [3]);
  same([await migrateDown({ dir }), await migrateUp({ dir })], ['003_search', ['003_search']]);

  for (const part of writes) {
    await reset();
    await part();
  }
  await reset();
  await SQL.end();

  // Another process takes the folder over, and this one then finds its work.
  fs.cpSync('db/later', dir, { recursive: true });
  execFileSync('node_modules/.bin/pgrecord', ['migrate', 'up'], {
    env: { ...process.env, DATABASE_URL: URL },
    stdio: 'pipe',
  });
  fs.rmSync(`${dir}/004_nicknames.sql`);
  SQL.connect(URL);
  same(await stored("SELECT id FROM agents WHERE nickname = 'bob'"), [[2]]);
  same([await Agent.count(), await Note.count()], [4, 1]);
  await SQL.end();
}

if (process.argv[2] === 'store') {
  SQL.connect(URL);
  await migrateUp({ dir });
  await seed({ dir: 'db/seeds' });
  await SQL.query('CREATE TABLE notes (id serial PRIMARY KEY, title citext NOT NULL UNIQUE, body text)');
  await Note.create({ title: 'First', body: longText });
  // Has the server drop the log of all this, which would be two fifths of the archive.
  await SQL.connected(async () => {
    for (const statement of ['SET wal_recycle = off', 'SELECT pg_switch_wal()', 'CHECKPOINT'])
      await SQL.query(statement);
  });
  await SQL.end();
}
