// Random sequences of writes against a plain model of the tables: each result, and the rows that are stored afterwards.
import { afterAll, beforeAll, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { needsServer } from '../../support/on-pglite.js';
import { checkWrites } from './model/run.js';
import { KINDS, schemaOf } from './model/tables.js';

const db = useDatabase(`CREATE DOMAIN label AS text NOT NULL DEFAULT 'none'`);
const role = () => `${db.name}_writer`;
beforeAll(() => db.observe(`CREATE ROLE ${role()}`));
afterAll(() => db.observe(`DROP OWNED BY ${role()}; DROP ROLE ${role()}`));

test.for(KINDS)('random writes agree with the model, on a table with %s', async ([name, kind], { skip }) => {
  if (kind.grant) needsServer(db.url);
  const [{ server_version_num: version }] = await db.observe('SHOW server_version_num');
  if (version < (kind.since ?? 0) * 10_000) skip('It needs a newer PostgreSQL.');
  await db.observe(schemaOf(kind, role()));
  await checkWrites(db, kind, role(), name.length);
});
