export const SCHEMA = `
  create table users (
    id serial primary key, email text not null, name text not null, bio text, score integer not null,
    rating float8 not null, active boolean not null, created_at timestamptz not null, updated_at timestamptz not null
  ) with (autovacuum_enabled = false);
  create index on users (score, created_at);
  create table posts (
    id serial primary key, user_id integer not null, title text not null, published_at timestamptz not null
  );
  create index on posts (user_id);
  insert into posts (user_id, title, published_at)
    select 1 + n / 10, 'Notes on query plans, part ' || n, '2024-06-01Z'::timestamptz + n * interval '977.654321 s'
    from generate_series(0, 19999) n`;

const FILL = `
  insert into users (email, name, bio, score, rating, active, created_at, updated_at)
  select 'user' || n || '@example.com', 'User Number ' || n,
    case when n % 5 > 0 then 'Writes about databases and gardening. Member number ' || n end, n % 100, n % 500 / 100.0,
    n % 7 > 0, '2023-01-01Z'::timestamptz + n * interval '31.234567 s',
    '2024-01-01Z'::timestamptz + n * interval '17.765431 s'
  from generate_series(1, $1) n`;

/** Leaves `users` with exactly `count` rows. */
export async function resetUsers(client, count, uniqueEmails = false) {
  await client.query('truncate users restart identity; drop index if exists emails');
  if (uniqueEmails) await client.query('create unique index emails on users (email)');
  if (count === 0) return;
  await client.query(FILL, [count]);
  await client.query('vacuum (freeze, analyze) users');
}

/** A checksum of all that `users` holds. */
export async function storedUsers(client) {
  return (await client.query(`select count(*) || '/' || sum(hashtext(u::text)) as sum from users u`)).rows[0].sum;
}
