// Settings hold where the rows are.
import { PassThrough } from 'node:stream';
import SQL, { sql } from 'pgrecord';
import { beforeAll, expect, test } from 'vitest';
import { collect } from '../support/async.js';
import { modelClass } from '../support/blog.js';
import { isCitus, TENANTS, useShards } from './shards.js';

// The policy allows all while the setting is unset, so a setting that is lost shows.
const db = useShards(`CREATE TABLE notes (org_id int PRIMARY KEY, body text) BY org_id;
  INSERT INTO notes VALUES ${TENANTS.map((org) => `(${org})`)};
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
  CREATE POLICY ours ON notes USING (coalesce(current_setting('app.org', true), '') IN ('', org_id::text))`);
const role = () => `${db.name}_tenant`;
beforeAll(() => db.create(`CREATE ROLE ${role()} LOGIN PASSWORD 'local-secret'; GRANT ALL ON notes TO ${role()}`));

const Note = modelClass('notes', { orgId: { type: 'integer', primaryKey: true }, body: { type: 'text' } });
const orgs = () => Note.find({}, { returns: 'orgId' });
const copy = (source) => SQL.copyTo(`COPY ${source} TO STDOUT`, new PassThrough().resume());
const as = (org) => ({ role: role(), 'app.org': org });
const [FIRST, SECOND] = TENANTS;

test.each([
  ['a find', orgs, [SECOND]],
  ['a stream', () => collect(Note.find({}, { returns: 'orgId', stream: true })), [SECOND]],
  ['a lookup', () => Note.findByPk(FIRST), null],
  ['a write', () => Note.updateWhere({ body: null }, { body: null }), 1],
  ['the COPY of a query', () => copy('(SELECT * FROM notes)'), 1],
  ['hand-written SQL', () => SQL.rows`SELECT org_id FROM notes`.then((rows) => rows.length), 1],
])('a policy holds for %s, from the first call of a pool', async (_, call, wanted) => {
  const ways = [() => SQL.withSettings(as(SECOND), call), () => SQL.transaction(call, { settings: as(SECOND) })];
  for (const way of ways) {
    const results = await SQL.withPool(db.newPool({ max: 1 }), async () => [await way(), await way(), await orgs()]);
    expect(results).toEqual([wanted, wanted, TENANTS]);
  }
});

test.runIf(isCitus)('the COPY of a table, which would lose the settings, is refused', async () => {
  const ways = [(call) => SQL.withSettings(as(FIRST), call), (call) => SQL.transaction(call, { settings: as(FIRST) })];
  for (const way of ways)
    await expect(SQL.withPool(db.newPool(), () => way(() => copy('notes')))).rejects.toThrow('Write COPY (SELECT');
  expect(await copy('notes')).toBe(TENANTS.length);
});

test('the settings of a savepoint end with it', async () => {
  async function work() {
    const inner = await SQL.transaction(orgs, { settings: as(SECOND) });
    const between = await orgs();
    await SQL.transaction(() => orgs().then(() => Promise.reject(new Error())), { settings: as(SECOND) }).catch(
      () => {},
    );
    return [inner, between, await orgs()];
  }
  expect(await SQL.transaction(work, { settings: as(FIRST) })).toEqual([[SECOND], [FIRST], [FIRST]]);
});

test.each([
  ['app.text', `it's a "b" \\ $$ ; -- é`],
  ['app.user', ''],
  ['timezone', 'Asia/Tokyo'],
  ['lock_timeout', '2s'],
  ['search_path', '"$user", public, "a ""b"", c"'],
])('%s arrives as it was given', async (name, value) => {
  // With a column in it, the call is worked out beside the rows.
  const seen = { type: 'text', sql: sql`current_setting(${name} || left(org_id::text, 0))` };
  const find = () => Note.find({}, { computed: { seen }, returns: 'seen' });
  expect(await SQL.withSettings({ [name]: value }, find)).toEqual(TENANTS.map(() => value));
});
