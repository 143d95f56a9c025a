import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.js';

async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  return client;
}

async function checkCapacity(admin, connections) {
  const limit = Number((await admin.query('show max_connections')).rows[0].max_connections);
  if (limit < connections)
    throw new Error(
      `This run needs ${connections} connections and max_connections is ${limit}. Raise it or use --only.`,
    );
}

/** Runs `work` on a scratch database, on the server of BENCH_DATABASE_URL or else on a throwaway one. */
export async function withDatabase(schemas, connections, work) {
  const settings = { max_connections: 200, shared_buffers: '512MB', max_wal_size: '4GB', checkpoint_timeout: '1h' };
  const server = process.env.BENCH_DATABASE_URL ? undefined : await startPostgres({ settings });
  const url = new URL(server?.url ?? process.env.BENCH_DATABASE_URL);
  const name = `pgrecord_bench_${randomBytes(4).toString('hex')}`;
  const admin = await connect(url.href);
  let client;
  try {
    await checkCapacity(admin, connections + 2);
    await admin.query(`create database ${name}`);
    // Prisma's adapter reads timestamps correctly only in UTC.
    await admin.query(`alter database ${name} set timezone = 'UTC'`);
    url.pathname = `/${name}`;
    client = await connect(url.href);
    for (const schema of schemas) await client.query(schema);
    await client.query('vacuum analyze');
    const interrupted = new Promise((_, reject) => {
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => reject(new Error(`Ended by ${signal}.`)));
    });
    return await Promise.race([work({ url: url.href, client }), interrupted]);
  } finally {
    await client?.end();
    await admin.query(`drop database if exists ${name} with (force)`);
    await admin.end();
    server?.stop();
  }
}
