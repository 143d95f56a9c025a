// A table under row-level security.
import SQL from 'pgrecord';
import { beforeAll, beforeEach, expect } from 'vitest';
import { collect, range, rejection } from './async.js';
import { idField, recordClass } from './club.js';

const relations = { same: SQL.hasMany(() => Note, 'body', 'body') };
export const Note = recordClass(
  'notes',
  { id: idField, tenant: { type: 'integer' }, body: { type: 'text' } },
  { relations },
);

/** Makes the table, and returns a function that runs work as a tenant. */
export function useTenants(db) {
  const role = () => `${db.name}_tenant`;
  beforeAll(() =>
    db.observe(`CREATE ROLE ${role()};
    CREATE TABLE notes (id serial PRIMARY KEY, tenant int DEFAULT current_setting('app.tenant')::int, body text);
    GRANT ALL ON notes, notes_id_seq TO ${role()}; ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON notes USING (tenant = current_setting('app.tenant')::int)`),
  );
  beforeEach(() => db.observe('TRUNCATE notes RESTART IDENTITY'));
  return (tenant, work) => SQL.withSettings({ role: role(), 'app.tenant': tenant }, work);
}

export async function interleaveTenants(db, asTenant, count) {
  const ids = await Note.insertMany(
    range(count, (tenant) => ({ tenant, body: 'x' })),
    { returns: 'id' },
  );
  async function work(tenant) {
    const [own, other] = await Promise.all([Note.findByPk(ids[tenant]), Note.findByPk(ids[(tenant + 1) % count])]);
    await SQL.transaction(() => new Note({ body: 'x' }).save());
    const seen = [
      ...(await Note.find({}, { include: { same: true } })).flatMap((note) => note.same),
      ...(await collect(Note.find({}, { stream: true }))),
      ...(await SQL.rows('TABLE notes')),
    ];
    expect([own.tenant, other, seen.map((note) => note.tenant)]).toEqual([tenant, null, range(8, () => tenant)]);
    expect((await rejection(own.set('tenant', -1).save())).code).toBe('42501');
  }
  const outside = async () =>
    expect(await SQL.oneRow(`SELECT current_setting('role') AS role`)).toEqual({ role: 'none' });
  await Promise.all(range(count, (tenant) => Promise.all([asTenant(tenant, () => work(tenant)), outside()])));
  expect(await db.observe('SELECT FROM notes GROUP BY tenant HAVING count(*) = 2')).toHaveLength(count);
}
