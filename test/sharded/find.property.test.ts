// Random finds on sharded tables: for one tenant against the model, and across tenants against plain tables.
import fc from 'fast-check';
import SQL from 'pgrecord';
import { expect, onTestFinished, test } from 'vitest';
import { anyFind, number, shown } from '../record/read/graph/finds.js';
import { links, nodes } from '../record/read/graph/model.js';
import { nodeClass } from '../record/read/graph/tables.js';
import { way, WAYS } from '../record/read/graph/ways.js';
import { createDatabase, observe, ownPool } from '../support/database.js';
import { isCitus, plain, shardsReachedBy, TENANTS, useShards } from './shards.js';

/** Each tenant has a copy of the graph. That of the first has the ids of the model. */
const copies = (rows, valuesOf) =>
  TENANTS.flatMap((org, i) => rows.map((row) => `(${org}, ${valuesOf(row, 100 * i)})`));
const NODE = '(key_org int, key0 int, ref0 int, id int, team int, n int, label text, PRIMARY KEY (key_org, key0))';
const nodeRows = copies(nodes.toReversed(), ({ id, ref, team, n, label }, more) =>
  [id, `${ref}`, id + more, `${team}`, `${n}`, label === null ? 'NULL' : `'${label}'`].join(),
);
const SCHEMA = `
  CREATE TABLE "nodes org" ${NODE} BY key_org;
  CREATE TABLE "twins org" ${NODE} BY key_org;
  CREATE TABLE "links org" (key_org int, src0 int, dst0 int, hidden boolean) BY key_org;
  INSERT INTO "nodes org" VALUES ${nodeRows};
  INSERT INTO "twins org" VALUES ${nodeRows};
  INSERT INTO "links org" VALUES ${copies(links, ([a, b]) => [a, b, b === 3].join())}`;
useShards(SCHEMA);

const Node = nodeClass(SQL, 'org', { columns: [['int', { type: 'integer' }]], hasTenant: true });
const today = { ...SQL, Node };
const holds = (ways, seed, check) =>
  fc.assert(fc.asyncProperty(ways, anyFind, number, check), { seed, numRuns: 100, endOnFailure: true });

test('a find for one tenant agrees with the model, and reaches one shard', async () => {
  class Ours extends Node {
    static ours = SQL.scope({ keyOrg: TENANTS[0] });
  }
  await holds(way, 1, async ([find, wanted], spec, count) => {
    const check = async () => expect(shown(await find(today, Ours, spec, count))).toEqual(wanted(spec, count));
    expect(await shardsReachedBy(check)).toBeLessThanOrEqual(1);
  });
});

test('a find across tenants gives what it gives on plain tables', async () => {
  const { url, drop } = await createDatabase();
  const pool = ownPool({ connectionString: url });
  onTestFinished(() => pool.end().then(drop));
  await observe(url, plain(SCHEMA));
  // Citus cannot lock rows across shards.
  const ways = way.filter((one) => !isCitus || one !== WAYS.lock);
  await holds(ways, 2, async ([find], spec, count) => {
    const run = async () => JSON.stringify(await find(today, Node, spec, count));
    expect(await run()).toBe(await SQL.withPool(pool, run));
  });
});
