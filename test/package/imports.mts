import assert from 'node:assert/strict';
import SQL, { like, Record } from 'pgrecord';
import { Note } from './models/index.js';
import { countNotes, loadedWithCore, required } from './requires.cjs';

for (const name of ['createFilter', 'generate', 'migrateUp', 'beginTest', 'follow', 'readColumn'])
  assert.ok(!loadedWithCore.includes(name));
const { createFilter, FilterError } = await import('pgrecord/filter');
const { diagram } = await import('pgrecord/generator');
const { SqlFileError } = await import('pgrecord/migrate');

assert.equal(required.Record, Record);
assert.ok(
  new FilterError('', '') instanceof SQL.PgRecordError && SqlFileError.prototype instanceof required.PgRecordError,
);

required.connect();
const work = SQL.transaction(async () => {
  await new Note({ body: 'shared' }).save();
  const found = await createFilter(Note, { fields: ['id'] })
    .fromQuery('id[gt]=0')
    .where({ body: like('sh%') })
    .run();
  assert.deepEqual([found.length, await countNotes()], [1, 1]);
  throw new RangeError();
});
await assert.rejects(work, RangeError);
assert.match(await diagram(), /"notes"/);

const test = await (await import('pgrecord/testing')).beginTest();
await new Note().save();
assert.deepEqual([await countNotes(), await test.rollback(), await countNotes()], [1, undefined, 0]);

const blobs = await import('pgrecord/blobs');
assert.equal(await blobs.largeObjectSize(await blobs.writeLargeObject('abc')), 3);
// It is an optional peer, which this project has not installed.
await assert.rejects(import('pgrecord/changes'), /pg-logical-replication/);

// Only SQL.end() closes a subscription, so the process would hang if it did not.
await SQL.listen('channel', () => {});
await SQL.end();
console.log('done');
