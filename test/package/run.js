// Installs the package from a tarball and from a git URL, and uses it each way that a program can.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { startPostgres } from '../../scripts/postgres.js';
import { pack, root, run, temporaryFolder, userProject } from '../../scripts/user-project.js';

/** A repository of the working tree as it is, uncommitted changes included. */
function gitUrl() {
  const dir = temporaryFolder();
  for (const file of run(root, 'git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']).split('\0')) {
    if (file && fs.existsSync(path.join(root, file))) fs.cpSync(path.join(root, file), path.join(dir, file));
  }
  run(dir, 'git', ['init', '--quiet']);
  run(dir, 'git', ['add', '.']);
  run(dir, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '--quiet', '-m', 'Copy']);
  return `git+file://${dir}`;
}

const tarball = pack();
run(root, 'npx', ['publint', '--strict', tarball]);
run(root, 'npx', ['attw', tarball]);
console.log('publint and attw: ok');

// npm warns of a `prepare` script in a tarball, and a git URL needs it.
const scriptsIn = (manifest) => Object.keys(JSON.parse(manifest).scripts);
assert.deepEqual(
  [...scriptsIn(run(root, 'tar', ['-xzOf', tarball, 'package/package.json'])), 'prepare'],
  scriptsIn(fs.readFileSync(path.join(root, 'package.json'), 'utf8')),
);

const unbuilt = userProject(tarball);
// As a git URL is left by a package manager that skips its prepare script.
fs.rmSync(path.join(unbuilt.dir, 'node_modules/pgrecord/dist'), { recursive: true, force: true });
assert.throws(() => unbuilt.pgrecord(['init']), /installed without its build/);
assert.throws(() => unbuilt.node(['-e', "require('pgrecord')"]), /installed without its build/);
console.log('without a build: a remedy');

const server = await startPostgres();
for (const [name, source] of [
  ['tarball', tarball],
  ['git URL', gitUrl()],
]) {
  const project = userProject(source);
  for (const file of ['imports.mts', 'requires.cts', 'exports.mts']) project.copyIn(`test/package/${file}`);
  project.pgrecord(['query', 'CREATE TABLE IF NOT EXISTS notes (id serial PRIMARY KEY, body text)'], server.url);
  project.pgrecord(['generate', '--out', 'models'], server.url);
  project.tsc(['--noEmit', '--module', 'preserve', '--moduleResolution', 'bundler', 'imports.mts']);
  project.tsc(['--outDir', 'out', '--declaration', 'exports.mts', 'imports.mts', 'requires.cts']);
  assert.equal(project.node(['out/imports.mjs'], server.url), 'done\n');
  console.log(`${name}: ok`);
}
await server.stop();
