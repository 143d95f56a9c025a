import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import pg from 'pg';
import SQL from 'pgrecord';
import { afterAll, beforeAll, inject, onTestFinished } from 'vitest';
import { createPool } from '../../src/connection/pool/pool.js';
import { skipIfSecondConnection } from './on-pglite.js';

const isPglite = (url) => url.startsWith('pglite:');

/** A pool as an application would make it: a plain one of `pg`, except on PGlite, which only pgrecord can reach. */
export const ownPool = (config) => (isPglite(config.connectionString) ? createPool(config) : new pg.Pool(config));

/** Runs SQL on a connection of its own, outside pgrecord, and returns the rows. */
export async function observe(url, text, values?) {
  if (isPglite(url)) {
    const pool = createPool(url);
    return (
      await pool
        .query(text, values)
        .catch(skipIfSecondConnection)
        .finally(() => pool.end())
    ).rows;
  }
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
  if (isPglite(server)) {
    const [template, folder] = [server.slice('pglite:'.length), `${server.slice('pglite:'.length)}-${name}`];
    fs.cpSync(template, folder, { recursive: true });
    return { name: 'postgres', url: `pglite:${folder}`, drop: () => fs.promises.rm(folder, { recursive: true }) };
  }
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
      const pool = ownPool({ connectionString: db.url, ...config });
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
