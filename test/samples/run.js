// Usage: npm run test:samples -- DIR, where each folder in DIR holds a schema.sql and perhaps a data.sql.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import SQL from 'pgrecord';
import { startPostgres } from '../../scripts/postgres.js';
import { pack, run, userProject } from '../../scripts/user-project.js';

const samples = process.argv[2];
assert.ok(samples, 'Usage: npm run test:samples -- DIR');
const names = fs.readdirSync(samples).filter((name) => fs.existsSync(path.join(samples, name, 'schema.sql')));
assert.ok(names.length > 0, `${samples} holds no sample.`);

/** Runs a dump, in which the data of a COPY follows it up to a line `\.`. */
async function load(file) {
  const parts = fs.readFileSync(file, 'utf8').split(/^(COPY .* FROM stdin);\n([^]*?)^\\\.$/m);
  for (let i = 0; i < parts.length; i += 3) {
    await SQL.query(parts[i]);
    if (parts[i + 1]) await SQL.copyFrom(parts[i + 1], parts[i + 2]);
  }
}

const server = await startPostgres();
const project = userProject(pack());
project.copyIn('test/samples/round-trip.js');
for (const name of names) {
  const url = server.url.replace(/postgres$/, name);
  project.pgrecord(['query', `CREATE DATABASE "${name}"`], server.url);
  SQL.connect(url);
  const files = ['schema.sql', 'data.sql'].map((file) => path.join(samples, name, file)).filter(fs.existsSync);
  await SQL.connected(async () => {
    for (const file of files) await load(file);
  });
  await SQL.end();

  project.pgrecord(['generate', '--all-schemas', '--out', name], url);
  // The same schema once more, with the classes and names of a project file.
  const own = path.join(project.dir, `${name}-project`);
  fs.mkdirSync(own);
  for (const args of [['init', '--all-schemas', '--import-extension', 'js'], ['generate']])
    run(own, path.join(project.dir, 'node_modules/.bin/pgrecord'), args, { DATABASE_URL: url });
  const programs = name === 'pagila' ? ['pagila.ts'] : [];
  for (const program of programs) project.copyIn(`test/samples/${program}`);
  project.tsc([
    '--rootDir',
    '.',
    '--outDir',
    'out',
    `${name}/index.ts`,
    `${name}-project/models/index.ts`,
    ...programs,
  ]);
  process.stdout.write(`${name}: ${project.node(['round-trip.js', `./out/${name}/index.js`], url)}`);
  project.node(['round-trip.js', `./out/${name}-project/models/index.js`], url);
  for (const program of programs)
    process.stdout.write(`${name}: ${project.node([`out/${program.replace(/ts$/, 'js')}`], url)}`);
}
await server.stop();
