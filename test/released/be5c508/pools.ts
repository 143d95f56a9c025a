// A database for each customer, by `withPool`. A schema with a table of the same name stands in for the second one.
import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import pg from 'pg';
import SQL from 'pgrecord';
import { Label, Ticket } from './models/index.js';
import { collect, failure, names, same, stored } from './support.js';

const poolWith = (config: pg.PoolConfig) => new pg.Pool({ connectionString: process.env.DATABASE_URL, ...config });
const theirNames = async () => (await stored('SELECT name::text FROM theirs.labels ORDER BY id')).flat();

async function withPool(theirs: pg.Pool) {
  const ours = SQL.getDefaultPool();
  const there = <T>(work: () => T) => SQL.withPool(theirs, work);
  const result: number = there(() => 7);
  same(result, 7);

  const nameOfFirst = () => Label.findByPk(1, { returns: 'name' });
  const nested = () => there(() => SQL.withPool(ours, nameOfFirst));
  same(await Promise.all([nameOfFirst(), there(nameOfFirst), nested(), there(nameOfFirst)]), [
    'Bug',
    'Fehler',
    'Bug',
    'Fehler',
  ]);
  same(await there(() => stored('SELECT count(*)::int FROM labels')), [[1]]);
  same([await Label.count(theirs), await there(() => Label.count(ours))], [1, 4]);
  same(names((await there(() => Ticket.findByPkOrThrow(1, { include: { labels: true } }))).labels), ['Fehler']);

  // Records, included ones, streams and queries stay with their pool.
  const { labels } = await there(() => Ticket.findByPkOrThrow(2, { include: { labels: true } }));
  await labels[0].set({ name: 'Panne' }).save();
  const restored = there(() => new Label().restore({ id: 1, uses: 0 }));
  await restored.set({ uses: 1 }).save();
  same(await stored('SELECT uses FROM theirs.labels'), [[1]]);
  const [stream, query] = there(() => [Label.find({}, { stream: true }), Label.query()] as const);
  same([names(await collect(stream)), names((await query.run()).rows)], [['Panne'], ['Panne']]);
  same(await SQL.withPool(ours, () => query.count()), 4);
  const bug = await Label.findByPkOrThrow(1);
  await there(() => bug.set({ name: 'Fault' }).save());
  const fresh = new Label({ id: 2, name: 'Neu' });
  await there(() => fresh.save());
  await fresh.set({ name: 'Alt' }).save();
  same([await nameOfFirst(), await theirNames()], ['Fault', ['Panne', 'Alt']]);

  // It takes calls out of a transaction of another pool.
  let afterCommit;
  await failure(RangeError, () =>
    SQL.transaction(async () => {
      await Label.create({ name: 'Undone' });
      await there(() =>
        SQL.transaction(async () => {
          await Label.create({ id: 3, name: 'Bleibt' });
          SQL.afterCommit(async () => void (afterCommit = await nameOfFirst()));
        }),
      );
      throw new RangeError();
    }),
  );
  same(
    [await Label.exists({ name: 'Undone' }), await theirNames(), afterCommit],
    [false, ['Panne', 'Alt', 'Bleibt'], 'Panne'],
  );

  SQL.setReplicaPools([theirs]);
  same(
    [await Label.count({}, { replica: true }), await SQL.preferReplica(nameOfFirst), await nameOfFirst()],
    [3, 'Panne', 'Fault'],
  );
  SQL.setReplicaPools([]);
  SQL.setDefaultPool(theirs);
  same(await SQL.background(nameOfFirst), 'Panne');
  SQL.setDefaultPool(ours);
}

async function lostConnections() {
  const single = poolWith({ max: 1, connectionTimeoutMillis: 2000 });
  const options: SQL.BlockOptions = { pool: single };
  await SQL.connected(async (conn: SQL.Db) => {
    same([await Label.count(conn), SQL.poolStatus(single)], [4, { total: 1, idle: 0, waiting: 0 }]);
    await failure(SQL.PoolExhaustedError, () => SQL.detached(() => Label.count(single)));
  }, options);
  await single.end();

  const nowhere = poolWith({ stream: () => new Refusing() });
  await failure(SQL.ConnectionError, () => SQL.withPool(nowhere, () => Label.count()));
  await nowhere.end();
}

/** A socket that fails to connect, and touches no network. */
class Refusing extends Socket {
  override connect(): this {
    return this.destroy(Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }));
  }
}

export async function pools() {
  await SQL.query(`
    CREATE SCHEMA theirs;
    CREATE TABLE theirs.labels (LIKE labels INCLUDING ALL);
    INSERT INTO theirs.labels (id, name) VALUES (1, 'Fehler')`);
  const theirs = poolWith({ options: '-c search_path=theirs,public' });
  await withPool(theirs);
  await theirs.end();
  await SQL.query('DROP SCHEMA theirs CASCADE');
  await lostConnections();

  const events: SQL.QueryEvent[] = [];
  const stop = SQL.onQuery((event) => events.push(event), { values: true });
  SQL.configure({ prepare: false, batchLookups: false });
  await Ticket.findByPk(1, { include: { agent: { where: { passwordHash: 'hash' } }, replies: true, labels: true } });
  SQL.configure({ prepare: 'auto', batchLookups: 'auto' });
  stop();
  same(events.length, 1);
  assert.ok(!events[0].values!.includes('hash'));
}
