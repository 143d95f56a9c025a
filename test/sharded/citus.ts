// A throwaway Citus on loopback: a coordinator and two workers.
import { startPostgres } from '../../scripts/postgres.js';

/** @param bin The programs of a PostgreSQL that has the extension. */
export async function startCitus(bin) {
  // The nodes log in to each other with the password that they find in their environment.
  process.env.PGPASSWORD = 'local-secret';
  const settings = {
    shared_preload_libraries: 'citus',
    'citus.enable_statistics_collection': 'off',
    'citus.local_hostname': '127.0.0.1',
    'citus.node_conninfo': 'sslmode=disable',
    'citus.shard_count': 4,
    // Without this, the extension makes a certificate and turns SSL on.
    ssl: 'off',
  };
  const nodes = await Promise.all([0, 1, 2].map(() => startPostgres({ bin, settings })));
  const [{ url }, ...workers] = nodes;
  return { url, workerUrls: workers.map(({ url }) => url), stop: () => nodes.forEach(({ stop }) => stop()) };
}
