// Usage: npm run test:tools [-- NAME ...]. Follows the README from the packed tarball in each tool chain, and the guide,
// runs the applications in apps/, and compares `migrate` with other tools.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.js';
import { fromCondaForge, hasMicromamba } from '../../scripts/programs.js';
import { pack, root, run, temporaryFolder } from '../../scripts/user-project.js';
import { chains } from './chains.js';
import { compareMigrators } from './migrators.js';
import { checkPeers } from './peers.js';
import { runUnderTracers } from './tracers/run.js';

const tarball = pack();
const server = await startPostgres({ settings: { wal_level: 'logical' } });

async function newProject(name, schema = '', serverUrl = server.url) {
  const [dir, url] = [temporaryFolder(), serverUrl.replace(/postgres$/, name)];
  for (const [at, text] of [
    [serverUrl, `CREATE DATABASE "${name}"`],
    [url, schema],
  ]) {
    const client = new pg.Client(at);
    await client.connect();
    await client.query(text).finally(() => client.end());
  }
  fs.copyFileSync(tarball, path.join(dir, path.basename(tarball)));
  const env = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', NEXT_TELEMETRY_DISABLED: '1' };
  return {
    dir,
    url,
    env,
    sh: (script) => run(dir, 'bash', ['-euo', 'pipefail', '-c', script], env),
    write(file, content) {
      fs.mkdirSync(path.dirname(path.join(dir, file)), { recursive: true });
      fs.writeFileSync(path.join(dir, file), typeof content === 'string' ? content : JSON.stringify(content));
    },
  };
}

async function followReadme(name, { manifest, files, packages = '', install = 'npm install', check }) {
  const project = await newProject(
    name,
    `CREATE TABLE users (id serial PRIMARY KEY, name text);
    CREATE TABLE notes (id serial PRIMARY KEY, user_id int REFERENCES users);
    INSERT INTO users (name) VALUES ('ann'); INSERT INTO notes (user_id) VALUES (1)`,
  );
  project.env.DATABASE_URL = project.url;
  for (const [file, content] of Object.entries({ 'package.json': { name: 'app', ...manifest }, ...files }))
    project.write(file, content);
  project.sh(`${install} pg ./${path.basename(tarball)} ${packages}; npx pgrecord init; npx pgrecord generate`);
  await check(project);
}

/** Runs each shell block, and saves each block that starts with the name of its file. */
async function followGuide() {
  const { sh, write, url } = await newProject('guide');
  const outputs = [];
  for (const [, language, code] of fs
    .readFileSync(`${root}/docs/guide.md`, 'utf8')
    .matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
    if (language === 'sh') outputs.push(sh(code.replace(/postgres:\/\/[^'\s]*/, url)));
    else if (language !== 'text') write(/^(?:\/\/|--) (\S+)\n/.exec(code)[1], code);
  }
  // Its tests pass on PGlite, and then on the server.
  assert.equal(outputs.filter((output) => /pass 2\n.*fail 0/.test(output)).length, 2);
}

/** Runs the application in a folder of `apps/`: installs it, generates its classes, and calls its test script. */
async function runApp(name, serverUrl) {
  const folder = path.join(import.meta.dirname, 'apps', name);
  const project = await newProject(name, fs.readFileSync(path.join(folder, 'schema.sql'), 'utf8'), serverUrl);
  project.env.DATABASE_URL = project.url;
  fs.cpSync(folder, project.dir, { recursive: true });
  project.sh(`npm install pg ./${path.basename(tarball)}; npx pgrecord generate; npm test`);
}

async function runWithPgvector() {
  const withExtension = await startPostgres({ bin: fromCondaForge('postgresql=18', 'pgvector') });
  await runApp('vectors', withExtension.url).finally(withExtension.stop);
}

/** The tests of the public types, which `npm test` runs on the oldest supported compiler. */
async function checkTypesOnNewest() {
  const { dir, sh, write } = await newProject('typescript');
  write('package.json', { type: 'module' });
  fs.cpSync(`${root}/test/typing`, dir, { recursive: true, filter: (file) => !file.endsWith('.test.ts') });
  const tsc =
    'npx tsc --strict --noEmit --noImplicitOverride --module nodenext --target es2022 --lib esnext --types node';
  sh(`npm install pg ./${path.basename(tarball)} typescript@latest zod@4 valibot@1 @types/node@20
    ${tsc} --exactOptionalPropertyTypes --skipLibCheck optional.ts; rm optional.ts; ${tsc} --skipLibCheck *.ts`);
}

const checks = {
  typescript: checkTypesOnNewest,
  guide: followGuide,
  migrators: async () => compareMigrators(await newProject('migrators'), tarball),
  peers: async () => checkPeers(await newProject('peers'), tarball),
  tracers: async () => runUnderTracers(await newProject('tracers'), tarball),
  api: () => runApp('api'),
  ...(hasMicromamba() && { vectors: runWithPgvector }),
};
if (!checks.vectors) console.log('vectors: left out, since pgvector comes from conda-forge and micromamba is missing');
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys({ ...checks, ...chains });
for (const name of names) {
  const started = performance.now();
  await (checks[name] ? checks[name]() : followReadme(name, chains[name]));
  console.log(`${name}: ok, ${Math.round((performance.now() - started) / 1000)} s`);
}
await server.stop();
