// Usage: npm run test:samples -- DIR, where each folder in DIR holds a schema.sql and perhaps a data.sql.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { runJob } from 'pgrecord/migrate';
import { startPostgres } from '../../scripts/postgres.js';
import { pack, run, userProject } from '../../scripts/user-project.js';

const samples = process.argv[2];
assert.ok(samples, 'Usage: npm run test:samples -- DIR');
if (!fs.existsSync(samples)) {
  console.log(`Skipped the samples: there is no folder ${samples}.`);
  process.exit();
}
const names = fs.readdirSync(samples).filter((name) => fs.existsSync(path.join(samples, name, 'schema.sql')));
assert.ok(names.length > 0, `${samples} holds no sample.`);

const server = await startPostgres();
const project = userProject(pack());
project.copyIn('test/samples/round-trip.js');
for (const name of names) {
  const url = server.url.replace(/postgres$/, name);
  project.pgrecord(['query', `CREATE DATABASE "${name}"`], server.url);
  const files = ['schema.sql', 'data.sql'].map((file) => path.join(samples, name, file)).filter(fs.existsSync);
  for (const file of files) await runJob(file, { url });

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
  const checked = project.pgrecord(['check', '--out', `out/${name}-project/models`], url);
  process.stdout.write(`${name}: ${checked.trim().split('\n').at(-1)}\n`);
  for (const program of programs)
    process.stdout.write(`${name}: ${project.node([`out/${program.replace(/ts$/, 'js')}`], url)}`);
}
await server.stop();
