// A database whose tables are sharded: on Citus if the run has one, and otherwise by partitions.
import SQL from 'pgrecord';
import { beforeAll, inject } from 'vitest';
import { range } from '../support/async.js';
import { observe, useDatabase } from '../support/database.js';

const workerUrls = inject('workerUrls');
export const isCitus = workerUrls.length > 0;
const SHARDS = 4;

/** Each has its rows in another shard, in both ways of sharding. */
export const TENANTS = [1, 3, 6];

/** A schema ends a CREATE TABLE with `BY column` to shard it, or with `EVERYWHERE` for a table that all tenants share. */
const MARKED = /(CREATE TABLE (\w+|"[^"]+") [^;]*\)) (?:BY (\w+)|EVERYWHERE);/g;

export const plain = (schema) => schema.replace(MARKED, '$1;');

function sharded(schema) {
  return schema.replace(MARKED, (_, create, table, column) => {
    if (isCitus)
      return `${create}; SELECT ${column ? `create_distributed_table('${table}', '${column}')` : `create_reference_table('${table}')`};`;
    if (!column) return `${create};`;
    const partition = (i) =>
      `CREATE TABLE "${table.replaceAll('"', '')} #${i}" PARTITION OF ${table} FOR VALUES WITH (MODULUS ${SHARDS}, REMAINDER ${i});`;
    return `${create} PARTITION BY HASH (${column}); ${range(SHARDS, partition).join(' ')}`;
  });
}

/** As `useDatabase`, with `create` to run a schema, and `workers`, the URLs of that database on the other nodes. */
export function useShards(schema = '') {
  const db = Object.assign(useDatabase(), {
    workers: [],
    // Citus hands the text of a statement on, with any others that came in it.
    async create(text) {
      for (const statement of sharded(text).split(';')) await db.observe(statement);
    },
  });
  beforeAll(async () => {
    for (const url of workerUrls) {
      await observe(url, `CREATE DATABASE ${db.name}`);
      db.workers.push(new URL(db.name, url).href);
    }
    for (const url of isCitus ? [db.url, ...db.workers] : []) await observe(url, 'CREATE EXTENSION citus');
    if (isCitus) await db.observe(`SELECT citus_set_coordinator_host('127.0.0.1', ${new URL(db.url).port})`);
    for (const url of workerUrls) await db.observe(`SELECT citus_add_node('127.0.0.1', ${new URL(url).port})`);
    await db.create(schema);
  });
  return db;
}

/** Runs `work` in a transaction, and gives the number of shards that it reached. Those of one tenant count as one. */
export function shardsReachedBy(work) {
  return SQL.transaction(async (conn) => {
    if (!isCitus) {
      const scans = async () =>
        (await conn.query('SELECT relname, seq_scan + coalesce(idx_scan, 0) AS n FROM pg_stat_xact_user_tables')).rows;
      const before = new Map((await scans()).map(({ relname, n }) => [relname, n]));
      await work();
      const read = (await scans()).filter(({ relname, n }) => n !== before.get(relname));
      return new Set(read.flatMap(({ relname }) => relname.match(/#\d$/) ?? [])).size;
    }
    const ids = [];
    const note = ({ message }) => ids.push(...(message.match(/(?<=_)\d{6}\b/g) ?? []));
    await conn.query('SET LOCAL citus.log_remote_commands = on');
    conn.on('notice', note);
    await work().finally(() => conn.off('notice', note));
    const text = 'SELECT count(DISTINCT shardminvalue)::int FROM pg_dist_shard WHERE shardid = ANY ($1)';
    return (await conn.query(text, [ids])).rows[0].count;
  });
}
