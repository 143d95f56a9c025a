import net from 'node:net';
import pg from 'pg';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../scripts/postgres.js';
import { range, rejection } from '../support/async.js';
import { idField, recordClass } from '../support/club.js';
import { observe } from '../support/database.js';
import { postgresBin } from './support/programs.js';

const Tick = recordClass('ticks', { id: idField });

test('a pool that a failover left on a standby heals, and nothing runs behind a BEGIN that a standby refuses', async () => {
  const bin = postgresBin();
  const primary = await startPostgres({ bin });
  onTestFinished(() => primary.stop());
  await observe(primary.url, 'CREATE TABLE ticks (id serial PRIMARY KEY)');
  const [stays, promoted] = [
    await startPostgres({ bin, standbyOf: primary.url }),
    await startPostgres({ bin, standbyOf: primary.url }),
  ];
  onTestFinished(() => (stays.stop(), promoted.stop()));

  // As a name in DNS would, it leads new connections to the current port and leaves the old ones where they are.
  let { port } = stays;
  const stream = () =>
    Object.assign(new net.Socket(), {
      connect() {
        return net.Socket.prototype.connect.call(this, port, '127.0.0.1');
      },
    });
  const pool = new pg.Pool({ connectionString: stays.url, stream, max: 5 });
  let behind;
  const refused = SQL.transaction((conn) => (behind = conn.query('SELECT 1')), { pool, isolation: 'serializable' });
  expect([(await rejection(refused)).code, (await rejection(behind)).message]).toEqual([
    '0A000',
    expect.stringContaining('terminated'),
  ]);
  await Promise.all(range(5, () => pool.query('SELECT pg_sleep(0.05)')));

  await primary.halt();
  await observe(promoted.url, 'SELECT pg_promote()');
  ({ port } = promoted);
  const codes = [];
  for (let i = 0; i < 200; i++) await new Tick(pool).save().catch(({ code }) => codes.push(code));
  expect([codes, await Tick.count(pool)]).toEqual([range(5, () => '25006'), 195]);
  await pool.end();
});
