// Here, because it takes a real pg_dump.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { migrateBaseline, migrateUp, migrationStatus, runJob, seed } from 'pgrecord/migrate';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase, observe } from '../support/database.js';
import { scratch } from '../support/files.js';
import { postgresBin } from './support/programs.js';

const OLD = {
  '1_a.sql': `CREATE SCHEMA "My App"; CREATE TABLE notes (id serial PRIMARY KEY, body text, tags int[]);
    CREATE TABLE "My App"."a;b" (note int REFERENCES notes); CREATE TABLE nothing ();
    CREATE FUNCTION head(a int[], n int) RETURNS int[] BEGIN ATOMIC SELECT a[1:n]; END;
    CREATE VIEW history AS SELECT name FROM pgrecord_migrations; COMMENT ON TABLE notes IS E'x\\n\\\\restrict a\\n'`,
  "2_it's.sql": `INSERT INTO notes (body) VALUES (E'a\\r\\nb\\rc\\t'), ('\\.'), (E'\\n\\\\.\\n'), ('-- migrate:down'), (NULL), ('😀 :x');
    INSERT INTO "My App"."a;b" VALUES (1); SELECT lo_from_bytea(4242, 'large')`,
};

async function database() {
  const { url, drop } = await createDatabase();
  onTestFinished(drop);
  return url;
}
const dump = (url, ...flags) => execFileSync(`${postgresBin()}/pg_dump`, [...flags, url], { encoding: 'utf8' });
const contentsOf = (url) => dump(url, '-b', '-T', 'pgrecord_migrations*').replace(/^\\(?:un)?restrict \w{9,}$/gm, '');
const states = async (options) => (await migrationStatus(options)).map(({ name, state }) => `${name} ${state}`);

async function migrated(files = OLD) {
  const url = await database();
  await migrateUp({ url, dir: scratch(files).dir });
  return url;
}

test.each([
  [[]],
  [['--inserts']],
  [['--column-inserts', '--rows-per-insert=9']],
  [['--quote-all-identifiers']],
  [['--clean', '--if-exists']],
  [['-n', 'public', '-n', '"My App"', '-b']],
])('a dump with %j squashes migrations, and loads as a job', async (flags) => {
  const [source, fresh, restored] = [await migrated(), await database(), await database()];
  const folder = scratch({ '2_squashed.sql': dump(source, ...flags), '3_c.sql': 'CREATE TABLE later ()' });
  const { dir } = folder;
  await runJob(folder.path('2_squashed.sql'), { url: restored, transaction: true });
  expect(contentsOf(restored)).toBe(contentsOf(source));
  expect(await states({ url: restored, dir: scratch(OLD).dir })).toEqual(['1_a applied', "2_it's applied"]);

  expect(await migrateUp({ url: fresh, dir })).toEqual(['2_squashed', '3_c']);
  expect(await states({ url: fresh, dir })).toEqual(['2_squashed applied', '3_c applied']);
  await expect(migrateUp({ url: source, dir })).rejects.toThrow('migrate baseline --to 2_squashed');
  await migrateBaseline({ url: source, dir, to: '2_squashed' });
  expect(await migrateUp({ url: source, dir })).toEqual(['3_c']);
  expect(contentsOf(fresh)).toBe(contentsOf(source));
});

test.each([[[]], [['--inserts']]])(
  'files that a dump (%j) holds are not run again, and a database behind it is told so',
  async (flags) => {
    const [source, fresh, behind] = [await migrated(), await database(), await migrated({ '1_a.sql': OLD['1_a.sql'] })];
    const { dir } = scratch({ ...OLD, '3_dump.sql': dump(source, ...flags) });
    expect([await migrateUp({ url: fresh, dir }), await migrateUp({ url: fresh, dir })]).toEqual([['3_dump'], []]);
    expect(contentsOf(fresh)).toBe(contentsOf(source));
    await expect(migrateUp({ url: behind, dir })).rejects.toThrow('migrate baseline');
    await expect(migrateBaseline({ url: behind, dir })).rejects.toThrow("it holds 2_it's, which this database lacks");
  },
);

test('a dump of the schema is a migration, and one of the data a seed', async () => {
  const [source, fresh] = [await migrated(), await database()];
  const folder = scratch({
    'migrations/0.sql': dump(source, '--schema-only'),
    'seeds/data.sql': dump(source, '--data-only'),
  });
  const dir = folder.path('migrations');
  await migrateUp({ url: fresh, dir });
  await seed({ url: fresh, dir: folder.path('seeds') });
  expect([contentsOf(fresh), await states({ url: fresh, dir })]).toEqual([contentsOf(source), ['0 applied']]);
  await expect(migrateUp({ url: source, dir })).rejects.toThrow('migrate baseline --to 0');
});

test('a dump of other tables is a later migration like any other', async () => {
  const url = await migrated({ '1.sql': 'CREATE TABLE a ()' });
  const folder = scratch({ '1.sql': 'CREATE TABLE a ()' });
  fs.writeFileSync(folder.path('2.sql'), dump(await migrated(), '-t', 'notes'));
  await migrateUp({ url, dir: folder.dir });
  expect(await observe(url, 'SELECT FROM notes')).toHaveLength(6);
});

test('a dump of the data is a later migration, whatever its history lists', async () => {
  const schema = { '1_a.sql': OLD['1_a.sql'] };
  const source = await migrated(schema);
  await observe(source, OLD["2_it's.sql"]);
  const files = { ...schema, '2_data.sql': dump(source, '--data-only') };
  const [fresh, atOne] = [await migrated(files), await migrated(schema)];
  await migrateUp({ url: atOne, dir: scratch(files).dir });
  expect([contentsOf(fresh), contentsOf(atOne)]).toEqual([contentsOf(source), contentsOf(source)]);
});

test('baseline notices a migration that was merged late', async () => {
  const [source, lacking] = [
    await migrated({ '1.sql': '', '2.sql': '', '3.sql': '' }),
    await migrated({ '1.sql': '', '3.sql': '' }),
  ];
  const { dir } = scratch({ '3_squashed.sql': dump(source) });
  await expect(migrateBaseline({ url: lacking, dir })).rejects.toThrow('it holds 2, which');
});
