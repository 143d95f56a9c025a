// Installs the package beside versions of its optional peers, which then either work or get an error with a remedy.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../../scripts/user-project.js';

const FOLLOW = `import SQL from 'pgrecord';
import { follow } from 'pgrecord/changes';

class Note extends SQL.Record {
  static table = 'notes';
  static fields = { id: { type: 'integer', primaryKey: true } };
}
SQL.connect();
await follow([Note], () => {}, { publication: 'notes' }).finally(SQL.end);`;

/** The command that an error tells its reader to run. */
function remedyIn(work, expected) {
  let message;
  assert.throws(work, (error) => expected.test((message = error.message)));
  return /Run (npm install .*?)(?:,|\.$)/m.exec(message)[1];
}

function checkPGlite({ sh }) {
  const query = (url, text) => JSON.parse(sh(`DATABASE_URL=${url} npx pgrecord query "${text}"`));
  const one = (url) => query(url, 'SELECT 1 AS n').n;
  const tooOld = /needs PGlite 0\.5\.15 or later/;
  const upgrade = remedyIn(() => one('pglite:'), tooOld);
  sh('npm install --save-dev @electric-sql/pglite@0.5.10');
  assert.throws(() => one('pglite:data'), tooOld);
  sh('npm install --save-dev @electric-sql/pglite@0.5.15');
  assert.equal(one('pglite:data'), 1);
  sh(upgrade);
  assert.equal(one('pglite:'), 1);
  assert.throws(() => one('pglite:data'), /holds a database of PostgreSQL 18.*install the PGlite that made it/);

  sh(
    /^### pgvector on PGlite\n[^]*?```sh\n([^]*?)```/m.exec(fs.readFileSync(`${root}/docs/connections.md`, 'utf8'))[1],
  );
  sh("DATABASE_URL=pglite:vectors npx pgrecord query 'CREATE EXTENSION vector'");
  assert.equal(query('pglite:vectors', "SELECT '[0,0]'::vector <-> '[3,4]' AS n").n, 5);
}

function checkReplication({ sh, write }) {
  write('follow.js', FOLLOW);
  sh(`npx pgrecord query 'CREATE TABLE notes (id int PRIMARY KEY)'
    npx pgrecord query 'CREATE PUBLICATION notes FOR TABLE notes'`);
  const follow = () => sh('node follow.js && echo followed');
  const tooOld = /needs pg-logical-replication 2\.4 or later/;
  assert.throws(follow, tooOld);
  sh('npm install pg-logical-replication@2.1');
  for (const install of [remedyIn(follow, tooOld), 'npm install pg-logical-replication@2.4']) {
    sh(install);
    assert.equal(follow(), 'followed\n');
  }
}

/** The project's server needs `wal_level = logical`. */
export function checkPeers(project, tarball) {
  project.env.DATABASE_URL = project.url;
  project.write('package.json', { type: 'module' });
  project.sh(`npm install pg pg-logical-replication@1; npm install --save-dev @electric-sql/pglite@0.3
    npm install ./${path.basename(tarball)}`);
  checkPGlite(project);
  checkReplication(project);
}
