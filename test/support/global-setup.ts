import { startPostgres } from '../../scripts/postgres.js';

async function startServer(mode) {
  if (mode === 'docker') {
    const { PostgreSqlContainer } = await import('@testcontainers/postgresql');
    const container = await new PostgreSqlContainer('postgres:18').start();
    return { url: container.getConnectionUri(), stop: () => container.stop() };
  }
  const url = process.env.TEST_DATABASE_URL;
  return url ? { url, stop() {} } : startPostgres();
}

export default async function setup(project) {
  const server = await startServer(project.config.mode);
  project.provide('serverUrl', server.url);
  return () => server.stop();
}
