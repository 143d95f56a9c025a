// Usage: node test/released/record.js COMMIT POSTGRES_BIN
// Has a released commit write its classes, history table, page cursors and PGlite folder beside its hand-written
// fixtures, and checks that its program uses every export and passes. POSTGRES_BIN is an installation with pg_dump.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { startPostgres } from '../../scripts/postgres.js';
import { root, run } from '../../scripts/user-project.js';
import { packPglite, PGLITE_ARCHIVE, projectWith, setupOf } from './project.js';

const [commit, bin] = process.argv.slice(2);
const fixtures = path.join(import.meta.dirname, commit);
const project = projectWith(`git+file://${root}#${commit}`, fixtures);
const { settings, build, pglite } = setupOf(fixtures);
const server = await startPostgres({ bin, settings });
function keep(name, content) {
  for (const dir of [fixtures, project.dir]) fs.writeFileSync(path.join(dir, name), content);
}

for (const command of build) project.pgrecord(command, server.url);
const dump = run(root, path.join(bin, 'pg_dump'), ['--inserts', '--no-owner', server.url]);
keep('database.sql', dump.replace(/^(?:--|SET |\\).*\n|^\n/gm, ''));
project.generate(server.url);
fs.cpSync(path.join(project.dir, 'models'), path.join(fixtures, 'models'), { recursive: true });
project.compile();
keep('cursors.json', project.node(['out/pages.js', 'print'], server.url));
if (pglite) {
  project.node(['out/pglite.js', 'store']);
  keep(PGLITE_ARCHIVE, packPglite(project.dir));
}

const sources = fs.readdirSync(fixtures).filter((file) => file.endsWith('.ts'));
const words = new Set(sources.flatMap((file) => fs.readFileSync(path.join(fixtures, file), 'utf8').match(/\w+/g)));
const load = createRequire(path.join(project.dir, 'package.json'));
const entries = Object.keys(load('pgrecord/package.json').exports).filter((entry) => !entry.endsWith('.json'));
const exported = entries.flatMap((entry) => Object.keys(load(path.posix.join('pgrecord', entry))));
assert.deepEqual(
  exported.filter((name) => !words.has(name)),
  [],
);
project.runProgram(server.url);
await server.stop();
