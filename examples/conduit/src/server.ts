import path from 'node:path';
import { serve } from '@hono/node-server';
import SQL from 'pgrecord';
import { migrateUp } from 'pgrecord/migrate';
import { startPostgres } from '../../../scripts/postgres.js';
import { app } from './app.js';

// The throwaway server and its files go when this process exits.
process.env.DATABASE_URL ||= (await startPostgres()).url;
SQL.connect();
await migrateUp({ dir: path.join(import.meta.dirname, '../migrations') });

const server = serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT || 3000) }, ({ port }) =>
  console.log(`Conduit is listening on http://127.0.0.1:${port}/api`),
);

await new Promise((resolve) => {
  // The listeners of startPostgres would exit at once, in the middle of requests.
  for (const signal of ['SIGINT', 'SIGTERM']) process.removeAllListeners(signal).on(signal, resolve);
});
setTimeout(() => process.exit(1), 10_000).unref();
await new Promise((resolve) => server.close(resolve));
await SQL.end();
