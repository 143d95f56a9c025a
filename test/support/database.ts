import { randomBytes } from 'node:crypto';
import pg from 'pg';
import SQL from 'pgrecord';
import { afterAll, beforeAll, inject, onTestFinished } from 'vitest';

/** Runs SQL on a connection of its own, outside pgrecord, and returns the rows. */
export async function observe(url, text, values?) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** A new, empty database on the test server. */
export async function createDatabase() {
  const server = inject('serverUrl');
  const name = `pgrecord_test_${randomBytes(6).toString('hex')}`;
  await observe(server, `CREATE DATABASE ${name}`);
  const url = new URL(server);
  url.pathname = `/${name}`;
  return { name, url: url.href, drop: () => observe(server, `DROP DATABASE ${name} WITH (FORCE)`) };
}

/** Gives the test file a database of its own, holding `schema`, behind the default pool. */
export function useDatabase(schema = '') {
  const db = {
    name: '',
    url: '',
    pool: undefined as pg.Pool,
    /** What another session sees. */
    observe: (text, values?) => observe(db.url, text, values),
    /** A further pool, ended with the test. */
    newPool(config = {}) {
      const pool = new pg.Pool({ connectionString: db.url, ...config });
      onTestFinished(() => pool.end());
      return pool;
    },
  };
  let created;
  beforeAll(async () => {
    created = await createDatabase();
    Object.assign(db, { name: created.name, url: created.url, pool: SQL.connect(created.url) });
    await db.pool.query(schema);
  });
  afterAll(async () => {
    await SQL.end();
    await created.drop();
  });
  return db;
}

/** The text of each statement that pgrecord sends while `work` runs. */
export async function statementsOf(work) {
  const texts = [];
  const stop = SQL.onQuery(({ text }) => texts.push(text));
  try {
    await work();
  } finally {
    stop();
  }
  return texts;
}
