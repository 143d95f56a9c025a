// Pools, blocks, settings, notifications and errors.
import assert from 'node:assert/strict';
import pg from 'pg';
import SQL, { sql } from 'pgrecord';
import { Author, Tag } from './models/index.js';
import { same } from './support.js';

const pool = SQL.getDefaultPool();
const db: SQL.Db = pool;
SQL.setDefaultPool(pool);
SQL.configure({ prepare: 'auto', batchLookups: true });
SQL.setReplicaPools([new pg.Pool({ connectionString: process.env.DATABASE_URL })]);
same(await Author.exists(db, { id: 1 }), true);
same(await SQL.preferReplica(() => Author.exists({ id: 1 })), true);
same(await SQL.background(() => Author.exists({ id: 1 })), true);
const blockOptions: SQL.BlockOptions = { pool };
same(await SQL.connected(() => SQL.poolStatus().waiting, blockOptions), 0);

const tenant = () => SQL.oneRow(sql`SELECT current_setting('app.tenant') AS tenant`);
same(await SQL.withSettings({ 'app.tenant': 7 }, tenant), { tenant: '7' });

// A transaction, with a savepoint and a notification
let heard!: (payload: string) => void;
const payload = new Promise((resolve) => (heard = resolve));
const listenOptions: SQL.ListenOptions = { pool };
const subscription: SQL.Subscription = await SQL.listen('channel', heard, listenOptions);
const options: SQL.TransactionOptions = { isolation: 'repeatable read', retries: 1, settings: { 'app.tenant': 8 } };
let committed = false;
await SQL.transaction(async () => {
  same(await tenant(), { tenant: '8' });
  await Tag.create({ name: 'inside' });
  same(await SQL.detached(() => Tag.exists({ name: 'inside' })), false);
  await assert.rejects(
    SQL.transaction(() => Tag.create({ name: 'inside' })),
    { name: 'UniqueViolationError', fields: ['name'] },
  );
  await SQL.notify('channel', 'sent');
  SQL.afterCommit(() => (committed = true));
}, options);
same({ committed, payload: await payload }, { committed: true, payload: 'sent' });
await subscription.close();

// Two-phase commit
await SQL.transaction(() => Tag.create({ name: 'kept' }), { prepareAs: 'kept' });
await SQL.commitPrepared('kept');
await SQL.transaction(() => Tag.create({ name: 'dropped' }), { prepareAs: 'dropped' });
await SQL.rollbackPrepared('dropped');
same(await Tag.find({ name: ['kept', 'dropped'] }, { returns: 'name' }), ['kept']);

// Errors
await assert.rejects(Author.count({}, { signal: AbortSignal.abort() }), SQL.AbortError);
await assert.rejects(Author.updateWhere({ id: 1 }, { age: -1 }), SQL.CheckViolationError);
const slow = SQL.transaction(() => SQL.query('SELECT pg_sleep(60)'), { settings: { statement_timeout: 50 } });
await assert.rejects(slow, SQL.StatementTimeoutError);
const ownErrors = {
  AfterCommitError: SQL.AfterCommitError,
  CommitUnknownError: SQL.CommitUnknownError,
  ConnectionError: SQL.ConnectionError,
  DefinitionError: SQL.DefinitionError,
  FieldNotFoundError: SQL.FieldNotFoundError,
  InvalidValueError: SQL.InvalidValueError,
  PoolExhaustedError: SQL.PoolExhaustedError,
  SessionSettingError: SQL.SessionSettingError,
  TransactionAbortedError: SQL.TransactionAbortedError,
  TransactionEndedError: SQL.TransactionEndedError,
  WhereParserError: SQL.WhereParserError,
};
for (const [name, Class] of Object.entries(ownErrors)) {
  const error = new Class('message', { cause: 1 });
  assert.ok(error instanceof SQL.PgRecordError);
  same(error.name, name);
}
