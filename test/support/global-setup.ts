import { startPostgres } from '../../scripts/postgres.js';
import { temporaryFolder } from '../../scripts/user-project.js';
import { createPool } from '../../src/connection/pool/pool.js';
import { startCitus } from '../sharded/citus.js';

async function startContainer() {
  const { PostgreSqlContainer } = await import('@testcontainers/postgresql');
  const container = await new PostgreSqlContainer('postgres:18').start().catch((cause) => {
    throw new Error(`test:docker needs a container engine, and could not start PostgreSQL on one: ${cause.message}`);
  });
  return { url: container.getConnectionUri(), stop: () => container.stop() };
}

/** An empty database, of which each test file gets a copy. */
async function createPglite() {
  const url = `pglite:${temporaryFolder()}/template`;
  const pool = createPool(url);
  await pool.query('SELECT').finally(() => pool.end());
  return { url, stop() {} };
}

function startServer(mode) {
  if (mode === 'pglite') return createPglite();
  if (mode === 'docker') return startContainer();
  if (mode === 'sharded' && process.env.CITUS_BIN) return startCitus(process.env.CITUS_BIN);
  const url = process.env.TEST_DATABASE_URL;
  return url ? { url, stop() {} } : startPostgres();
}

export default async function setup(project) {
  // Vite has the value of --mode. The mode in vitest's own config is always 'test'.
  const server = await startServer(project.vite.config.mode);
  project.provide('serverUrl', server.url);
  project.provide('workerUrls', server.workerUrls ?? []);
  return () => server.stop();
}
