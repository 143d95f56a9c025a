// Times the generator and the type checker on a schema of 500 related tables.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { startPostgres } from '../scripts/postgres.js';
import { root } from '../scripts/user-project.js';

const TABLES = 500;
const table = (n) => `CREATE TABLE item_${n} (
  id serial PRIMARY KEY, name text NOT NULL UNIQUE, note text, state state NOT NULL, price numeric, stock bigint,
  tags text[], doc jsonb, created_at timestamptz NOT NULL DEFAULT now(), day date,
  previous_id int REFERENCES item_${Math.max(n - 1, 0)}, owner_id int REFERENCES item_${Math.floor(n / 10)});`;
const use = `import { Item499 } from './models/index.js';
const found = await Item499.find({ state: 'new' }, { include: { previous: { include: { owner: true } } } });
export const name: string | undefined = found[0].previous?.owner?.name;`;

const server = await startPostgres({ settings: { max_locks_per_transaction: 256 } });
const dir = `${root}.scratch/generator-bench`;
const options = { cwd: dir, env: { ...process.env, DATABASE_URL: server.url }, maxBuffer: Infinity };
const node = (script, args) => execFileSync(process.execPath, [root + script, ...args.split(' ')], options);

function seconds(work) {
  const times = Array.from({ length: 3 }, () => {
    const started = performance.now();
    work();
    return (performance.now() - started) / 1000;
  });
  return `${times.sort((a, b) => a - b)[1].toFixed(1)} s`;
}

fs.mkdirSync(dir, { recursive: true });
fs.writeFileSync(
  `${dir}/schema.sql`,
  `CREATE TYPE state AS ENUM ('new', 'old');${Array.from({ length: TABLES }, (_, n) => table(n)).join('')}`,
);
fs.writeFileSync(`${dir}/use.ts`, use);
node('bin/pgrecord.js', 'run schema.sql');
const generate = () => (
  fs.rmSync(`${dir}/models`, { recursive: true, force: true }),
  node('bin/pgrecord.js', 'generate --out models')
);
console.log(`generate ${TABLES} tables, median of 3: ${seconds(generate)}`);
const check = () =>
  node(
    'node_modules/typescript/bin/tsc',
    '--strict --noEmit --skipLibCheck --module nodenext --target es2022 --types node use.ts',
  );
console.log(`type-check them, median of 3: ${seconds(check)}`);
node('bin/pgrecord.js', 'generate --out classes --lang js');
console.log(
  `check them against the database, median of 3: ${seconds(() => node('bin/pgrecord.js', 'check --out classes'))}`,
);
fs.rmSync(dir, { recursive: true });
await server.stop();
