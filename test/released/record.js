// Usage: node test/released/record.js COMMIT POSTGRES_BIN
// Has a released commit write its classes, history table and page cursors beside its hand-written fixtures, and checks
// that its program uses every export and passes. POSTGRES_BIN is an installation with pg_dump.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { startPostgres } from '../../scripts/postgres.js';
import { root, run } from '../../scripts/user-project.js';
import { projectWith } from './project.js';

const [commit, bin] = process.argv.slice(2);
const fixtures = path.join(import.meta.dirname, commit);
const project = projectWith(`git+file://${root}#${commit}`, fixtures);
const server = await startPostgres({ bin });
function keep(name, content) {
  for (const dir of [fixtures, project.dir]) fs.writeFileSync(path.join(dir, name), content);
}

project.pgrecord(['migrate', 'up'], server.url);
// Files with the marks and names of other tools, which a release may not know.
project.pgrecord(['migrate', 'up', '--dir', 'other-tools', '--history-schema', 'other_tools'], server.url);
const dump = run(root, path.join(bin, 'pg_dump'), ['--inserts', '--no-owner', server.url]);
keep('database.sql', dump.replace(/^(?:--|SET |\\).*\n|^\n/gm, ''));
project.pgrecord(['generate', '--out', 'models', '--private', 'secret'], server.url);
fs.cpSync(path.join(project.dir, 'models'), path.join(fixtures, 'models'), { recursive: true });
project.compile();
keep('cursors.json', project.node(['out/pages.js', 'print'], server.url));

const words = new Set(fs.readFileSync(path.join(fixtures, 'program.ts'), 'utf8').match(/\w+/g));
const load = createRequire(path.join(project.dir, 'package.json'));
const exported = ['', '/filter', '/generator', '/migrate'].flatMap((entry) => Object.keys(load(`pgrecord${entry}`)));
assert.deepEqual(
  exported.filter((name) => !words.has(name)),
  [],
);
project.runProgram(server.url);
await server.stop();
