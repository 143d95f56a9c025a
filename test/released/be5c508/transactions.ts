// Transactions, settings and cancelling, with their errors.
import SQL, { sql } from 'pgrecord';
import { Label, Part, Ticket } from './models/index.js';
import { failure, same, stored } from './support.js';

const exists = (name: string) => Label.exists({ name });

export async function transactions() {
  const events: unknown[] = [];
  const undone = new Label({ name: 'Undone' });
  const options: SQL.TransactionOptions = { isolation: 'serializable', retries: 1 };
  await SQL.transaction(async () => {
    await Label.create({ name: 'Kept' });
    SQL.afterCommit(() => void events.push('committed'));
    await failure(SQL.CheckViolationError, () =>
      SQL.transaction(async () => {
        await undone.save();
        SQL.afterCommit(() => void events.push('undone'));
        await Ticket.updateWhere({ id: 1 }, { priority: 0 });
      }),
    );
    events.push(await exists('Kept'), await SQL.detached(() => exists('Kept')));
  }, options);
  same(
    [events, undone.isLoaded, undone.id, await exists('Undone')],
    [[true, false, 'committed'], false, undefined, false],
  );

  // Calls that are made together run in order.
  const key = { orgId: 3, sku: 'pen' };
  const [, updated, [upserted], found] = await SQL.transaction(() =>
    Promise.all([
      Part.create({ ...key, stock: 1 }),
      Part.updateWhere(key, { stock: sql`stock * 10` }),
      Part.insertMany([key], { onConflict: { update: { stock: sql`parts.stock + 2` } } }),
      Part.findByPk(key),
    ]),
  );
  same([updated, upserted.stock, found?.stock], [1, 12, 12]);

  await failure(SQL.TransactionAbortedError, () =>
    SQL.transaction(() => Label.create({ name: 'bug' }).catch(() => {})),
  );
  await failure(SQL.AfterCommitError, () =>
    SQL.transaction(async () => SQL.afterCommit(() => Promise.reject(new Error()))),
  );
  let release!: () => void;
  let late!: Promise<unknown>;
  await failure(RangeError, () =>
    SQL.transaction(async () => {
      late = new Promise<void>((resolve) => (release = resolve)).then(() => Label.create({ name: 'Late' }));
      throw new RangeError();
    }),
  );
  release();
  await failure(SQL.TransactionEndedError, () => late);

  await SQL.transaction(() => Label.create({ name: 'Prepared' }), { prepareAs: 'first' });
  await SQL.rollbackPrepared('first');
  await SQL.transaction(() => Label.create({ name: 'Prepared' }), { prepareAs: 'second' });
  same(await exists('Prepared'), false);
  await SQL.commitPrepared('second');
  same(await exists('Prepared'), true);

  same(await SQL.withSettings({ 'app.org': 2 }, () => stored("SELECT current_setting('app.org')")), [['2']]);
  await failure(SQL.SessionSettingError, () => SQL.withSettings({ DateStyle: 'German' }, () => Ticket.find()));
  await failure(SQL.StatementTimeoutError, () =>
    SQL.withSettings({ statement_timeout: 20 }, () => SQL.query`SELECT pg_sleep(30)`),
  );
  await failure(SQL.AbortError, () => SQL.query(sql`SELECT pg_sleep(30)`, { signal: AbortSignal.timeout(20) }));
  same(SQL.CommitUnknownError.prototype instanceof SQL.PgRecordError, true);
}
