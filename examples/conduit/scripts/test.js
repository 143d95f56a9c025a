// Migrates a throwaway PostgreSQL, checks the classes against it and runs the tests on it.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { startPostgres } from '../../../scripts/postgres.js';

const { url } = await startPostgres();

function node(...args) {
  const { status } = spawnSync(process.execPath, args, {
    env: { ...process.env, DATABASE_URL: url },
    stdio: 'inherit',
  });
  if (status !== 0) process.exit(status ?? 1);
}

const pgrecord = 'node_modules/pgrecord/bin/pgrecord.js';
const tests = readdirSync('test').filter((name) => name.endsWith('.test.ts'));

node(pgrecord, 'migrate', 'up');
node(pgrecord, 'generate', '--check');
node('--import', 'tsx', '--test', '--test-reporter=spec', ...tests.map((name) => `test/${name}`));
