// Loads every row of every generated class, and copies it through records into twin tables, by each way of writing.
import assert from 'node:assert/strict';
import SQL, { sql } from 'pgrecord';

const writers = [
  (Twin, records) => Twin.insertMany(records),
  (Twin, records) => Twin.copyFrom(records),
  (Twin, records) => SQL.transaction(() => Promise.all(records.map((record) => new Twin(record).save()))),
];
const rowsOf = async (table) => (await SQL.query(sql`SELECT whole_row::text FROM ${table} whole_row ORDER BY 1`)).rows;

SQL.connect();
for (const { name } of await SQL.rows(`SELECT oid::regclass::text AS name FROM pg_class WHERE NOT relispopulated`)) {
  await SQL.query(`REFRESH MATERIALIZED VIEW ${name}`);
}
await SQL.query('DROP SCHEMA IF EXISTS twins CASCADE; CREATE SCHEMA twins');

const classes = Object.values(await import(process.argv[2]));
let total = 0;
for (const Class of classes) {
  const [source, twin] = [sql.id(Class.schema ?? 'public', Class.table), sql.id('twins', Class.name)];
  // A twin has no identity or generated columns, sets no timestamp, and is never a view.
  const fields = Object.fromEntries(
    Object.entries(Class.fields).map(([key, field]) => [key, { ...field, generated: false, updateValue: undefined }]),
  );
  const Twin = Object.assign(class extends SQL.Record {}, { schema: 'twins', table: Class.name, fields });
  await SQL.query(sql`CREATE TABLE ${twin} (LIKE ${source})`);

  const records = await Class.find(
    {},
    { include: Object.fromEntries(Object.keys(Class.relations ?? {}).map((key) => [key, true])) },
  );
  assert.ok(!records.some((record) => record.isDirty()), `${Class.name} loads clean`);
  const values = records.map((record) => record.data({ fields: Object.keys(fields), includePrivate: true }));
  const expected = await rowsOf(source);
  for (const write of writers) {
    await Twin.deleteWhere(SQL.everyRow);
    await write(Twin, values);
    assert.deepEqual(await rowsOf(twin), expected, Class.name);
  }
  total += records.length;
}
await SQL.end();
console.log(`${classes.length} classes compile, and ${total} rows copy exactly`);
