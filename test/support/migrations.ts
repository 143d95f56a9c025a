import { migrationStatus } from 'pgrecord/migrate';
import { beforeEach } from 'vitest';
import { useDatabase } from './database.js';

export const add = (entry) => `INSERT INTO log (entry) VALUES ('${entry}');\n`;
export const states = async ({ dir }) => (await migrationStatus({ dir })).map(({ name, state }) => `${name} ${state}`);

/** A database that starts each test with only the table that `add` writes to and `log` reads. */
export function useLog() {
  const db = useDatabase();
  beforeEach(() =>
    db.observe('DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE log (id serial, entry text)'),
  );
  const log = async () => (await db.observe('SELECT entry FROM log ORDER BY id')).map(({ entry }) => entry);
  return { db, log };
}
