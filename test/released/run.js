// Compiles and runs the fixtures of each release against today's package.
import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.js';
import { pack } from '../../scripts/user-project.js';
import { projectWith } from './project.js';

const tarball = pack();
const releases = fs.readdirSync(import.meta.dirname, { withFileTypes: true }).filter((entry) => entry.isDirectory());
if (releases.length === 0) throw new Error('There are no fixtures.');
for (const { name } of releases) {
  const fixtures = path.join(import.meta.dirname, name);
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  await client.connect();
  await client.query(fs.readFileSync(path.join(fixtures, 'database.sql'), 'utf8'));
  await client.end();

  const project = projectWith(tarball, fixtures);
  project.compile();
  project.runProgram(server.url);
  // The same program also holds for the classes that today's generator writes over the old ones.
  project.pgrecord(['generate', '--out', 'models', '--private', 'secret'], server.url);
  project.compile();
  await server.stop();
  console.log(`${name}: ok`);
}
