// The other entry points, COPY and LISTEN.
import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import SQL from 'pgrecord';
import { deleteLargeObject, largeObjectSize, readColumn, readLargeObject, writeLargeObject } from 'pgrecord/blobs';
import { type Change, follow } from 'pgrecord/changes';
import { diagram, generate } from 'pgrecord/generator';
import { createMigration, migrateBaseline, migrateUp, migrationStatus, runJob, SqlFileError } from 'pgrecord/migrate';
import { beginTest } from 'pgrecord/testing';
import { Label, Profile, Ticket } from './models/index.js';
import { failure, same } from './support.js';
import { Money } from './values.js';

/** A promise that fails after a minute, so that what never arrives does not hang the program. */
function awaited<T>() {
  let resolve!: (value: T) => void;
  const promise = new Promise<T>((done, fail) => {
    resolve = done;
    setTimeout(() => fail(new Error('Nothing arrived.')), 60_000).unref();
  });
  return { promise, resolve };
}

export async function entries() {
  const dir = 'db/migrations';
  same(
    (await migrationStatus({ dir })).map(({ state }) => state),
    ['applied', 'applied', 'applied'],
  );
  same(await migrateUp({ dir }), []);
  same(await migrateBaseline({ dir, historySchema: 'second', to: '002_articles' }), ['001_desk', '002_articles']);
  assert.match(await createMigration('next', { dir: 'drafts' }), /_next\.sql$/);
  same((await runJob('db/job.sql', { params: { after: 1 } }))[0].rows, [['Globex'], ['Idle']]);
  await failure(SqlFileError, () => runJob('db/missing.sql'));
  same((await generate({ out: 'fresh', ownClasses: true, tables: ['orgs', 'parts'] })).classes.toSorted(), [
    'Org',
    'Part',
  ]);
  assert.match(await diagram({ tables: ['orgs', 'parts'] }), /erDiagram/);

  const test = await beginTest();
  await Ticket.create({ title: 'Passing', replies: [{ body: 'Hi' }], labels: [1] });
  await failure(SQL.UniqueViolationError, () => Label.create({ name: 'bug' }));
  same(await Ticket.count({ title: 'Passing', labels: SQL.some() }), 1);
  await test.rollback();
  same(await Ticket.count({ title: 'Passing' }), 0);

  const oid = await writeLargeObject('large object');
  same([await largeObjectSize(oid), await text(readLargeObject(oid, { start: 6 }))], [12, 'object']);
  await deleteLargeObject(oid);
  same(await text(readColumn(Profile, 1, 'avatar', { start: 1, end: 3 })), 'bcd');

  same(await SQL.copyFrom('COPY labels (name) FROM STDIN (FORMAT csv)', Readable.from(['a\n', 'b\n'])), 2);
  const out = new PassThrough();
  same(
    await Promise.all([
      SQL.copyTo('COPY (SELECT name FROM labels WHERE id > 5 ORDER BY id) TO STDOUT', out),
      text(out),
    ]),
    [2, 'a\nb\n'],
  );

  const heard = awaited<string>();
  const subscription: SQL.Subscription = await SQL.listen('desk', heard.resolve);
  await SQL.notify('desk', 'hello');
  same(await heard.promise, 'hello');
  await subscription.close();

  // A feed uses codecs, and no scopes.
  await SQL.query('CREATE PUBLICATION desk FOR TABLE tickets');
  const changed = awaited<Change<typeof Ticket>>();
  const feed = await follow([Ticket], changed.resolve, { publication: 'desk' });
  await SQL.query('UPDATE tickets SET fee = 1.25 WHERE id = 7');
  const { kind, key, record } = await changed.promise;
  await feed.close();
  same([kind, key, record?.fee], ['update', 7, new Money(125)]);
}
