import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.js';

const SCHEMA = `
  create table users (
    id serial primary key, email text not null, name text not null, bio text, score integer not null,
    active boolean not null, created_at timestamptz not null, updated_at timestamptz not null
  ) with (autovacuum_enabled = false);
  create index on users (score, created_at);
  create table posts (
    id serial primary key, user_id integer not null, title text not null, published_at timestamptz not null
  );
  create index on posts (user_id);
  insert into posts (user_id, title, published_at)
    select 1 + n / 10, 'Notes on query plans, part ' || n, '2024-06-01Z'::timestamptz + n * interval '977.654321 s'
    from generate_series(0, 19999) n;
  analyze posts`;

const FILL = `
  insert into users (email, name, bio, score, active, created_at, updated_at)
  select 'user' || n || '@example.com', 'User Number ' || n,
    case when n % 5 > 0 then 'Writes about databases and gardening. Member number ' || n end, n % 100, n % 7 > 0,
    '2023-01-01Z'::timestamptz + n * interval '31.234567 s', '2024-01-01Z'::timestamptz + n * interval '17.765431 s'
  from generate_series(1, $1) n`;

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

function describe(url, client) {
  return {
    url,
    version: async () => (await client.query('show server_version')).rows[0].server_version,
    /** Leaves `users` with exactly `count` rows. */
    async reset(count, uniqueEmails = false) {
      await client.query('truncate users restart identity; drop index if exists emails');
      if (uniqueEmails) await client.query('create unique index emails on users (email)');
      if (count === 0) return;
      await client.query(FILL, [count]);
      await client.query('vacuum (freeze, analyze) users');
    },
    /** A checksum of all that `users` holds. */
    async stored() {
      return (await client.query(`select count(*) || '/' || sum(hashtext(u::text)) as sum from users u`)).rows[0].sum;
    },
  };
}

/** Runs `work` on a scratch database, on the server of BENCH_DATABASE_URL or else on a throwaway one. */
export async function withDatabase(connections, work) {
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
    await client.query(SCHEMA);
    const interrupted = new Promise((_, reject) => {
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => reject(new Error(`Ended by ${signal}.`)));
    });
    return await Promise.race([work(describe(url.href, client)), interrupted]);
  } finally {
    await client?.end();
    await admin.query(`drop database if exists ${name} with (force)`);
    await admin.end();
    server?.stop();
  }
}
