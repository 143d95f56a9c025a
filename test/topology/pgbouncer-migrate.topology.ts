import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import SQL from 'pgrecord';
import { migrateUp } from 'pgrecord/migrate';
import { expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { startPgBouncer, usePgBouncer } from './support/pgbouncer.js';

const db = useDatabase();
const pooler = usePgBouncer(db);

test('migrations refuse the pooler before they change or lock anything, and run on a direct pool', async () => {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'pgrecord-migrations-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  fs.writeFileSync(path.join(dir, '1_a.sql'), 'CREATE TABLE a (id int);');

  await expect(migrateUp({ dir, pool: SQL.getDefaultPool() })).rejects.toThrow('direct connection');
  expect(await db.observe('SELECT relname FROM pg_stat_user_tables')).toEqual([]);
  expect(await db.observe(`SELECT FROM pg_locks WHERE locktype = 'advisory'`)).toEqual([]);

  await migrateUp({ dir, pool: db.pool });
  expect(await SQL.rows('TABLE a')).toEqual([]);
});

test('schema=public in the URL is harmless, and another schema is never dropped in silence', async () => {
  const schemaAt = (url) => SQL.oneRow('SELECT current_schema()::text AS schema', [], { pool: SQL.connect(url) });
  const before = SQL.getDefaultPool();
  const lenient = await startPgBouncer(db.url, 'ignore_startup_parameters = options');
  onTestFinished(() => (SQL.setDefaultPool(before), lenient.stop()));
  expect(await schemaAt(`${pooler.url}?schema=public&pgbouncer=true`)).toEqual({ schema: 'public' });
  await expect(schemaAt(`${pooler.url}?schema=app`)).rejects.toThrow('unsupported startup parameter');
  await expect(schemaAt(`${lenient.url}?schema=app`)).rejects.toThrow('ALTER ROLE');
});
